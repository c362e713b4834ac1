//! Which headers cross the gateway.

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};

use crate::config::Peer;

/// Each side of the gateway is framed anew.
const OF_THE_HOP: [&str; 10] = [
    "connection",
    "content-length",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// The caller's headers, less those that a backend takes as the gateway's word.
pub(super) fn for_backend(request: &HttpRequest, peer: Peer) -> HeaderMap {
    let mut headers = end_to_end(request.headers());
    headers.retain(|name, _| !is_ours(name.as_str()) && ![header::HOST, header::EXPECT].contains(name));
    // HTTP/2 sends each cookie as a header of its own, which HTTP/1.1 does not allow.
    if headers.get_all(header::COOKIE).count() > 1 {
        let cookies: Vec<&[u8]> = request.headers().get_all(header::COOKIE).map(HeaderValue::as_bytes).collect();
        set(&mut headers, "cookie", cookies.join(&b"; "[..]));
    }
    set(&mut headers, "x-forwarded-for", peer.address.to_string());
    set(&mut headers, "x-forwarded-proto", if peer.tls { "https" } else { "http" });
    let host = request.headers().get(header::HOST).map(HeaderValue::as_bytes);
    if let Some(host) = host.or(request.uri().authority().map(|authority| authority.as_str().as_bytes())) {
        set(&mut headers, "x-forwarded-host", host);
    }
    headers
}

pub(super) fn end_to_end(headers: &HeaderMap) -> HeaderMap {
    let listed = headers.get_all(header::CONNECTION).flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    let listed: Vec<HeaderName> = listed.filter_map(|name| HeaderName::from_bytes(name.trim_ascii()).ok()).collect();
    let mut kept = headers.clone();
    kept.retain(|name, _| !OF_THE_HOP.contains(&name.as_str()) && !listed.contains(name));
    kept
}

/// Sets a header whose value is known to be allowed in one.
pub(super) fn set(headers: &mut HeaderMap, name: &'static str, value: impl AsRef<[u8]>) {
    if let Ok(value) = HeaderValue::from_bytes(value.as_ref()) {
        headers.insert(HeaderName::from_static(name), value);
    }
}

/// CGI and its heirs read `-`, `_` and `.` in a name as the same character.
fn is_ours(name: &str) -> bool {
    let mut words = name.split(|c: char| !c.is_ascii_alphanumeric());
    matches!(
        [words.next(), words.next(), words.next()],
        [Some("x"), Some("palisade" | "forwarded"), _]
            | [Some("x"), Some("real"), Some("ip")]
            | [Some("forwarded"), None, _]
    )
}
