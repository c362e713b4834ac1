//! What the JWT and Keycloak policies share: finding a token, its keys, its times and its claims.

use std::sync::Arc;

use actix_web::http::header::AUTHORIZATION;
use serde_json::{Map, Value};

use super::Setup;
use super::key_set::KeySet;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::is_loopback_host;
use crate::base::http::Authorization;
use crate::claims::{CompactJwt, Rejection, check_window};
use crate::db::{Error, Result};
use crate::gateway::{Call, headers};
use crate::guard::fields::Header;
use crate::keys::PublicKey;
use crate::token::TokenError;
use crate::xml::SignatureError;

const PARAMETER: &str = "access_token";

pub(super) type Payload = Map<String, Value>;

pub(super) enum Keys {
    Given(PublicKey),
    Published(Arc<KeySet>),
}

/// The token of `Authorization`, or else of the query. With `strip`, the backend gets neither.
pub(super) fn token_of(call: &mut Call, strip: bool) -> Result<Option<String>, Rejection> {
    let in_header = match Authorization::of(&call.headers).map_err(Rejection::Malformed)? {
        Some(Authorization::Token(token)) => Some(token.to_owned()),
        _ => None,
    };
    if strip && in_header.is_some() {
        call.headers.remove(AUTHORIZATION);
    }
    // Only the token that is checked may go on, or a backend could believe the other.
    let fields = call.query().split('&').filter(|field| !field.is_empty()).count();
    let kept = call.route.query.clone();
    let in_query = call.take_parameter(PARAMETER);
    let is_only = fields == 1 + call.query().split('&').filter(|field| !field.is_empty()).count();
    if !strip && in_header.is_none() && is_only {
        call.route.query = kept;
    }
    Ok(in_header.or(in_query))
}

impl Keys {
    /// A certificate or a public key, as PEM or as the bare base64 that Keycloak's console shows.
    pub(super) fn given(text: &str, setup: &Setup) -> Result<Self, String> {
        let read = |pem: &str| PublicKey::from_pem(pem, setup.settings.insecure_allow_sha1);
        let bare: String = text.split("-----").nth(2).unwrap_or(text).split_whitespace().collect();
        let armoured = |label| format!("-----BEGIN {label}-----\n{bare}\n-----END {label}-----\n");
        read(text)
            .or_else(|error| {
                read(&armoured("PUBLIC KEY")).or_else(|_| read(&armoured("CERTIFICATE"))).map_err(|_| error)
            })
            .map(Self::Given)
    }

    /// A JWK set, of which only the key with `id` counts if that is given.
    pub(super) fn published(url: String, id: Option<String>, setup: &mut Setup) -> Result<Self, String> {
        let is_safe = |url: url::Url| {
            url.scheme() == "https" || url.scheme() == "http" && url.host_str().is_some_and(is_loopback_host)
        };
        if !url::Url::parse(&url).is_ok_and(is_safe) {
            return Err("keys are fetched from another machine only over https".into());
        }
        setup.refers.addresses.push(url.clone());
        Ok(Self::Published(KeySet::new(url, id, setup.refers.is_approved)))
    }

    pub(super) async fn verify(&self, token: &CompactJwt<'_>, call: &Call) -> Result<Payload, TokenError> {
        let set = match self {
            Self::Given(key) => return Ok(token.signed_payload(&[key])?),
            Self::Published(set) => set,
        };
        let verify = |keys: &[PublicKey]| token.signed_payload(&Vec::from_iter(keys));
        let held = set.held(call);
        if let Some(keys) = &held {
            match verify(keys) {
                // The issuer may have a new key.
                Err(Rejection::Signature(SignatureError::Untrusted | SignatureError::NoKey)) => {}
                outcome => return Ok(outcome?),
            }
        }
        let no_keys = || Error::Unavailable(format!("a policy of {} has no keys", call.route.api.name));
        let newest = set.newest(call).await.ok_or_else(no_keys)?;
        if held.is_some_and(|held| Arc::ptr_eq(&held, &newest)) {
            return Err(Rejection::Signature(SignatureError::Untrusted).into());
        }
        Ok(verify(&newest)?)
    }
}

/// Checks the times, and that it is a bearer token. It returns the token's end, if it has one.
pub(super) fn check_use(payload: &Payload, now: Timestamp, skew: Period) -> Result<Option<Timestamp>, Rejection> {
    let time = |name: &str| {
        let seconds = payload.get(name).map(|value| {
            value.as_f64().ok_or_else(|| Rejection::Malformed(format!("its claim {name} is not a number")))
        });
        Ok::<_, Rejection>(
            seconds.transpose()?.map(|seconds| Timestamp::from_micros((seconds as i64).saturating_mul(1_000_000))),
        )
    };
    let starts = time("nbf")?;
    let ends = time("exp")?;
    if payload.contains_key("cnf") {
        return Err(Rejection::NeedsProof);
    }
    check_window(starts, ends, now, skew).map(|()| ends)
}

/// A claim by its name, or a part of one by a path like `address.country`.
pub(super) fn claim<'p>(payload: &'p Payload, field: &str) -> Option<&'p Value> {
    let mut path = field.split('.');
    payload
        .get(field)
        .or_else(|| path.next().and_then(|first| path.try_fold(payload.get(first)?, |value, name| value.get(name))))
}

pub(super) fn as_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// Sets a header from a claim, or from the token itself. What the caller sent under that name is gone either way.
pub(super) fn forward(call: &mut Call, header: &Header, field: &str, token: Option<(&str, &Payload)>) {
    header.remove_from(&mut call.headers);
    let text = token.and_then(
        |(token, payload)| if field == PARAMETER { Some(token.into()) } else { claim(payload, field).map(as_text) },
    );
    if let Some(text) = text {
        call.headers.insert(header.name.clone(), headers::text_value(&text));
    }
}
