//! Letting anyone fetch a SOAP service's description, which a client reads before it has a token.
//!
//! A backend that does not know `?wsdl` ignores it and runs whatever else the request names. So the request may name
//! nothing else: no other path, method, parameter, action or body.

use actix_web::http::Method;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::fields::Pattern;
use super::{Denial, GuardedRequest};
use crate::base::http::Body;

/// Headers with which a GET becomes something else.
const OF_A_CALL: [&str; 3] = ["content-type", "soapaction", "upgrade"];

/// An expression for the paths of the services. `true` stands for the root.
pub(super) fn paths<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Pattern>, D::Error> {
    let source = match Value::deserialize(deserializer)? {
        Value::Bool(switch) => switch.to_string(),
        Value::String(text) => text,
        _ => return Err(serde::de::Error::custom("expected true, false or a regular expression for the path")),
    };
    let source = match source.trim().to_ascii_lowercase().parse() {
        Ok(false) => return Ok(None),
        Ok(true) => "/".to_owned(),
        Err(_) => source,
    };
    Pattern::try_from(source).map(Some).map_err(serde::de::Error::custom)
}

/// Whether the request can only be for the description of a service at one of these paths.
pub(super) fn is_asked_for(request: &GuardedRequest, paths: &Pattern) -> Result<bool, Denial> {
    let has_no_body = match &*request.body {
        Body::None => true,
        Body::Whole(bytes) => bytes.is_empty(),
        Body::Stream(..) => false,
    };
    let has = |name: &&str| request.headers.contains_key(*name) || request.http.headers().contains_key(*name);
    if !names_a_description(request.query) || !has_no_body || OF_A_CALL.iter().any(has) {
        return Ok(false);
    }
    for reading in request.paths.readings().filter(|reading| !reading.only_if_named) {
        if ![Method::GET, Method::HEAD].contains(reading.method) || !paths.matches(reading.path)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The query is taken as it is spelled, since a backend may decode it otherwise than we would.
fn names_a_description(query: &str) -> bool {
    let (name, document) = query.split_once('=').unwrap_or((query, ""));
    match (name, document) {
        ("wsdl" | "WSDL" | "singleWsdl", "") => true,
        ("wsdl" | "xsd", document) => is_an_import(document),
        _ => false,
    }
}

/// Like `1`, `xsd0` or `types/order.xsd`. Some backends read a file of this name.
fn is_an_import(name: &str) -> bool {
    let is_plain = |segment: &str| {
        segment.starts_with(|first: char| first.is_ascii_alphanumeric())
            && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    let is_no_other_file = !name.contains(['.', '/']) || name.ends_with(".xsd") || name.ends_with(".wsdl");
    name.split('/').all(is_plain) && is_no_other_file
}
