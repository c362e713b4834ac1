//! Policies, a file each.

mod saml_sign_in;
mod token;

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::header::HeaderMap;
use actix_web::web::Payload;
use futures_util::future::LocalBoxFuture;

use super::api::PolicyEntry;
use super::refusal::Refusal;
use crate::config::Peer;
use crate::db::{Error, Result};
use crate::identity::Reader;
use crate::token::TokenService;

/// A step that every call to an API must pass.
pub(super) trait Policy: Send + Sync {
    /// May change what the backend gets, or end the call.
    fn on_request<'a>(&'a self, exchange: &'a mut Exchange<'_>) -> LocalBoxFuture<'a, Result<(), Refusal>>;
}

/// One call on its way through the chain.
pub(super) struct Exchange<'r> {
    pub(super) request: &'r HttpRequest,
    pub(super) peer: Peer,
    /// The part of the path that names the API, and what follows it.
    pub(super) base: &'r str,
    pub(super) rest: &'r str,
    /// None once a policy has read it.
    pub(super) body: Option<Payload>,
    /// The headers that the backend will get.
    pub(super) headers: HeaderMap,
}

/// A policy's configuration, parsed.
pub(super) enum PolicyConfig {
    Token(token::Config),
    SamlSignIn(saml_sign_in::Config),
}

impl PolicyConfig {
    pub(super) fn read(entry: &PolicyEntry) -> Result<Self> {
        let config = serde_json::Value::Object(entry.config.clone());
        let parsed = match entry.policy.as_str() {
            "token-policy" | "palisade:token" => serde_path_to_error::deserialize(config).map(Self::Token),
            "saml-sign-in" | "palisade:saml-sign-in" => serde_path_to_error::deserialize(config).map(Self::SamlSignIn),
            _ => return Err(Error::Invalid("there is no such policy; there are token-policy and saml-sign-in".into())),
        };
        parsed.map_err(|error| Error::Invalid(error.to_string()))
    }

    /// Checks, when the policy is saved, that what it names exists.
    pub(super) fn check(&self, store: &mut Reader) -> Result<()> {
        match self {
            Self::Token(config) => config.check(store),
            Self::SamlSignIn(config) => config.check(store),
        }
    }

    pub(super) fn build(self, tokens: &Arc<TokenService>) -> Box<dyn Policy> {
        match self {
            Self::Token(config) => Box::new(config.build(tokens.clone())),
            Self::SamlSignIn(config) => Box::new(config.build(tokens.clone())),
        }
    }
}
