//! The token core. Every door issues, validates, renews and cancels through it.

mod batch;
mod claims;
mod error;
mod grant;
mod guest;
mod inspect;
mod issue;
mod issuer;
mod jwt;
mod lineage;
mod party;
mod proof;
mod realms;
mod release;
mod replay;
mod revocations;
mod rotation;
mod saml11;
mod saml2;
mod seal;
mod service;
mod source;
mod subject;
#[cfg(test)]
pub(crate) mod tests;
mod unwrap;
mod verify;

pub(crate) use batch::{Batch, RenewRequest};
pub(crate) use claims::{Claims, Format};
pub(crate) use error::{Rejection, TokenError};
pub(crate) use grant::{Grant, Way};
pub(crate) use inspect::{Expectations, Report, inspect};
pub(crate) use issue::{IssueRequest, Issued};
pub(crate) use issuer::TrustedIssuer;
pub(crate) use lineage::Basis;
pub(crate) use party::{KeptKey, NameId, Party};
pub(crate) use proof::ProofKey;
pub(crate) use realms::Realm;
pub(crate) use release::AskedClaim;
pub(crate) use seal::Renewing;
pub(crate) use service::{TokenService, ValidToken};
pub(crate) use source::Source;
pub(crate) use subject::{Caller, Subject};
pub(crate) use unwrap::bare_token;
