//! `keycloak-oauth-policy`: admits callers with an access token of a Keycloak realm.

use actix_web::http::header::AUTHORIZATION;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::bearer::{self, Keys, Payload};
use super::{Configuration, Setup};
use crate::base::clock::{Period, Timestamp};
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{CompactJwt, Rejection};
use crate::gateway::call::Identity;
use crate::gateway::{Call, Policy, Refusal, headers};
use crate::guard::fields::{Header, yes};
use crate::keys::sha256;
use crate::token::TokenError;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// If it is off, a call with no token passes.
    #[serde(default = "yes")]
    #[schema(default = true)]
    require_oauth: bool,
    #[serde(default = "yes")]
    #[schema(default = true)]
    require_transport_security: bool,
    /// A token that has come without TLS is refused from then on.
    #[serde(default)]
    blacklist_unsafe_tokens: bool,
    #[serde(default)]
    strip_tokens: bool,
    /// The realm as its tokens name it in iss.
    realm: String,
    /// Its certificate or public key. Without one, its keys are fetched.
    realm_certificate_string: Option<String>,
    /// Gives the backend the Kerberos ticket that the token holds.
    #[serde(default)]
    delegate_kerberos_ticket: bool,
    #[serde(default)]
    forward_roles: ForwardRoles,
    #[serde(default)]
    forward_auth_info: Vec<ForwardedField>,
}

/// Gives the token's roles to an authorization policy.
#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ForwardRoles {
    #[serde(default)]
    active: bool,
    /// The roles of this client, and not those of the realm.
    application_name: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ForwardedField {
    #[serde(alias = "header")]
    headers: Header,
    /// A claim, a path like address.country, or access_token for the whole token.
    field: String,
}

struct Keycloak(Config, Keys);

impl Configuration for Config {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        setup.refers.headers.extend(self.forward_auth_info.iter().map(|field| field.headers.clone()));
        let keys = match &self.realm_certificate_string {
            Some(key) => Keys::given(key, setup).map_err(|problem| format!("realmCertificateString: {problem}"))?,
            None => {
                let url = format!("{}/protocol/openid-connect/certs", self.realm.trim_end_matches('/'));
                Keys::published(url, None, setup)
                    .map_err(|problem| format!("realm: {problem}; or give realmCertificateString"))?
            }
        };
        Ok(Keycloak(self, keys))
    }
}

impl Policy for Keycloak {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let token = bearer::token_of(call, self.0.strip_tokens).map_err(|rejection| refusal(rejection.into()))?;
        let payload = match &token {
            None if self.0.require_oauth => {
                return Err(Refusal::authentication(11005, "An OAuth token is needed.")
                    .coded(RefusalCode::RequestNoCredentials)
                    .with_header("WWW-Authenticate", "Bearer"));
            }
            None => None,
            Some(token) => Some(self.admit(token, call).await?),
        };
        for ForwardedField { headers, field } in &self.0.forward_auth_info {
            bearer::forward(call, headers, field, token.as_deref().zip(payload.as_ref()));
        }
        let Some(payload) = payload else { return Ok(()) };
        if let Some(ticket) = payload.get("gss_delegation_credential").filter(|_| self.0.delegate_kerberos_ticket) {
            call.headers.insert(AUTHORIZATION, headers::text_value(&format!("Negotiate {}", bearer::as_text(ticket))));
        }
        let name = payload.get("preferred_username").or(payload.get("sub")).map(bearer::as_text).unwrap_or_default();
        call.identity = Some(Identity { name, roles: self.0.forward_roles.of(&payload) });
        Ok(())
    }
}

impl Keycloak {
    async fn admit(&self, token: &str, call: &Call) -> Result<Payload, Refusal> {
        let token = CompactJwt::split(token).map_err(|rejection| refusal(rejection.into()))?;
        let (payload, end) = self.verify(&token, call).await.map_err(refusal)?;
        let services = &call.gateway.services;
        let digest = sha256(token.signed_part().as_bytes());
        if self.0.require_transport_security && !call.peer.tls {
            if self.0.blacklist_unsafe_tokens {
                let subject = payload.get("sub").map(bearer::as_text).unwrap_or_default();
                services.revoker.ban(&digest, &format!("{} {subject}", self.0.realm), call.organization(), end).await?;
            }
            return Err(Refusal::authentication(11003, "An OAuth token may be sent only over TLS.")
                .coded(RefusalCode::RequestNeedsTls));
        }
        if services.revoker.is_banned(&digest, call.organization()) {
            return Err(Refusal::authentication(11002, "The token has been sent without TLS, and is blacklisted.")
                .coded(RefusalCode::TokenCancelled));
        }
        Ok(payload)
    }

    async fn verify(&self, token: &CompactJwt<'_>, call: &Call) -> Result<(Payload, Timestamp), TokenError> {
        let payload = self.1.verify(token, call).await?;
        let issuer = payload.get("iss").map(bearer::as_text).unwrap_or_default();
        if issuer != self.0.realm {
            return Err(Rejection::Issuer(quoted(&issuer)).into());
        }
        // The realm signs its ID tokens and refresh tokens with the same key.
        let is_for_access = payload.get("typ").is_none_or(|kind| kind == "Bearer");
        let end = bearer::check_use(&payload, call.now(), Period::from_secs(0))?.filter(|_| is_for_access);
        Ok((payload, end.ok_or_else(|| Rejection::Malformed("it is not an access token, or never expires".into()))?))
    }
}

impl ForwardRoles {
    fn of(&self, payload: &Payload) -> Option<Vec<String>> {
        let access = match &self.application_name {
            Some(client) => payload.get("resource_access").and_then(|all| all.get(client)),
            None => payload.get("realm_access"),
        };
        let roles = access.and_then(|access| access.get("roles")?.as_array()).into_iter().flatten();
        self.active.then(|| roles.filter_map(Value::as_str).map(str::to_owned).collect())
    }
}

fn refusal(error: TokenError) -> Refusal {
    match error {
        TokenError::Store(error) => error.into(),
        other => Refusal::authentication(11004, &other.to_string()).coded(other.code()),
    }
}
