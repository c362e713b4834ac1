//! The files in which issuers publish their keys: certificates, SAML or WS-Federation metadata, and JWK sets.

use serde_json::Value;

use super::TrustedIssuer;
use crate::config::Limits;
use crate::keys::{from_jwk, read_certificates, to_pem};
use crate::text::{self, quoted};
use crate::xml::{self, DSIG, Element};

const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";

impl TrustedIssuer {
    /// Each certificate in a file, as PEM.
    pub(crate) fn certificates_in(file: &[u8]) -> Result<Vec<String>, String> {
        read_certificates(file)?.iter().map(|found| to_pem(found).map_err(|error| error.to_string())).collect()
    }

    /// The signing keys of a JWK set, as PEM.
    pub(crate) fn keys_in_jwks(file: &[u8]) -> Result<Vec<String>, String> {
        let text = text::decode(file, None).map_err(|error| error.to_string())?;
        let set: Value = serde_json::from_str(&text).map_err(|error| format!("it is not JSON: {error}"))?;
        let listed = set.get("keys").and_then(Value::as_array).ok_or("it has no list named keys")?;
        let signing = listed.iter().filter(|key| key.get("use").is_none_or(|purpose| purpose == "sig"));
        let pem = signing.filter_map(|key| String::from_utf8(from_jwk(key)?.public_key_to_pem().ok()?).ok());
        Some(pem.collect::<Vec<_>>())
            .filter(|keys| !keys.is_empty())
            .ok_or("it has no RSA, P-256 or P-384 signing key".into())
    }

    /// The ID and the signing certificates of the one issuer in metadata, or of the one with the ID `wanted`.
    pub(crate) fn in_metadata(
        file: &[u8],
        wanted: Option<&str>,
        limits: &Limits,
    ) -> Result<(String, Vec<String>), String> {
        let text = xml::decode(file, None).map_err(|error| error.to_string())?;
        let root = xml::parse(&text, limits).map_err(|error| error.to_string())?;
        let entities = root.descendants().filter(|element| element.is(METADATA, "EntityDescriptor"));
        let issuers = entities.filter_map(|entity| Some((entity.attribute("entityID")?, signing_certificates(entity))));
        let mut issuers = issuers.filter(|(id, keys)| !keys.is_empty() && wanted.is_none_or(|wanted| wanted == *id));
        match (issuers.next(), issuers.next()) {
            (Some((id, certificates)), None) => {
                let pem = certificates.into_iter().map(|base64| Self::certificates_in(base64.as_bytes()));
                let mut pem = pem.collect::<Result<Vec<_>, _>>()?.concat();
                pem.sort();
                pem.dedup();
                Ok((id.into(), pem))
            }
            (Some(_), Some(_)) => Err("it describes several issuers; name one with --id".into()),
            (None, _) => Err(format!(
                "it describes no issuer{} with a signing certificate",
                wanted.map(|id| format!(" {}", quoted(id))).unwrap_or_default()
            )),
        }
    }
}

/// Those of its roles as identity provider or STS. Its keys as a service provider sign no tokens.
fn signing_certificates<'e>(entity: &'e Element) -> Vec<&'e str> {
    let is_sts = |role: &Element| {
        let kind = role.attribute_in("http://www.w3.org/2001/XMLSchema-instance", "type");
        role.is(METADATA, "RoleDescriptor") && kind.is_some_and(|kind| kind.ends_with("SecurityTokenServiceType"))
    };
    let roles = entity.children.iter().filter(|role| role.is(METADATA, "IDPSSODescriptor") || is_sts(role));
    let keys = roles.flat_map(|role| role.all(METADATA, "KeyDescriptor"));
    let signing = keys.filter(|key| key.attribute("use").is_none_or(|purpose| purpose == "signing"));
    signing.filter_map(|key| key.descendants().find(|inner| inner.is(DSIG, "X509Certificate"))?.text().ok()).collect()
}
