//! Why a token is not valid, and why an operation on one was refused.

use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db;
use crate::xml::{Element, SignError, SignatureError, XmlError};

/// Why a token is not valid. Whoever holds the token may be told.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("the token is malformed: {0}")]
    Malformed(String),
    #[error("the token is encrypted, so only its party can read it")]
    Encrypted,
    /// One answer for every cause, so that a forger learns nothing about the plain text.
    #[error("the encrypted assertion cannot be decrypted, or is not valid")]
    Undecryptable,
    #[error("the response has the status {0}")]
    Status(String),
    #[error("the token {0}")]
    Misdelivered(String),
    #[error(transparent)]
    Signature(#[from] SignatureError),
    #[error("the token was issued by {0}, which is not trusted here")]
    Issuer(String),
    #[error("the token is not valid until {at}, {} from now", .at.since(*.now))]
    NotYetValid { at: Timestamp, now: Timestamp },
    #[error("the token expired at {at}, {} ago", .now.since(*.at))]
    Expired { at: Timestamp, now: Timestamp },
    #[error("the token is for {found}, not for the audience {wanted}")]
    Audience { found: String, wanted: String },
    #[error("the token is not a bearer token, and no proof of its key came with it")]
    NeedsProof,
    #[error("the STS says that the token is not valid: {0}")]
    Remote(String),
    #[error("the token has been cancelled")]
    Cancelled,
    #[error("the token has been cancelled, because its sign-in has ended")]
    SignedOut,
    #[error("a token that this one was exchanged from has been cancelled")]
    SourceCancelled,
    #[error("the key that signed the token, or one that it was exchanged from, has been removed")]
    KeyRemoved,
    #[error("a grant by which the token was issued has been withdrawn")]
    GrantWithdrawn,
    #[error("an account that acts through the token has been disabled or removed, or its credentials have changed")]
    ActorEnded,
    #[error("the token's subject is a guest or comes from another issuer, and is no longer taken")]
    NoLongerTaken,
    #[error("the token's account has been disabled or removed, or its credentials have changed")]
    AccountEnded,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TokenError {
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The audience is not one for which a token can be had.
    #[error("{0}")]
    Scope(String),
    #[error("{0}")]
    Lifetime(String),
    #[error("{0}")]
    NotRenewable(String),
    /// The caller may not do this, or the account lacks what the token needs.
    #[error("{0}")]
    Refused(String),
    /// Nothing is known about the token.
    #[error(transparent)]
    Store(#[from] db::Error),
}

impl Rejection {
    pub(super) fn not_a_token(element: &Element) -> Self {
        if element.name.starts_with("Encrypted") {
            return Self::Encrypted;
        }
        Self::Malformed(format!("{} is not a SAML 2.0 or 1.1 assertion", quoted(element.name)))
    }
}

impl From<XmlError> for Rejection {
    fn from(error: XmlError) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<SignError> for TokenError {
    fn from(error: SignError) -> Self {
        match error {
            SignError::Unwritable => Self::Refused(format!("the token cannot be written: {error}")),
            SignError::Key(_) => Self::Store(db::Error::Unavailable(error.to_string())),
        }
    }
}

impl From<openssl::error::ErrorStack> for TokenError {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Store(error.into())
    }
}
