//! What ends a visit with an error page. It never sends the browser anywhere.

use actix_web::http::StatusCode;

use crate::base::refusal::RefusalCode;
use crate::db;
use crate::token::TokenError;
use crate::xml::SignError;

pub(super) type Outcome<T = actix_web::HttpResponse> = Result<T, PageError>;

pub(super) struct PageError {
    pub(super) status: StatusCode,
    pub(super) title: &'static str,
    /// For the person.
    pub(super) advice: &'static str,
    /// For whoever they ask for help.
    pub(super) cause: String,
    /// For the log.
    pub(super) code: RefusalCode,
}

impl PageError {
    pub(super) fn coded(self, code: RefusalCode) -> Self {
        Self { code, ..self }
    }

    pub(super) fn request(cause: impl ToString) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            title: "This request cannot be accepted",
            advice: "Go back to the application and try again. If this keeps happening, give its administrator the cause below.",
            cause: cause.to_string(),
            code: RefusalCode::RequestMalformed,
        }
    }

    pub(super) fn refused(code: RefusalCode, cause: impl ToString) -> Self {
        Self {
            status: StatusCode::FORBIDDEN,
            title: "You cannot be signed in",
            advice: "If you think that you should have access, give your administrator the cause below.",
            cause: cause.to_string(),
            code,
        }
    }

    pub(super) fn stale() -> Self {
        Self {
            status: StatusCode::FORBIDDEN,
            title: "This page has expired",
            advice: "Go back to the application and start again. Signing in needs cookies, so allow them for this site.",
            cause: String::new(),
            code: RefusalCode::SignInPageExpired,
        }
    }

    pub(super) fn missing(cause: impl ToString) -> Self {
        Self {
            status: StatusCode::NOT_FOUND,
            title: "There is no such page",
            advice: "Check the address.",
            cause: cause.to_string(),
            code: RefusalCode::RequestNotFound,
        }
    }
}

impl From<db::Error> for PageError {
    fn from(error: db::Error) -> Self {
        match error {
            db::Error::Busy | db::Error::Unavailable(_) => Self {
                status: StatusCode::SERVICE_UNAVAILABLE,
                title: "Signing in is not possible just now",
                advice: "Try again in a moment.",
                cause: error.for_caller(),
                code: error.code(),
            },
            db::Error::Stale(_) => Self::stale(),
            other => Self::request(&other).coded(other.code()),
        }
    }
}

impl From<TokenError> for PageError {
    fn from(error: TokenError) -> Self {
        if let TokenError::Store(error) = error { error.into() } else { Self::refused(error.code(), error) }
    }
}

impl From<SignError> for PageError {
    fn from(error: SignError) -> Self {
        TokenError::from(error).into()
    }
}
