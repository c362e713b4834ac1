//! HTTP Digest (RFC 7616), for applications that issue the challenge themselves and so own the nonce.

use std::collections::HashMap;
use std::sync::LazyLock;

use openssl::hash::{MessageDigest, hash};
use regex::Regex;

use super::{Credential, CredentialContext, CredentialHandler, Verdict};
use crate::identity::fold;
use crate::keys::same;

/// Enrols a password, with the Digest realm as its label. Takes the request's method, a space, and its
/// `Authorization` header.
pub(super) struct Digest;

impl CredentialHandler for Digest {
    fn kind(&self) -> &str {
        "digest"
    }

    fn enrol(&self, credential: &Credential, context: &CredentialContext) -> Result<String, String> {
        if credential.label.is_empty() {
            return Err("a digest credential needs the Digest realm as its label".into());
        }
        context.policy.admit(credential.secret(), context.login)?;
        let ha1 = |digest| hex_digest(digest, &[context.login, &credential.label, credential.secret()]);
        let both = ha1(MessageDigest::md5()).zip(ha1(MessageDigest::sha256())).ok_or("OpenSSL has no MD5")?;
        Ok(format!("{} {} {}", both.0, both.1, credential.label))
    }

    fn verify(&self, presented: &str, stored: Option<&str>, context: &CredentialContext) -> Verdict {
        if is_right(presented, stored.unwrap_or("0 0 0"), context.login) == Some(true) {
            Verdict::Right
        } else {
            Verdict::Wrong
        }
    }
}

fn is_right(presented: &str, stored: &str, login: &str) -> Option<bool> {
    let (method, header) = presented.split_once(' ')?;
    let fields = fields(header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("digest"))?.1)?;
    let field = |name: &str| fields.get(name).map(String::as_str);
    let [md5, sha256, realm] = stored.splitn(3, ' ').collect::<Vec<_>>().try_into().ok()?;
    let (digest, ha1) = match field("algorithm").unwrap_or("MD5").to_ascii_uppercase().as_str() {
        "MD5" => (MessageDigest::md5(), md5),
        "SHA-256" => (MessageDigest::sha256(), sha256),
        _ => return None,
    };
    let ha2 = hex_digest(digest, &[method, field("uri")?])?;
    let expected = match field("qop") {
        Some("auth") => hex_digest(digest, &[ha1, field("nonce")?, field("nc")?, field("cnonce")?, "auth", &ha2])?,
        None => hex_digest(digest, &[ha1, field("nonce")?, &ha2])?,
        Some(_) => return None,
    };
    let answered = same(expected.as_bytes(), field("response")?.to_ascii_lowercase().as_bytes());
    Some(answered && field("realm")? == realm && fold(field("username")?) == fold(login))
}

/// None if a field is repeated, since the application might check the other nonce.
fn fields(list: &str) -> Option<HashMap<String, String>> {
    static FIELD: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r#"([A-Za-z-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,"]+))"#).ok());
    let mut fields = HashMap::new();
    for found in FIELD.as_ref()?.captures_iter(list) {
        let value = found.get(2).or(found.get(3))?.as_str();
        let unescaped = value.split(r"\\").map(|part| part.replace('\\', "")).collect::<Vec<_>>().join(r"\");
        if fields.insert(found.get(1)?.as_str().to_ascii_lowercase(), unescaped).is_some() {
            return None;
        }
    }
    Some(fields)
}

fn hex_digest(digest: MessageDigest, parts: &[&str]) -> Option<String> {
    hash(digest, zeroize::Zeroizing::new(parts.join(":")).as_bytes()).ok().map(hex::encode)
}
