//! Why a token is not valid.

use crate::base::clock::Timestamp;
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::xml::{Element, SignatureError, XmlError};

/// Whoever holds the token may be told.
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
    #[error("the token has been used before")]
    Replayed,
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
    ActorRevoked,
    #[error("the token's subject is a guest or comes from another issuer, and is no longer taken")]
    TrustWithdrawn,
    #[error("the token's account has been disabled or removed, or its credentials have changed")]
    AccountRevoked,
}

impl Rejection {
    pub(crate) fn code(&self) -> RefusalCode {
        match self {
            Self::Malformed(_) => RefusalCode::TokenMalformed,
            Self::Encrypted => RefusalCode::TokenEncrypted,
            Self::Undecryptable => RefusalCode::TokenUndecryptable,
            Self::Status(_) => RefusalCode::TokenFailureStatus,
            Self::Misdelivered(_) => RefusalCode::TokenMisdelivered,
            Self::Replayed => RefusalCode::TokenReplayed,
            Self::Signature(_) => RefusalCode::TokenSignature,
            Self::Issuer(_) => RefusalCode::TokenIssuer,
            Self::NotYetValid { .. } => RefusalCode::TokenNotYetValid,
            Self::Expired { .. } => RefusalCode::TokenExpired,
            Self::Audience { .. } => RefusalCode::TokenAudience,
            Self::NeedsProof => RefusalCode::TokenNeedsProof,
            Self::Remote(_) => RefusalCode::TokenInvalidAtSts,
            Self::Cancelled => RefusalCode::TokenCancelled,
            Self::SignedOut => RefusalCode::TokenSignedOut,
            Self::SourceCancelled => RefusalCode::TokenSourceCancelled,
            Self::KeyRemoved => RefusalCode::TokenKeyRemoved,
            Self::GrantWithdrawn => RefusalCode::TokenGrantWithdrawn,
            Self::ActorRevoked => RefusalCode::TokenActorRevoked,
            Self::TrustWithdrawn => RefusalCode::TokenTrustWithdrawn,
            Self::AccountRevoked => RefusalCode::TokenAccountRevoked,
        }
    }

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
