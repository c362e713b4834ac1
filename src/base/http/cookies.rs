//! Cookies, and which of them are Palisade's own.

use actix_web::http::header::{COOKIE, HeaderMap, HeaderValue};

use crate::base::clock::Period;

/// Browsers take a cookie with such a name only from this very host, over a secure connection.
const OWN: &str = "__Host-palisade-";

/// Whether the browser also sends a cookie when another site makes it post here, as SAML's POST binding does.
#[derive(Clone, Copy)]
pub(crate) enum Reach {
    CrossSite,
    SameSite,
}

/// The request's cookies, each as `name=value`.
pub(crate) fn all(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let pairs = headers.get_all(COOKIE).flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

/// The value in a `name=value` pair, without quotes, if the pair has that name.
pub(crate) fn value_of<'p>(pair: &'p [u8], name: &str) -> Option<&'p [u8]> {
    let value = pair.strip_prefix(name.as_bytes())?.strip_prefix(b"=")?;
    Some(value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value))
}

/// Leaves the cookies that pass a test, in one header.
pub(crate) fn retain(headers: &mut HeaderMap, keep: impl Fn(&[u8]) -> bool) {
    let kept = all(headers).filter(|pair| keep(pair)).collect::<Vec<_>>().join(&b"; "[..]);
    headers.remove(COOKIE);
    if let Some(value) = HeaderValue::from_bytes(&kept).ok().filter(|value| !value.is_empty()) {
        headers.insert(COOKIE, value);
    }
}

/// Our cookies, by their names without the prefix, in the order in which the browser got them.
pub(crate) fn own(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    all(headers).filter_map(|pair| std::str::from_utf8(pair).ok()?.strip_prefix(OWN)?.split_once('='))
}

pub(crate) fn find<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    own(headers).find(|(found, value)| *found == name && !value.is_empty()).map(|(_, value)| value)
}

/// The name of the one that holds a browser's sign-in to a realm.
pub(crate) fn of_sign_in(realm: &str) -> String {
    format!("sign-in-{realm}")
}

/// Whether a cookie, or a `Set-Cookie` value, could be taken for one of ours.
pub(crate) fn is_own(cookie: &[u8]) -> bool {
    let pair = cookie.split(|byte| *byte == b';').next().unwrap_or_default();
    // A browser sends a cookie that has no name as its value alone.
    let name = &pair.trim_ascii().strip_prefix(b"=").unwrap_or(pair).trim_ascii();
    name.get(..OWN.len()).is_some_and(|start| start.eq_ignore_ascii_case(OWN.as_bytes()))
}

/// Whether the value of a header holds one of ours anywhere.
pub(crate) fn is_in(value: &HeaderValue) -> bool {
    value.as_bytes().split(|byte| *byte == b';').any(is_own)
}

/// A `Set-Cookie` value. With no `life` it lasts until the browser closes.
pub(crate) fn set(name: &str, value: &str, reach: Reach, life: Option<Period>) -> String {
    let same_site = if matches!(reach, Reach::CrossSite) { "None" } else { "Lax" };
    let life = life.map(|life| format!("; Max-Age={}", life.as_secs())).unwrap_or_default();
    format!("{OWN}{name}={value}; Path=/; Secure; HttpOnly; SameSite={same_site}{life}")
}

pub(crate) fn clear(name: &str) -> String {
    set(name, "", Reach::CrossSite, Some(Period::from_secs(0)))
}
