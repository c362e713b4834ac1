//! Why an operation on a token was refused.

use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{Rejection, jwt};
use crate::db;
use crate::federation::AudienceError;
use crate::xml::SignError;

/// The variants are the distinctions that WS-Trust's faults and OAuth's errors make. The code says more.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TokenError {
    /// A token that was presented is not valid.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The audience is not one for which a token can be had.
    #[error("{1}")]
    Scope(RefusalCode, String),
    #[error("{0}")]
    Lifetime(String),
    #[error("{1}")]
    NotRenewable(RefusalCode, String),
    /// The caller may not do this, or the account lacks what the token needs.
    #[error("{1}")]
    Refused(RefusalCode, String),
    /// Nothing is known about the token.
    #[error(transparent)]
    Store(#[from] db::Error),
}

impl TokenError {
    pub(crate) fn refused(code: RefusalCode, reason: impl Into<String>) -> Self {
        Self::Refused(code, reason.into())
    }

    pub(crate) fn of_audience(audience: &str, error: AudienceError) -> Self {
        Self::Scope(error.code, format!("the audience {} {}", quoted(audience), error.problem))
    }

    pub(crate) fn code(&self) -> RefusalCode {
        match self {
            Self::Rejected(rejection) => rejection.code(),
            Self::Scope(code, _) | Self::NotRenewable(code, _) | Self::Refused(code, _) => *code,
            Self::Lifetime(_) => RefusalCode::IssueLifetime,
            Self::Store(error) => error.code(),
        }
    }
}

impl From<SignError> for TokenError {
    fn from(error: SignError) -> Self {
        match error {
            SignError::Unwritable => {
                Self::refused(RefusalCode::IssueUnwritable, format!("the token cannot be written: {error}"))
            }
            SignError::Key(_) => Self::Store(db::Error::Unavailable(error.to_string())),
        }
    }
}

impl From<jwt::WriteError> for TokenError {
    fn from(error: jwt::WriteError) -> Self {
        match error {
            jwt::WriteError::Signing(error) => error.into(),
            jwt::WriteError::Unsupported(_) => Self::refused(RefusalCode::IssueUnwritable, error.to_string()),
        }
    }
}

impl From<openssl::error::ErrorStack> for TokenError {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Store(error.into())
    }
}
