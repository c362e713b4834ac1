//! `Claims`, in the dialects of Information Cards and of WS-Federation.

use super::soap::describe;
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
    let (_, namespace) = DIALECTS.into_iter().find(|(known, _)| *known == dialect).ok_or_else(unknown)?;
    if claims.children.len() > MOST_CLAIMS {
        return Err(Code::InvalidRequest.because(format!("at most {MOST_CLAIMS} claims can be asked for")));
    }
    let read = |claim: &Element| {
        if !claim.is(namespace, "ClaimType") && !claim.is(namespace, "ClaimValue") {
            return Err(Code::BadRequest.because(format!("{} is not a claim of this dialect", describe(claim))));
        }
        let optional = claim.attribute("Optional").map_or(Ok(false), parse_bool);
        Ok(RequestedClaim {
            name: claim.required_attribute("Uri")?.trim().into(),
            optional: optional.map_err(|problem| Code::InvalidRequest.because(format!("Optional: {problem}")))?,
            value: claim.optional_value(namespace, "Value")?.map(str::to_owned),
        })
    };
    claims.children.iter().map(read).collect()
}
