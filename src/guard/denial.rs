//! Why a caller was not admitted.

use actix_web::http::StatusCode;

use super::fields::TooComplex;
use crate::base::clock::Timestamp;
use crate::base::http::BodyError;
use crate::base::refusal::RefusalCode;
use crate::claims::Rejection;
use crate::db;
use crate::protocol::wstrust::{Code, Fault, ReplyContext};
use crate::token::TokenError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("a token is needed: send Authorization: SAML <base64 of the assertion>, or Bearer <JWT>")]
    NoToken,
    #[error("TLS is needed here; a token that comes without it is cancelled")]
    NeedsTls,
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// Credentials, or the message's Security header, were not accepted.
    #[error("{}", .0.reason)]
    Security(Fault),
    #[error("{1}")]
    Forbidden(RefusalCode, String),
    #[error("{1}")]
    Request(StatusCode, String),
    /// The token could not be checked, so it is not known to be bad either.
    #[error(transparent)]
    Unavailable(#[from] db::Error),
}

/// A refusal for a SOAP caller.
pub(crate) struct SoapAnswer {
    pub(crate) status: StatusCode,
    pub(crate) content_type: &'static str,
    pub(crate) text: String,
}

impl Denial {
    pub(super) fn bad_request(reason: impl ToString) -> Self {
        Self::Request(StatusCode::BAD_REQUEST, reason.to_string())
    }

    pub(super) fn credentials(code: RefusalCode, reason: impl Into<String>) -> Self {
        Self::Security(Code::FailedAuthentication.because(reason).coded(code))
    }

    pub(crate) fn code(&self) -> RefusalCode {
        match self {
            Self::NoToken => RefusalCode::RequestNoCredentials,
            Self::NeedsTls => RefusalCode::RequestNeedsTls,
            Self::Rejected(rejection) => rejection.code(),
            Self::Security(fault) => fault.refusal,
            Self::Forbidden(code, _) => *code,
            Self::Request(status, _) => RefusalCode::of_status(*status),
            Self::Unavailable(error) => error.code(),
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::NoToken | Self::NeedsTls | Self::Rejected(_) | Self::Security(_) => StatusCode::UNAUTHORIZED,
            Self::Forbidden(..) => StatusCode::FORBIDDEN,
            Self::Request(status, _) => *status,
            Self::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// What the caller is told. The cause of an outage goes to the log.
    pub(crate) fn reason(&self) -> String {
        if let Self::Unavailable(error) = self { error.for_caller() } else { self.to_string() }
    }

    /// SOAP clients read a fault only from a 500. A missing token stays a 401, so that they answer its challenge.
    pub(crate) fn for_soap(&self, reason: &str, reply: &ReplyContext, now: Timestamp) -> SoapAnswer {
        let (code, status) = match self {
            Self::NoToken => (Code::InvalidSecurity, Some(self.status())),
            Self::NeedsTls => (Code::InvalidSecurity, None),
            Self::Rejected(Rejection::Signature(_)) => (Code::FailedCheck, None),
            Self::Rejected(_) | Self::Forbidden(..) => (Code::FailedAuthentication, None),
            Self::Security(fault) => (fault.code, None),
            Self::Request(..) => (Code::InvalidRequest, None),
            Self::Unavailable(_) => (Code::Unavailable, Some(self.status())),
        };
        SoapAnswer {
            status: status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            content_type: reply.soap.content_type(),
            text: reply.fault(&code.because(reason), now),
        }
    }
}

impl From<TokenError> for Denial {
    fn from(error: TokenError) -> Self {
        match error {
            TokenError::Rejected(rejection) => Self::Rejected(rejection),
            TokenError::Store(error) => Self::Unavailable(error),
            other => Self::Forbidden(other.code(), other.to_string()),
        }
    }
}

impl From<BodyError> for Denial {
    fn from(error: BodyError) -> Self {
        Self::Request(error.status, error.reason)
    }
}

impl From<TooComplex> for Denial {
    fn from(_: TooComplex) -> Self {
        Self::bad_request("the request is too complex to be compared with the rules")
    }
}
