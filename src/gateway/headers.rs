//! Which headers cross the gateway.

use actix_web::HttpRequest;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::base::config::Peer;
use crate::base::http::cookies;
use crate::guard::overrides_method;

/// With all that is not ASCII, this keeps one name from reading as two or as another, also to form decoders.
const ENCODED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'"').add(b'+');

pub(super) const IDENTITY: [&str; 3] = ["x-palisade-user", "x-palisade-roles", "x-palisade-actors"];
/// For a caller who is known only by keys, an STS or attributes that an organization has chosen.
pub(super) const CLAIMED: [&str; 3] =
    ["x-palisade-claimed-user", "x-palisade-claimed-roles", "x-palisade-claimed-actors"];

/// What other proxies say of the caller's address, or of the request as it first came. The gateway sets none of them.
const OF_A_PROXY: [&str; 35] = [
    "cf-connecting-ip",
    "cf-connecting-ipv6",
    "cf-pseudo-ipv4",
    "client-ip",
    "cloudfront-viewer-address",
    "fastly-client-ip",
    "fly-client-ip",
    "forwarded-for",
    "front-end-https",
    "proxy-client-ip",
    "true-client-ip",
    "wl-proxy-client-ip",
    "x-appengine-user-ip",
    "x-azure-clientip",
    "x-azure-socketip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-envoy-external-address",
    "x-envoy-original-path",
    "x-host",
    "x-original-for",
    "x-original-forwarded-for",
    "x-original-host",
    "x-original-method",
    "x-original-proto",
    "x-original-remote-addr",
    "x-original-uri",
    "x-originating-ip",
    "x-proxyuser-ip",
    "x-remote-addr",
    "x-remote-ip",
    "x-rewrite-uri",
    "x-scheme",
    "x-true-client-ip",
    "x-url-scheme",
];

type Header = (HeaderName, HeaderValue);

/// Whom a token names.
pub(super) struct Caller<'a> {
    pub(super) name: &'a str,
    pub(super) roles: &'a [String],
    pub(super) actors: &'a [String],
    /// No policy's author has had a say in it.
    pub(super) is_as_a_realm_says: bool,
}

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
pub(super) fn for_backend(request: &HttpRequest, peer: Peer, proxies: &[IpNet]) -> HeaderMap {
    let all = request.headers();
    let listed = request.headers().get_all(header::CONNECTION).map(HeaderValue::as_bytes);
    let theirs = all.iter().filter(|(name, _)| !is_reserved(name)).map(|(name, value)| (name.clone(), value.clone()));
    let mut headers = end_to_end(theirs, listed);
    vouch(&mut headers, request, peer, proxies);
    headers
}

/// Undoes what a policy has changed of the headers that a backend believes, or that rules have been checked against.
pub(super) fn restore(headers: &mut HeaderMap, request: &HttpRequest, peer: Peer, proxies: &[IpNet]) {
    headers.retain(|name, value| !overrides_method(name.as_str()) || request.headers().get(name) == Some(value));
    headers.retain(|name, _| !is_reserved(name));
    vouch(headers, request, peer, proxies);
}

/// A copy of the headers that a backend takes as the gateway's word.
pub(super) fn reserved(headers: &HeaderMap) -> HeaderMap {
    headers.iter().filter(|(name, _)| is_reserved(name)).map(|(name, value)| (name.clone(), value.clone())).collect()
}

pub(super) fn replace_reserved(headers: &mut HeaderMap, reserved: HeaderMap) {
    headers.retain(|name, _| !is_reserved(name));
    for (name, value) in reserved {
        headers.append(name, value);
    }
}

/// NTLM and Negotiate authenticate the connection, and not the request.
pub(super) fn is_for_the_connection(authorization: &[u8]) -> bool {
    let text = authorization.trim_ascii_start();
    let begins = |scheme: &&[u8]| text.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme));
    [&b"ntlm"[..], b"nego", b"kerberos"].iter().any(begins)
}

fn vouch(headers: &mut HeaderMap, request: &HttpRequest, peer: Peer, proxies: &[IpNet]) {
    // HTTP/2 sends each cookie as a header of its own, which HTTP/1.1 does not allow.
    if headers.get_all(header::COOKIE).count() > 1 || cookies::all(headers).any(cookies::is_own) {
        cookies::retain(headers, |cookie| !cookies::is_own(cookie));
    }
    let sender = request.peer_addr().map(|socket| socket.ip().to_canonical());
    if sender.is_some_and(|sender| proxies.iter().any(|network| network.contains(&sender))) {
        for (name, value) in request.headers().iter().filter(|(name, _)| OF_A_PROXY.contains(&name.as_str())) {
            headers.append(name.clone(), value.clone());
        }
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

/// Tells the backend who is calling. `names` are the headers for the name, the roles and the actors.
pub(super) fn identify(headers: &mut HeaderMap, names: [&'static str; 3], caller: &Caller) {
    let encode = |text: &str| utf8_percent_encode(text, ENCODED).to_string();
    let list = |names: &[String]| names.iter().map(|name| encode(name)).collect::<Vec<_>>().join(",");
    let [for_name, for_roles, for_actors] = names;
    set(headers, for_name, encode(caller.name));
    set(headers, for_roles, list(caller.roles));
    if caller.actors.is_empty() {
        headers.remove(for_actors);
    } else {
        set(headers, for_actors, list(caller.actors));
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

/// Whether only the gateway, the operator and a trusted proxy may set it.
///
/// CGI and its heirs read `-`, `_` and `.` in a name as the same character.
pub(super) fn is_reserved(name: &HeaderName) -> bool {
    let mut words = name.as_str().split(|c: char| !c.is_ascii_alphanumeric());
    let words = [words.next(), words.next(), words.next()];
    // Policies and framing go by the usual spelling alone.
    let is_misspelt = matches!(
        words,
        [Some("content"), Some("type" | "length" | "encoding"), None] | [Some("transfer"), Some("encoding"), None]
    ) && !name.as_str().contains('-');
    let folded = || name.as_str().bytes().map(|byte| if byte.is_ascii_alphanumeric() { byte } else { b'-' });
    is_misspelt
        || OF_A_PROXY.iter().any(|listed| listed.len() == name.as_str().len() && folded().eq(listed.bytes()))
        || matches!(
            words,
            [Some("x"), Some("palisade" | "forwarded"), _]
            | [Some("x"), Some("real"), Some("ip")]
            // Some frameworks serve the path in these, and not the one that the policies saw.
            | [Some("x"), Some("original" | "rewrite"), Some("url")]
            | [Some("forwarded" | "host" | "expect"), None, _]
            // CGI makes it HTTP_PROXY, which a backend's own HTTP client obeys.
            | [Some("proxy"), None, _]
        )
}
