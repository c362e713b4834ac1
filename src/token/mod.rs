//! The token core. Every door issues, validates, renews and cancels through it.

mod claims;
mod error;
mod inspect;
mod issue;
mod lifecycle;
mod party;
mod realms;
mod release;
mod revocations;
mod saml11;
mod saml2;
mod seal;
mod service;
#[cfg(test)]
pub(crate) mod tests;
mod unwrap;
mod verify;

pub(crate) use claims::{Claims, Format};
pub(crate) use error::{Rejection, TokenError};
pub(crate) use inspect::{Expectations, Report, inspect};
pub(crate) use issue::{IssueRequest, Issued};
pub(crate) use lifecycle::RenewRequest;
pub(crate) use party::{NameId, Party};
pub(crate) use realms::Realm;
pub(crate) use seal::Renewing;
pub(crate) use service::{Caller, TokenService, ValidToken};
pub(crate) use unwrap::bare_token;
