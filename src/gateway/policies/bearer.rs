//! What the JWT and Keycloak policies share: finding a token, its keys, its times and its claims.

use std::sync::Arc;

use actix_web::http::header::AUTHORIZATION;
use serde_json::{Map, Value};
use tokio::sync::Mutex;

use super::Setup;
use crate::clock::{Period, Timestamp};
use crate::config::is_loopback_host;
use crate::db::{Error, Result};
use crate::fetch::Fetch;
use crate::gateway::{Call, headers};
use crate::guard::fields::Header;
use crate::http::Authorization;
use crate::keys::PublicKey;
use crate::token::{Compact, Rejection, TokenError, TrustedIssuer, check_window};

const PARAMETER: &str = "access_token";
/// A set is fetched again when it is this old, or sooner for a token that none of its keys has signed.
const FRESH_FOR: Period = Period::from_secs(300);
const SOONEST: Period = Period::from_secs(10);
/// While it cannot be fetched, a set is used for this long.
const USABLE_FOR: Period = Period::from_secs(3600);

pub(super) type Payload = Map<String, Value>;

pub(super) enum Keys {
    Given(PublicKey),
    Published { url: String, id: Option<String>, fetched: Mutex<Fetched> },
}

#[derive(Default)]
pub(super) struct Fetched {
    keys: Arc<Vec<PublicKey>>,
    got_at: Timestamp,
    tried_at: Timestamp,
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
    let (fields, kept) = (call.query().split('&').filter(|field| !field.is_empty()).count(), call.route.query.clone());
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
        Ok(Self::Published { url, id, fetched: Mutex::default() })
    }

    pub(super) async fn verify(&self, token: &Compact<'_>, call: &Call) -> Result<Payload, TokenError> {
        let (url, id, fetched) = match self {
            Self::Given(key) => return Ok(token.signed_payload(&[key])?),
            Self::Published { url, id, fetched } => (url, id.as_deref(), fetched),
        };
        let with_keys = async |fresh_for| {
            let keys = fetched.lock().await.keys(url, id, fresh_for, call).await?;
            Ok::<_, Error>(token.signed_payload(&keys.iter().collect::<Vec<_>>()))
        };
        match with_keys(FRESH_FOR).await? {
            Err(Rejection::Signature(_)) => Ok(with_keys(SOONEST).await??),
            outcome => Ok(outcome?),
        }
    }
}

impl Fetched {
    async fn keys(
        &mut self,
        url: &str,
        id: Option<&str>,
        fresh_for: Period,
        call: &Call,
    ) -> Result<Arc<Vec<PublicKey>>> {
        let (now, settings) = (call.now(), call.settings());
        if now >= self.got_at + fresh_for && now >= self.tried_at + SOONEST {
            let (ca_file, patience) = (settings.gateway_ca_file(), settings.gateway.connect_timeout.duration());
            let limited_by = call.organization().and(Some(settings));
            let set =
                Fetch { ca_file: ca_file.as_deref(), limits: settings.limits, patience, limited_by }.get(url).await;
            self.tried_at = now;
            match set.and_then(|set| TrustedIssuer::keys_in_jwks(&set, id)) {
                Ok(all) => {
                    let keys = all
                        .iter()
                        .take(20)
                        .filter_map(|pem| PublicKey::from_pem(pem, settings.insecure_allow_sha1).ok());
                    (self.keys, self.got_at) = (Arc::new(keys.collect()), now);
                }
                Err(problem) => tracing::warn!("the keys for {} were not fetched: {problem}", call.route.api.name),
            }
        }
        let stale = || Error::Unavailable(format!("a policy of {} has no keys", call.route.api.name));
        (now < self.got_at + USABLE_FOR).then(|| self.keys.clone()).ok_or_else(stale)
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
    let (starts, ends) = (time("nbf")?, time("exp")?);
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
