//! Responses that a caching policy has kept. They are kept as the backend sent them, before any policy changed them.

use std::collections::HashSet;
use std::sync::Arc;
use std::task::Poll;

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::web::{Bytes, BytesMut};
use futures_util::{StreamExt, stream};
use moka::policy::EvictionPolicy;

use super::pool::Pool;
use super::{Call, Refusal, Response, headers, proxy};
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::http::{Body, Chunks, tls_certificate};
use crate::guard::{METHOD_PARAMETER, query};

/// Any other header may be how the backend knows its caller, so it is part of the key.
const NOT_IN_KEY: [&str; 11] = [
    "cache-control",
    "date",
    "pragma",
    "referer",
    "traceparent",
    "tracestate",
    "user-agent",
    "x-correlation-id",
    "x-forwarded-for",
    "x-real-ip",
    "x-request-id",
];

/// These say who is calling, or what for. So they are in the key even if the rest of the query is not.
const ALWAYS_IN_KEY: [&str; 3] = ["access_token", "apikey", METHOD_PARAMETER];

pub(super) struct Cache(moka::sync::Cache<[u8; 32], Arc<Kept>>);

/// A policy's wish to have this call answered from the cache.
pub(super) struct Caching {
    pub(super) ttl: Period,
    pub(super) keeps: Box<dyn Fn(StatusCode) -> bool>,
    /// Tells the caller how long an answer from the cache may be used.
    pub(super) sets_max_age: bool,
    pub(super) ignores_query: bool,
    /// A client has chosen it. Only the API's owner can say that the backend answers every address, or every
    /// query, alike.
    pub(super) is_clients: bool,
}

struct Kept {
    status: StatusCode,
    headers: HeaderMap,
    /// What [`Body`] had, with the declared length apart, since the answer to HEAD has a length and no bytes.
    body: Option<(Option<u64>, Bytes)>,
    at: Timestamp,
}

impl Cache {
    pub(super) fn new(settings: &Settings) -> Self {
        let weigh = |_: &_, kept: &Arc<Kept>| {
            let headers: usize = kept.headers.iter().map(|(name, value)| 128 + name.as_str().len() + value.len()).sum();
            u32::try_from(256 + headers + kept.body.as_ref().map_or(0, |(_, bytes)| bytes.len())).unwrap_or(u32::MAX)
        };
        let cache = moka::sync::Cache::builder().max_capacity(settings.gateway.cache_size.0 as u64).weigher(weigh);
        Self(cache.eviction_policy(EvictionPolicy::lru()).build())
    }

    /// Runs after every policy has let the request through, so it knows who the caller is.
    pub(super) async fn answer(&self, call: &mut Call, caching: &Caching, pool: &Pool) -> Result<Response, Refusal> {
        let mut logins = call.headers.get_all(header::AUTHORIZATION);
        if call.socket.is_some() || logins.any(|login| headers::is_for_the_connection(login.as_bytes())) {
            return proxy::forward(pool, call).await;
        }
        let body = call.body.buffer(&call.gateway.settings().limits, call.timeouts.read).await?;
        let key = key_of(call, caching, &body);
        let at = call.now();
        if let Some(kept) = self.0.get(&key).filter(|kept| at < kept.at + caching.ttl) {
            let body = kept.body.clone().map(|(length, bytes)| Body::Stream(length, Body::Whole(bytes).into_chunks()));
            let mut response = Response {
                status: kept.status,
                headers: kept.headers.clone(),
                body: body.unwrap_or_default(),
                is_cached: true,
            };
            headers::set(&mut response.headers, "age", at.since(kept.at).as_secs().to_string());
            if caching.sets_max_age {
                // Only we know what the answer depends on, so no cache in front of us may share it.
                headers::set(
                    &mut response.headers,
                    "cache-control",
                    format!("private, max-age={}", caching.ttl.as_secs()),
                );
            }
            return Ok(response);
        }
        let mut response = proxy::forward(pool, call).await?;
        if !(caching.keeps)(response.status) || !may_be_kept(&response.headers, call) {
            return Ok(response);
        }
        let cache = self.0.clone();
        let status = response.status;
        let headers = response.headers.clone();
        let keep = move |body| cache.insert(key, Arc::new(Kept { status, headers, body, at }));
        let limit = call.settings().limits.buffered_body.0.min(call.settings().gateway.cache_size.0 / 8);
        match std::mem::take(&mut response.body) {
            Body::Whole(bytes) => {
                // A copy, since the bytes are part of a larger buffer.
                (bytes.len() <= limit).then(|| keep(Some((Some(bytes.len() as u64), Bytes::copy_from_slice(&bytes)))));
                response.body = Body::Whole(bytes);
            }
            Body::Stream(length, chunks) if length == Some(0) || call.method() == "HEAD" => {
                keep(Some((length, Bytes::new())));
                response.body = Body::Stream(length, chunks);
            }
            Body::Stream(length, chunks) => {
                response.body =
                    Body::Stream(length, copying(chunks, length, limit, move |bytes| keep(Some((length, bytes)))));
            }
            Body::None => keep(None),
        }
        Ok(response)
    }
}

fn key_of(call: &Call, caching: &Caching, body: &[u8]) -> [u8; 32] {
    let route = &call.route;
    let client = route.keyed.as_ref().map(|keyed| (&keyed.client.name, &keyed.terms.plan));
    let backend: Vec<String> = route.api.backend.iter().flat_map(|backend| backend.urls()).collect();
    let login =
        route.api.backend.as_ref().and_then(|backend| backend.basic.as_ref()).map_or(&[][..], |it| it.as_bytes());
    let steps: Vec<_> = route.steps().into_iter().flatten().map(|step| hex::encode(step.digest)).collect();
    let certificate =
        tls_certificate(&call.request, call.settings()).and_then(|it| it.to_der().ok()).unwrap_or_default();
    let target = (call.method(), &route.rest, query_in_key(call, caching), call.peer.tls);
    let address = caching.is_clients.then_some(call.peer.address);
    let head = format!("{:?}", (&route.api.name, backend, steps, client, &call.identity, address, target));
    let mut parts = vec![head.as_bytes(), headers::host(&call.request).unwrap_or_default(), login, &certificate, body];
    add_headers(&mut parts, call.request.headers().iter().filter(|(name, _)| !NOT_IN_KEY.contains(&name.as_str())));
    add_headers(&mut parts, call.headers.iter().filter(|(name, value)| !is_left_out(name, value, call)));
    call.gateway.services.node.root_key().mac(&parts)
}

/// The query as it came has a token that a policy may have taken out since.
fn query_in_key<'c>(call: &'c Call, caching: &Caching) -> Vec<&'c str> {
    let sent = call.request.query_string();
    if !caching.ignores_query || caching.is_clients || !call.route.api.publication.may_ignore_query {
        return [sent].into_iter().chain(call.route.query.as_deref()).collect();
    }
    let passed_on: HashSet<&str> = call.query().split('&').collect();
    let is_always_in_key = |field: &str| {
        query::parameters(field).any(|(name, _)| ALWAYS_IN_KEY.iter().any(|it| query::is_read_as(&name, it)))
    };
    sent.split('&')
        .filter(|field| !field.is_empty() && (!passed_on.contains(field) || is_always_in_key(field)))
        .collect()
}

/// No name is empty, so an empty part ends the list.
fn add_headers<'h>(parts: &mut Vec<&'h [u8]>, headers: impl Iterator<Item = (&'h HeaderName, &'h HeaderValue)>) {
    let mut headers: Vec<_> = headers.collect();
    headers.sort_by_key(|(name, _)| name.as_str());
    parts.extend(headers.into_iter().flat_map(|(name, value)| [name.as_ref(), value.as_bytes()]));
    parts.push(&[]);
}

/// Of the headers for the backend. Whatever a policy has put into one is in the key, unless it is a new request id.
fn is_left_out(name: &HeaderName, value: &HeaderValue, call: &Call) -> bool {
    let is_untouched = || match name.as_str() {
        "x-forwarded-for" => *value == call.peer.address.to_string(),
        _ => call.request.headers().get_all(name).any(|sent| sent == value),
    };
    call.request_ids.contains(value) || NOT_IN_KEY.contains(&name.as_str()) && is_untouched()
}

fn may_be_kept(headers: &HeaderMap, call: &Call) -> bool {
    let words = |name| {
        let values = headers.get_all(name).map(|value| value.to_str().unwrap_or("*"));
        values.flat_map(|value| value.split([',', '='])).map(|word| word.trim().to_ascii_lowercase())
    };
    let is_outside_key = |name: String| {
        name == "*"
            || NOT_IN_KEY.contains(&&*name)
            || call.headers.get_all(name).any(|it| call.request_ids.contains(it))
    };
    !headers.contains_key(header::SET_COOKIE)
        && !words(header::CACHE_CONTROL).any(|word| ["private", "no-store", "no-cache", "*"].contains(&&*word))
        && !words(header::VARY).any(is_outside_key)
}

/// Passes the chunks on as they come, and gives `done` a copy if they all came and were not too many.
fn copying(mut chunks: Chunks, length: Option<u64>, limit: usize, done: impl FnOnce(Bytes) + 'static) -> Chunks {
    let mut copy = Some((BytesMut::new(), done));
    let next = move |context: &mut std::task::Context| {
        let chunk = std::task::ready!(chunks.poll_next_unpin(context));
        match (&chunk, &mut copy) {
            (Some(Ok(chunk)), Some((bytes, _))) if bytes.len() + chunk.len() <= limit => bytes.extend_from_slice(chunk),
            (Some(_), _) => copy = None,
            (None, _) => {}
        }
        if let Some((bytes, done)) = copy.take_if(|(bytes, _)| chunk.is_none() || length == Some(bytes.len() as u64)) {
            done(Bytes::copy_from_slice(&bytes));
        }
        Poll::Ready(chunk)
    };
    stream::poll_fn(next).boxed_local()
}
