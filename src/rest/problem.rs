//! Errors as `application/problem+json` (RFC 9457).

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName};
use actix_web::{HttpResponse, HttpResponseBuilder};
use serde::Serialize;

use crate::base::refusal::RefusalCode;
use crate::db::Error;

/// Why a request failed.
#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Problem {
    /// The name of the status.
    title: &'static str,
    status: u16,
    /// The cause.
    detail: String,
    #[serde(skip)]
    header: Option<(HeaderName, String)>,
    /// For the log.
    #[serde(skip)]
    code: RefusalCode,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self {
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.into(),
            header: None,
            code: RefusalCode::of_status(status),
        }
    }

    /// With a more exact reason for the log than its status gives.
    pub(crate) fn coded(self, code: RefusalCode) -> Self {
        Self { code, ..self }
    }

    pub(crate) fn with_header(self, name: HeaderName, value: impl ToString) -> Self {
        Self { header: Some((name, value.to_string())), ..self }
    }

    pub(crate) fn status(&self) -> u16 {
        self.status
    }

    pub(crate) fn into_response(mut self) -> HttpResponse {
        self.head().content_type("application/problem+json").json(self)
    }

    /// For an API that has another format for its errors.
    pub(crate) fn into_parts(mut self) -> (HttpResponseBuilder, String) {
        (self.head(), self.detail)
    }

    fn head(&mut self) -> HttpResponseBuilder {
        self.code.log();
        let mut response =
            HttpResponse::build(StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
        if let Some(header) = self.header.take() {
            response.insert_header(header);
        }
        response
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) => StatusCode::BAD_REQUEST,
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Stale(_) => StatusCode::PRECONDITION_FAILED,
            Error::Busy | Error::Unavailable(_) => {
                return Self::new(StatusCode::SERVICE_UNAVAILABLE, error.for_caller())
                    .with_header(header::RETRY_AFTER, 1)
                    .coded(error.code());
            }
        };
        Self::new(status, error.to_string())
    }
}
