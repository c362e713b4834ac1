//! `Claims`, in the dialects of Information Cards and of WS-Federation.

use super::soap::describe;
use super::spelling::is_like;
use super::{Code, Fault};
use crate::base::text::{parse_bool, quoted};
use crate::claims::RequestedClaim;
use crate::xml::Element;

/// Each dialect, and the namespace of its elements.
const DIALECTS: [(&str, &str); 3] = [
    ("http://schemas.xmlsoap.org/ws/2005/05/identity", "http://schemas.xmlsoap.org/ws/2005/05/identity"),
    (
        "http://docs.oasis-open.org/wsfed/authorization/200706/authclaims",
        "http://docs.oasis-open.org/wsfed/authorization/200706",
    ),
    (
        "http://schemas.xmlsoap.org/ws/2006/12/authorization/authclaims",
        "http://schemas.xmlsoap.org/ws/2006/12/authorization",
    ),
];

const MOST_CLAIMS: usize = 256;

pub(super) fn read_claims(claims: &Element) -> Result<Vec<RequestedClaim>, Fault> {
    let [(usual, _), ..] = DIALECTS;
    let dialect =
        claims.attribute("Dialect").or(claims.attribute_in(&claims.namespace, "Dialect")).map_or(usual, str::trim);
    let unknown =
        || Code::BadRequest.because(format!("the Claims dialect {} is not supported; use {usual}", quoted(dialect)));
    // WCF writes the elements of one dialect under another's name, and they all mean the same.
    let is_known = |uri: &str| DIALECTS.iter().any(|(name, namespace)| is_like(uri, name) || is_like(uri, namespace));
    if !is_known(dialect) {
        return Err(unknown());
    }
    if claims.children.len() > MOST_CLAIMS {
        return Err(Code::InvalidRequest.because(format!("at most {MOST_CLAIMS} claims can be asked for")));
    }
    let read = |claim: &Element| {
        if !is_known(&claim.namespace) || !["ClaimType", "ClaimValue"].contains(&claim.name) {
            return Err(Code::BadRequest.because(format!("{} is not a claim of this dialect", describe(claim))));
        }
        let optional = claim.attribute("Optional").map_or(Ok(false), parse_bool);
        Ok(RequestedClaim {
            name: claim.required_attribute("Uri")?.trim().into(),
            optional: optional.map_err(|problem| Code::InvalidRequest.because(format!("Optional: {problem}")))?,
            value: wanted_value(claim)?,
        })
    };
    claims.children.iter().map(read).collect()
}

/// None for any value, which WCF writes as an empty one. It is found in any namespace, so that none is passed over.
fn wanted_value(claim: &Element) -> Result<Option<String>, Fault> {
    let is_known = |child: &&Element| ["Value", "DisplayName", "DisplayValue", "Description"].contains(&child.name);
    if let Some(condition) = claim.children.iter().find(|child| !is_known(child)) {
        return Err(Code::BadRequest.because(format!("{} in a claim is not supported", describe(condition))));
    }
    let Some(value) = claim.children.iter().find(|child| child.name == "Value") else { return Ok(None) };
    Ok(claim.optional_value(&value.namespace, "Value")?.filter(|value| !value.is_empty()).map(str::to_owned))
}
