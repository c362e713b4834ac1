//! Older namespaces and misspelt URIs that real clients send, where the meaning is plain.

use super::uri::{ADDRESSING, ADDRESSING_2004, POLICY, POLICY_15, TRUST_14, WSU};
use crate::claims::Format;

pub(super) const ADDRESSING_VERSIONS: [&str; 4] = [
    ADDRESSING,
    ADDRESSING_2004,
    "http://schemas.xmlsoap.org/ws/2004/03/addressing",
    "http://schemas.xmlsoap.org/ws/2003/03/addressing",
];

const POLICY_VERSIONS: [&str; 4] =
    [POLICY, POLICY_15, "http://schemas.xmlsoap.org/ws/2002/12/policy", "http://www.w3.org/2006/07/ws-policy"];

/// The drafts of WS-Security, which WSE 1.0 and Axis 1 use.
const SECURITY_DRAFTS: [&str; 4] = [
    "http://schemas.xmlsoap.org/ws/2002/04/secext",
    "http://schemas.xmlsoap.org/ws/2002/07/secext",
    "http://schemas.xmlsoap.org/ws/2002/12/secext",
    "http://schemas.xmlsoap.org/ws/2003/06/secext",
];

const UTILITY_VERSIONS: [&str; 3] =
    [WSU, "http://schemas.xmlsoap.org/ws/2002/07/utility", "http://schemas.xmlsoap.org/ws/2003/06/utility"];

/// What may stand before the ending of a URI of WS-Trust, besides the namespaces of its two versions.
pub(super) const TRUST_PREFIXES: [&str; 4] = [
    TRUST_14,
    "http://schemas.xmlsoap.org/ws/2004/04/security/trust",
    // WIF's own constants, which code written for it sends by mistake.
    "http://schemas.microsoft.com/idfx/requesttype",
    "http://schemas.microsoft.com/idfx/keytype",
];

/// With whether each is nearer to the long spelling of the token profile, which is then echoed.
const TOKEN_TYPES: [(&str, Format, bool); 13] = [
    ("urn:ietf:params:oauth:token-type:saml2", Format::Saml2, false),
    ("urn:ietf:params:oauth:token-type:saml1", Format::Saml11, false),
    ("http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.0#SAMLV1.1", Format::Saml11, true),
    ("http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.0#SAMLV2.0", Format::Saml2, true),
    ("http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-2.0#SAMLV2.0", Format::Saml2, true),
    ("http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-saml-token-profile-1.0#SAMLV1.1", Format::Saml11, true),
    ("http://schemas.microsoft.com/ws/2006/05/identitymodel/tokens/Saml", Format::Saml11, false),
    ("urn:oasis:names:tc:SAML:1.1:assertion", Format::Saml11, false),
    ("urn:oasis:names:tc:SAML:1.0:assertion#Assertion", Format::Saml11, false),
    ("urn:oasis:names:tc:SAML:2.0:assertion#Assertion", Format::Saml2, false),
    ("http://openid.net/specs/jwt/1.0", Format::Jwt, false),
    ("urn:ietf:params:oauth:token-type:jwt#", Format::Jwt, false),
    ("JWT", Format::Jwt, false),
];

/// Whether `sent` is the URI `known`, but for case, `https`, a last slash, or `wstrust` as WS-Trust 1.3 itself misprints it.
pub(super) fn is_like(sent: &str, known: &str) -> bool {
    sent == known || plain(sent) == plain(known)
}

/// What follows `prefix` and a slash, in lower case.
pub(super) fn after(sent: &str, prefix: &str) -> Option<String> {
    Some(plain(sent).strip_prefix(&plain(prefix))?.strip_prefix('/')?.to_owned())
}

pub(super) fn is_policy(namespace: &str) -> bool {
    POLICY_VERSIONS.iter().any(|known| is_like(namespace, known))
}

pub(super) fn is_security_draft(namespace: &str) -> bool {
    SECURITY_DRAFTS.contains(&namespace)
}

pub(super) fn is_utility(namespace: &str) -> bool {
    UTILITY_VERSIONS.contains(&namespace)
}

pub(super) fn is_anonymous(address: &str) -> bool {
    let mut endings = ADDRESSING_VERSIONS.iter().filter_map(|version| after(address, version));
    endings.any(|ending| ending == "anonymous" || ending == "role/anonymous")
}

/// Clients put every namespace of WS-Security before it, or a prefix, or nothing.
pub(super) fn is_password_text(kind: &str) -> bool {
    kind.is_empty() || kind.rsplit(['#', ':']).next().is_some_and(|name| name.eq_ignore_ascii_case("PasswordText"))
}

pub(super) fn token_type(uri: &str) -> Option<(Format, bool)> {
    TOKEN_TYPES.iter().find(|(known, ..)| is_like(uri, known)).map(|(_, format, long)| (*format, *long))
}

fn plain(uri: &str) -> String {
    let uri = uri.trim().trim_end_matches('/').to_ascii_lowercase();
    uri.replacen("https://", "http://", 1).replacen("/wstrust/", "/ws-trust/", 1)
}
