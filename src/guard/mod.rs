//! Guarding a resource: find the token in a request, validate it, and apply the access rule.

mod authorization;
mod body;
mod certificate;
pub(crate) mod cookies;

use std::sync::Arc;

use actix_web::http::header::HeaderMap;

pub(crate) use authorization::Authorization;
pub(crate) use body::read_body;
pub(crate) use certificate::{remember_certificate, tls_certificate};

use crate::db;
use crate::text::quoted;
use crate::token::{Rejection, TokenError, TokenService, ValidToken};

/// Admits callers who have a token of one realm for one audience, with all the required roles.
pub(crate) struct Guard {
    pub(crate) tokens: Arc<TokenService>,
    pub(crate) realm: String,
    pub(crate) audience: String,
    pub(crate) required_roles: Vec<String>,
}

/// A caller who has been admitted.
pub(crate) struct Principal(ValidToken);

/// Why a caller was not admitted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("a token is needed: send Authorization: SAML <base64 of the assertion>, or Bearer <JWT>")]
    NoToken,
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("the role {} is needed", quoted(.0))]
    MissingRole(String),
    /// The token could not be checked, so it is not known to be bad either.
    #[error(transparent)]
    Unavailable(db::Error),
}

impl Guard {
    pub(crate) async fn admit(&self, headers: &HeaderMap) -> Result<Principal, Denial> {
        let Some(Authorization::Token(presented)) = Authorization::of(headers).map_err(Rejection::Malformed)? else {
            return Err(Denial::NoToken);
        };
        let gone = || Denial::Unavailable(db::Error::NotFound(format!("the realm {}", quoted(&self.realm))));
        let realm = self.tokens.realm(&self.realm).ok_or_else(gone)?;
        let token = self.tokens.validate(&realm, presented, Some(&self.audience)).await?;
        match self.required_roles.iter().find(|role| !token.roles().contains(role)) {
            Some(role) => Err(Denial::MissingRole(role.clone())),
            None => Ok(Principal(token)),
        }
    }
}

impl Principal {
    /// The subject, as the token names it.
    pub(crate) fn name(&self) -> &str {
        &self.0.claims().subject
    }

    /// Who acts for the subject, the latest first.
    pub(crate) fn actors(&self) -> &[String] {
        &self.0.claims().actors
    }

    pub(crate) fn roles(&self) -> &[String] {
        self.0.roles()
    }
}

impl From<TokenError> for Denial {
    fn from(error: TokenError) -> Self {
        match error {
            TokenError::Rejected(rejection) => Self::Rejected(rejection),
            TokenError::Store(error) => Self::Unavailable(error),
            other => Self::Rejected(Rejection::Malformed(other.to_string())),
        }
    }
}
