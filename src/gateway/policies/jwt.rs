//! `jwt-policy`: admits callers with a JWT that a given key has signed.

use serde::Deserialize;
use utoipa::ToSchema;

use super::bearer::{self, Keys, Payload};
use super::token::code_of;
use super::{Configuration, Setup};
use crate::base::clock::Period;
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{CompactJwt, Rejection};
use crate::gateway::call::Identity;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Header, lenient, yes};
use crate::token::TokenError;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// If it is off, a call with no token passes.
    #[serde(rename = "requireJWT", default = "yes")]
    #[schema(default = true)]
    require_jwt: bool,
    /// It can be turned off only with the setting gateway.insecure_unsigned_jwt.
    #[serde(default = "yes")]
    #[schema(default = true)]
    require_signed: bool,
    #[serde(default = "yes")]
    #[schema(default = true)]
    require_transport_security: bool,
    #[serde(default)]
    strip_tokens: bool,
    /// A public key or a certificate, or the URL of a JWK set.
    signing_key_string: Option<String>,
    /// The one key of that set that counts.
    kid: Option<String>,
    /// In seconds.
    #[serde(default, deserialize_with = "lenient")]
    allowed_clock_skew: u32,
    #[serde(default)]
    required_claims: Vec<RequiredClaim>,
    #[serde(default)]
    forward_auth_info: Vec<ForwardedClaim>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct RequiredClaim {
    claim_name: String,
    claim_value: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ForwardedClaim {
    #[serde(alias = "headers")]
    header: Header,
    /// A claim, or access_token for the whole token.
    field: String,
}

struct Jwt(Config, Option<Keys>);

impl Configuration for Config {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        setup.refers.headers.extend(self.forward_auth_info.iter().map(|claim| claim.header.clone()));
        if !self.require_signed && !setup.settings.gateway.insecure_unsigned_jwt {
            return Err(
                "requireSigned: anyone can write an unsigned token, so this needs gateway.insecure_unsigned_jwt".into(),
            );
        }
        let keys = match self.signing_key_string.as_deref().map(str::trim) {
            Some(url) if url.contains("://") => Keys::published(url.into(), self.kid.clone(), setup).map(Some),
            _ if self.kid.is_some() => return Err("kid: it needs the URL of a JWK set".into()),
            Some(key) => Keys::given(key, setup).map(Some),
            None if self.require_signed => Err("it is missing".into()),
            None => Ok(None),
        };
        Ok(Jwt(self, keys.map_err(|problem| format!("signingKeyString: {problem}"))?))
    }
}

impl Policy for Jwt {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let token = bearer::token_of(call, self.0.strip_tokens).map_err(refusal)?;
        let payload = match &token {
            None if self.0.require_jwt => {
                return Err(Refusal::authentication(12005, "A JWT is needed.")
                    .coded(RefusalCode::RequestNoCredentials)
                    .with_header("WWW-Authenticate", "Bearer"));
            }
            None => None,
            Some(_) if self.0.require_transport_security && !call.peer.tls => {
                return Err(Refusal::authentication(12003, "A token may be sent only over TLS.")
                    .coded(RefusalCode::RequestNeedsTls));
            }
            Some(token) => Some(self.check(token, call).await?),
        };
        for ForwardedClaim { header, field } in &self.0.forward_auth_info {
            bearer::forward(call, header, field, token.as_deref().zip(payload.as_ref()));
        }
        if let Some(subject) = payload.as_ref().and_then(|payload| payload.get("sub")) {
            call.identity.get_or_insert(Identity { name: bearer::as_text(subject), roles: None });
        }
        Ok(())
    }
}

impl Jwt {
    async fn check(&self, token: &str, call: &Call) -> Result<Payload, Refusal> {
        let token = CompactJwt::split(token).map_err(refusal)?;
        let payload = match (token.unsigned_payload(), &self.1) {
            (Some(payload), _) if !self.0.require_signed => payload.map_err(refusal)?,
            (None, Some(keys)) => keys.verify(&token, call).await.map_err(refusal)?,
            _ => {
                return Err(Refusal::authentication(12011, "The token is not signed as this API expects.")
                    .coded(RefusalCode::TokenSignature));
            }
        };
        bearer::check_use(&payload, call.now(), Period::from_secs(self.0.allowed_clock_skew.into()))
            .map_err(refusal)?;
        for RequiredClaim { claim_name, claim_value } in &self.0.required_claims {
            let values =
                payload.get(claim_name).map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice));
            if !values.into_iter().flatten().any(|value| bearer::as_text(value) == *claim_value) {
                return Err(Refusal::authentication(
                    12009,
                    &format!("The claim {} is missing or wrong.", quoted(claim_name)),
                )
                .coded(RefusalCode::PolicyClaim));
            }
        }
        Ok(payload)
    }
}

fn refusal(error: impl Into<TokenError>) -> Refusal {
    let rejection = match error.into() {
        TokenError::Store(error) => return error.into(),
        TokenError::Rejected(rejection) => rejection,
        other => Rejection::Malformed(other.to_string()),
    };
    Refusal::authentication(code_of(&rejection), &rejection.to_string()).coded(rejection.code())
}
