//! The JWK sets in which issuers publish their keys.

use serde_json::Value;

use super::TrustedIssuer;
use crate::base::text;
use crate::keys::from_jwk;

impl TrustedIssuer {
    /// The signing keys of a JWK set, as PEM. With an `id`, only the key that has it.
    pub(crate) fn keys_in_jwks(file: &[u8], id: Option<&str>) -> Result<Vec<String>, String> {
        Self::first_keys_in_jwks(file, id, usize::MAX)
    }

    /// The same of the first `most` signing keys. The others are not read, which would take long for thousands.
    pub(crate) fn first_keys_in_jwks(file: &[u8], id: Option<&str>, most: usize) -> Result<Vec<String>, String> {
        let text = text::decode(file, None).map_err(|error| error.to_string())?;
        let set: Value = crate::base::input::json(&*text).map_err(|error| format!("it is not JSON: {error}"))?;
        let listed = set.get("keys").and_then(Value::as_array).ok_or("it has no list named keys")?;
        let signing = listed.iter().filter(|key| key.get("use").is_none_or(|purpose| purpose == "sig"));
        let signing = signing.filter(|key| id.is_none_or(|id| key.get("kid").is_some_and(|its| its == id)));
        let pem = signing.take(most).filter_map(|key| String::from_utf8(from_jwk(key)?.public_key_to_pem().ok()?).ok());
        Some(pem.collect::<Vec<_>>())
            .filter(|keys| !keys.is_empty())
            .ok_or("it has no RSA, P-256 or P-384 signing key".into())
    }
}
