//! The signatures in a Security header: whose key made each, and whether it covers enough.

use openssl::bn::BigNum;
use openssl::hash::MessageDigest;
use openssl::x509::X509;

use super::soap::{describe, is_addressing};
use super::uri::{WSSE, WSU, X509_TOKEN};
use super::{Code, Envelope, Fault, Security};
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::text::{from_base64, quoted};
use crate::claims::ProofKey;
use crate::keys::{PublicKey, sha256};
use crate::xml::{self, DSIG, Element, SignedParts, VerifyingKey};

/// A signed message is remembered against replay for as long as it counts, so its sender cannot choose that freely.
const LONGEST_LIFE: Period = Period::from_secs(600);

/// A key that has signed this message.
pub(crate) struct Proof {
    /// The `Id` of the signature, by which `UseKey` can name it.
    pub(crate) id: Option<String>,
    pub(crate) key: ProofKey,
    /// What a replay of it would have too, and until when that must be remembered.
    pub(crate) mark: ([u8; 32], Timestamp),
}

/// What signatures are checked against.
pub(crate) struct Recipient<'r> {
    /// The URLs of the endpoint. With none, a `To` counts for nothing, and the Body must be signed.
    pub(crate) addresses: &'r [String],
    /// The proof key of the token with an ID.
    pub(crate) key_of_token: &'r dyn Fn(&str) -> Option<ProofKey>,
    pub(crate) settings: &'r Settings,
    pub(crate) now: Timestamp,
}

impl Security<'_, '_> {
    pub(crate) fn is_signed(&self) -> bool {
        self.parts.iter().any(|part| part.is(DSIG, "Signature"))
    }

    /// Verifies every signature. One that is wrong or covers too little fails the message.
    pub(crate) fn verify(&self, envelope: &Envelope, recipient: &Recipient) -> Result<Vec<Proof>, Fault> {
        let Settings { insecure_allow_sha1: allow_sha1, limits, .. } = recipient.settings;
        let verify = |signature: &Element| {
            let (timestamp, end) = self.signed_life(recipient)?;
            let key = self.key_in(signature.required(DSIG, "KeyInfo")?, recipient.key_of_token)?;
            let (verifying, identity) =
                load(&key, *allow_sha1).map_err(|problem| Code::InvalidSecurityToken.because(problem))?;
            let signed = xml::verify_message(envelope.root, signature, &verifying, *allow_sha1, limits)
                .map_err(|error| Code::FailedCheck.because(error.to_string()))?;
            if !signed.cover(timestamp) {
                return Err(Code::InvalidSecurity.because("the signature must cover the Timestamp"));
            }
            check_binding(&signed, envelope, &key, recipient.addresses)?;
            let mark = (sha256(&[signed.digest(), identity].concat()), end);
            Ok(Proof { id: signature.attribute("Id").map(str::to_owned), key, mark })
        };
        self.parts.iter().filter(|part| part.is(DSIG, "Signature")).map(verify).collect()
    }

    /// The key that a `KeyInfo` or a `UseKey` holds or refers to.
    pub(crate) fn key_in(
        &self,
        holder: &Element,
        key_of_token: &dyn Fn(&str) -> Option<ProofKey>,
    ) -> Result<ProofKey, Fault> {
        let certificate = |token: &Element| ProofKey::certificate(token.text().ok()?).filter(|_| is_certificate(token));
        let by_id = |id: &str| {
            let id = id.strip_prefix('#').unwrap_or(id);
            let token = self.parts.iter().find(|part| part.attribute_in(WSU, "Id") == Some(id));
            token.and_then(certificate).or_else(|| key_of_token(id))
        };
        let in_header = |is_it: &dyn Fn(&X509) -> Option<bool>| {
            let mut all = self.parts.iter().filter_map(certificate);
            all.find(|key| matches!(key, ProofKey::Certificate(candidate) if is_it(candidate) == Some(true)))
        };
        let by_digest = |digest: Vec<u8>| {
            let has_key_id = |it: &X509| it.subject_key_id().is_some_and(|id| id.as_slice() == digest);
            in_header(&|it| Some(has_key_id(it) || *it.digest(MessageDigest::sha1()).ok()? == digest))
        };
        // A reference only picks the key to try. The signature then shows whether it was the right one.
        let resolve = |inner: &Element| match (inner.name, inner.value().ok()?) {
            ("Reference", _) => by_id(inner.attribute("URI")?),
            ("X509SerialNumber", serial) => {
                let serial = BigNum::from_dec_str(Some(serial).filter(|digits| digits.len() <= 80)?).ok()?;
                in_header(&|it| Some(it.serial_number().to_bn().ok()? == serial))
            }
            ("KeyIdentifier", id) if !is_certificate(inner) => by_id(id).or_else(|| by_digest(from_base64(id)?)),
            _ => certificate(inner),
        };
        let is_reference = |inner: &&Element| {
            ["BinarySecurityToken", "Reference", "KeyIdentifier"].iter().any(|name| inner.is(WSSE, name))
                || inner.is(DSIG, "X509SerialNumber")
        };
        ProofKey::read(holder)?.or_else(|| resolve(holder.descendants().find(is_reference)?)).ok_or_else(|| {
            let reason =
                format!("{} must hold a certificate or key, or refer to a token in the message", describe(holder));
            Code::SecurityTokenUnavailable.because(reason)
        })
    }

    /// The Timestamp, and the time from which the message is refused as too old.
    fn signed_life(&self, recipient: &Recipient) -> Result<(&Element<'_>, Timestamp), Fault> {
        let needed = || Code::InvalidSecurity.because("a signed message needs a Timestamp with Created");
        let timestamp = self.parts.iter().find(|part| part.is(WSU, "Timestamp")).ok_or_else(needed)?;
        let (created, expires) = super::security::read_times(timestamp)?;
        let end = expires.into_iter().fold(created.ok_or_else(needed)? + LONGEST_LIFE, Timestamp::min);
        let end = end + recipient.settings.tokens.clock_skew;
        if recipient.now >= end {
            return Err(Code::MessageExpired.because(format!("a signed message counts for at most {LONGEST_LIFE}")));
        }
        Ok((timestamp, end))
    }
}

/// A signature over a Timestamp alone could have been made for any service, which could then bring it here.
/// That does not hold for a secret, which only we and the token's party know; and WCF signs no more with one.
fn check_binding(signed: &SignedParts, envelope: &Envelope, key: &ProofKey, addresses: &[String]) -> Result<(), Fault> {
    if addresses.is_empty() {
        let refusal = || Code::InvalidSecurity.because("the signature must cover the Body");
        return signed.cover(envelope.body).then_some(()).ok_or_else(refusal);
    }
    // From the signed bytes, since a To for another service could have been moved out of sight.
    let signed_for: Vec<Element> = signed.named("To").filter(is_addressing).collect();
    for to in &signed_for {
        let to = to.value()?;
        if !addresses.iter().any(|ours| ours == to) {
            let ours = addresses.first().map_or("", String::as_str);
            return Err(
                Code::InvalidSecurity.because(format!("the message was signed for {}, and this is {ours}", quoted(to)))
            );
        }
    }
    if signed_for.is_empty() && !matches!(key, ProofKey::Secret(_)) && !signed.cover(envelope.body) {
        return Err(Code::InvalidSecurity.because("the signature must cover the Body or the To header"));
    }
    Ok(())
}

/// The key for the verifier, and a digest that is the same however the message spells the key.
fn load(key: &ProofKey, allow_weak: bool) -> Result<(VerifyingKey, [u8; 32]), String> {
    if let ProofKey::Secret(secret) = key {
        return Ok((VerifyingKey::secret(secret)?, sha256(secret)));
    }
    let public = key.public().ok_or("the signing key cannot be read")?;
    let spelled = crate::keys::to_jwk(&public).ok_or("the signing key must be RSA, P-256 or P-384")?;
    Ok((PublicKey::new(&public, allow_weak)?.xml, sha256(spelled.to_string().as_bytes())))
}

pub(super) fn is_certificate(token: &Element) -> bool {
    token.attribute("ValueType").map(str::trim) == Some(X509_TOKEN)
}
