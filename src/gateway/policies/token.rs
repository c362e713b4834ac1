//! `token-policy`: admits callers with a valid token, and tells the backend who they are.

use std::sync::Arc;

use actix_web::http::header::AUTHORIZATION;
use futures_util::future::LocalBoxFuture;
use serde::Deserialize;

use super::{Exchange, Policy};
use crate::config::default_realm;
use crate::db::Result;
use crate::gateway::headers;
use crate::gateway::refusal::Refusal;
use crate::guard::{Denial, Guard};
use crate::identity::{Reader, check_name};
use crate::token::{Rejection, TokenService};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(in crate::gateway) struct Config {
    audience: String,
    #[serde(default = "default_realm")]
    realm: String,
    #[serde(default)]
    required_roles: Vec<String>,
    /// A backend that has the token can use it elsewhere, so by default it does not get it.
    #[serde(default)]
    forward_token: bool,
}

pub(super) struct TokenPolicy {
    guard: Guard,
    forward_token: bool,
}

impl Config {
    pub(super) fn check(&self, store: &mut Reader) -> Result<()> {
        check_name("audience", &self.audience)?;
        self.required_roles.iter().try_for_each(|role| check_name("role", role))?;
        store.realm(&self.realm).map(drop)
    }

    pub(super) fn build(self, tokens: Arc<TokenService>) -> TokenPolicy {
        let Self { audience, realm, required_roles, forward_token } = self;
        TokenPolicy { guard: Guard { tokens, realm, audience, required_roles }, forward_token }
    }
}

impl Policy for TokenPolicy {
    fn on_request<'a>(&'a self, exchange: &'a mut Exchange<'_>) -> LocalBoxFuture<'a, Result<(), Refusal>> {
        Box::pin(async move {
            let principal = self.guard.admit(&exchange.headers).await.map_err(|denial| self.refusal(denial))?;
            if !self.forward_token {
                exchange.headers.remove(AUTHORIZATION);
            }
            headers::identify(&mut exchange.headers, principal.name(), principal.roles(), principal.actors());
            Ok(())
        })
    }
}

impl TokenPolicy {
    /// The codes are those of apiman's JWT and authorization policies.
    fn refusal(&self, denial: Denial) -> Refusal {
        let message = denial.to_string();
        let code = match denial {
            Denial::Unavailable(error) => return error.into(),
            Denial::MissingRole(_) => return Refusal::authorization(10009, &message),
            Denial::NoToken => 12005,
            Denial::Rejected(Rejection::Expired { .. }) => 12006,
            Denial::Rejected(Rejection::Malformed(_)) => 12007,
            Denial::Rejected(Rejection::Signature(_)) => 12008,
            Denial::Rejected(Rejection::Audience { .. } | Rejection::Issuer(_)) => 12009,
            Denial::Rejected(Rejection::NotYetValid { .. }) => 12010,
            Denial::Rejected(_) => 12004,
        };
        Refusal::authentication(code, &message)
            .with_header("www-authenticate", format!("SAML realm=\"{}\"", self.guard.realm))
    }
}
