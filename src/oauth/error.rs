//! Errors as RFC 6749 has them.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use serde_json::json;

use crate::base::clock::Period;
use crate::base::refusal::RefusalCode;
use crate::db;
use crate::identity::SignInRefusal;
use crate::token::TokenError;

#[derive(Debug, thiserror::Error)]
#[error("{code}")]
pub(super) struct OAuthError {
    pub(super) status: StatusCode,
    pub(super) code: &'static str,
    pub(super) description: String,
    pub(super) retry_after: Option<Period>,
    /// For the log.
    pub(super) refusal: RefusalCode,
}

impl OAuthError {
    pub(super) fn new(code: &'static str, description: impl ToString) -> Self {
        let status = if code == "invalid_client" { StatusCode::UNAUTHORIZED } else { StatusCode::BAD_REQUEST };
        let refusal = match code {
            "invalid_client" => RefusalCode::RequestNoCredentials,
            "invalid_scope" | "unsupported_grant_type" | "unsupported_token_type" => RefusalCode::RequestUnsupported,
            _ => RefusalCode::RequestMalformed,
        };
        Self { status, code, description: description.to_string(), retry_after: None, refusal }
    }

    /// With a more exact reason for the log than OAuth's code gives.
    pub(super) fn coded(self, refusal: RefusalCode) -> Self {
        Self { refusal, ..self }
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, refusal: RefusalCode::of_status(status), ..self }
    }

    pub(super) fn request(description: impl ToString) -> Self {
        Self::new("invalid_request", description)
    }

    /// `bad_token` is the code that the grant's specification has for a token that is not valid.
    pub(super) fn of(error: TokenError, bad_token: &'static str) -> Self {
        let code = match error {
            TokenError::Store(error) => return error.into(),
            TokenError::Scope(..) => "invalid_target",
            TokenError::Refused(..) => "unauthorized_client",
            _ => bad_token,
        };
        Self::new(code, &error).coded(error.code())
    }
}

impl From<db::Error> for OAuthError {
    fn from(error: db::Error) -> Self {
        let status = StatusCode::SERVICE_UNAVAILABLE;
        let retry_after = Some(Period::from_secs(1));
        Self { status, retry_after, refusal: error.code(), ..Self::new("temporarily_unavailable", error.for_caller()) }
    }
}

impl ResponseError for OAuthError {
    fn error_response(&self) -> HttpResponse {
        self.refusal.log();
        let mut response = HttpResponse::build(self.status);
        response.insert_header((header::CACHE_CONTROL, "no-store"));
        if self.status == StatusCode::UNAUTHORIZED {
            response.insert_header((header::WWW_AUTHENTICATE, "Basic realm=\"Palisade\", charset=\"UTF-8\""));
        }
        if let Some(wait) = self.retry_after {
            response.insert_header((header::RETRY_AFTER, wait.as_secs()));
        }
        // The RFC allows only printable ASCII, without quotation marks and backslashes.
        let description = self.description.replace('"', "'").replace(|c| !(' '..='~').contains(&c) || c == '\\', "?");
        response.json(json!({"error": self.code, "error_description": description}))
    }
}

impl From<SignInRefusal> for OAuthError {
    fn from(SignInRefusal { code, reason, retry_after }: SignInRefusal) -> Self {
        let status = if retry_after.is_some() { StatusCode::TOO_MANY_REQUESTS } else { StatusCode::UNAUTHORIZED };
        Self { status, retry_after, refusal: code, ..Self::new("invalid_client", reason) }
    }
}
