//! Which headers cross the gateway.

use actix_web::HttpRequest;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::config::Peer;
use crate::guard::overrides_method;
use crate::http::cookies;

/// With all that is not ASCII, this keeps one name from reading as two or as another, also to form decoders.
const ENCODED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'"').add(b'+');

type Header = (HeaderName, HeaderValue);

/// Each side of the gateway is framed anew.
fn is_of_the_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "content-length"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// The caller's headers, less those that a backend takes as the gateway's word.
pub(super) fn for_backend(request: &HttpRequest, peer: Peer) -> HeaderMap {
    let (all, listed) = (request.headers(), request.headers().get_all(header::CONNECTION).map(HeaderValue::as_bytes));
    let theirs = all.iter().filter(|(name, _)| !is_ours(name)).map(|(name, value)| (name.clone(), value.clone()));
    let mut headers = end_to_end(theirs, listed);
    vouch(&mut headers, request, peer);
    headers
}

/// Undoes what a policy has changed of the headers that a backend believes, or that rules have been checked against.
pub(super) fn restore(headers: &mut HeaderMap, request: &HttpRequest, peer: Peer) {
    headers.retain(|name, value| !overrides_method(name.as_str()) || request.headers().get(name) == Some(value));
    headers.retain(|name, _| !is_ours(name));
    vouch(headers, request, peer);
}

fn vouch(headers: &mut HeaderMap, request: &HttpRequest, peer: Peer) {
    // HTTP/2 sends each cookie as a header of its own, which HTTP/1.1 does not allow.
    if headers.get_all(header::COOKIE).count() > 1 || cookies::all(headers).any(cookies::is_own) {
        cookies::retain(headers, |cookie| !cookies::is_own(cookie));
    }
    set(headers, "x-forwarded-for", peer.address.to_string());
    set(headers, "x-forwarded-proto", if peer.tls { "https" } else { "http" });
    if let Some(host) = host(request) {
        set(headers, "x-forwarded-host", host);
    }
}

pub(super) fn host(request: &HttpRequest) -> Option<&[u8]> {
    let host = request.headers().get(header::HOST).map(HeaderValue::as_bytes);
    host.or(request.uri().authority().map(|authority| authority.as_str().as_bytes()))
}

/// No other protocol is upgraded to: after `h2c`, the requests inside would pass no policy.
pub(super) fn asks_for_websocket(request: &HttpRequest) -> bool {
    let is_websocket = |protocol: &HeaderValue| protocol.as_bytes().eq_ignore_ascii_case(b"websocket");
    request.method() == Method::GET
        && request.head().upgrade()
        && request.headers().get(header::UPGRADE).is_some_and(is_websocket)
}

/// A policy may have added one.
pub(super) fn drop_framing(headers: &mut HeaderMap) {
    if headers.keys().any(is_of_the_hop) {
        headers.retain(|name, _| !is_of_the_hop(name));
    }
}

/// Text as the value of a header. Only what a header cannot hold, or would lose, is encoded.
pub(super) fn text_value(text: &str) -> HeaderValue {
    const UNSAFE: &AsciiSet = &CONTROLS.add(b'%');
    const WITH_SPACES: &AsciiSet = &UNSAFE.add(b' ');
    let encoded = utf8_percent_encode(text, if text.trim() == text { UNSAFE } else { WITH_SPACES }).to_string();
    HeaderValue::from_str(&encoded).unwrap_or(HeaderValue::from_static(""))
}

/// The backend's headers, less any that would set one of our cookies. `listed` are the values of `Connection`.
pub(super) fn for_caller<'h>(all: impl Iterator<Item = Header>, listed: impl Iterator<Item = &'h [u8]>) -> HeaderMap {
    end_to_end(all.filter(|(name, value)| name != header::SET_COOKIE || !cookies::is_own(value.as_bytes())), listed)
}

/// Tells the backend who is calling.
pub(super) fn identify(headers: &mut HeaderMap, name: &str, roles: &[String], actors: &[String]) {
    let encode = |text: &str| utf8_percent_encode(text, ENCODED).to_string();
    let list = |names: &[String]| names.iter().map(|name| encode(name)).collect::<Vec<_>>().join(",");
    set(headers, "x-palisade-user", encode(name));
    set(headers, "x-palisade-roles", list(roles));
    if !actors.is_empty() {
        set(headers, "x-palisade-actors", list(actors));
    } else {
        headers.remove("x-palisade-actors");
    }
}

fn end_to_end<'h>(all: impl Iterator<Item = Header>, listed: impl Iterator<Item = &'h [u8]>) -> HeaderMap {
    let listed = listed.flat_map(|value| value.split(|byte| *byte == b',')).map(<[u8]>::trim_ascii);
    let listed: Vec<&[u8]> = listed.filter(|name| !name.eq_ignore_ascii_case(b"keep-alive")).collect();
    let is_listed = |name: &HeaderName| listed.iter().any(|it| it.eq_ignore_ascii_case(name.as_str().as_bytes()));
    // With room for those that the gateway adds.
    let mut kept = HeaderMap::with_capacity(14);
    all.filter(|(name, _)| !is_of_the_hop(name) && !is_listed(name)).for_each(|(name, value)| kept.append(name, value));
    kept
}

/// Sets a header whose value is known to be allowed in one.
pub(super) fn set(headers: &mut HeaderMap, name: &'static str, value: impl AsRef<[u8]>) {
    if let Ok(value) = HeaderValue::from_bytes(value.as_ref()) {
        headers.insert(HeaderName::from_static(name), value);
    }
}

/// CGI and its heirs read `-`, `_` and `.` in a name as the same character.
fn is_ours(name: &HeaderName) -> bool {
    let mut words = name.as_str().split(|c: char| !c.is_ascii_alphanumeric());
    matches!(
        [words.next(), words.next(), words.next()],
        [Some("x"), Some("palisade" | "forwarded"), _]
            | [Some("x"), Some("real"), Some("ip")]
            // Some frameworks serve the path in these, and not the one that the policies saw.
            | [Some("x"), Some("original" | "rewrite"), Some("url")]
            | [Some("forwarded" | "host" | "expect"), None, _]
    )
}
