//! The signatures in a Security header: whose key made each, and whether it covers enough.

use openssl::x509::X509;

use super::signer::{certificate_name, named_among, unavailable};
use super::soap::is_addressing;
use super::uri::WSU;
use super::{Code, Envelope, Fault, Security};
use crate::authn::SignatureMark;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::text::quoted;
use crate::claims::ProofKey;
use crate::keys::{PublicKey, sha256};
use crate::xml::{self, DSIG, Element, SignatureError, SignedParts, VerifyingKey};

/// A signed message is remembered against replay for as long as it counts, so its sender cannot choose that freely.
const LONGEST_LIFE: Period = Period::from_secs(600);

/// A key that has signed this message.
pub(crate) struct Proof {
    /// The `Id` of the signature, by which `UseKey` can name it.
    pub(crate) id: Option<String>,
    pub(crate) key: ProofKey,
    pub(crate) mark: SignatureMark,
    pub(crate) covers_body: bool,
    /// Set if it uses SHA-1 or a short key, which the server does not allow everybody. This is the answer unless that
    /// is allowed for this signer.
    pub(crate) refusal_as_weak: Option<Fault>,
}

/// What a signature must cover besides the Timestamp, so that it cannot have been made for someone else.
#[derive(Clone, Copy)]
pub(crate) enum Binding<'r> {
    /// The Body, or a `To` with one of these URLs. Nothing more with a secret, which only we and its party know.
    Addresses(&'r [String]),
    /// The Body. A secret may instead sign the Timestamp and nothing else, which is good only over TLS.
    Body,
}

/// What signatures are checked against.
pub(crate) struct Recipient<'r> {
    pub(crate) binding: Binding<'r>,
    /// The certificates of accounts that the message names without holding them.
    pub(crate) pinned: &'r [X509],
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
    ///
    /// The caller must look at each `refusal_as_weak`.
    pub(crate) fn verify(&self, envelope: &Envelope, recipient: &Recipient) -> Result<Vec<Proof>, Fault> {
        let signatures = self.parts.iter().filter(|part| part.is(DSIG, "Signature"));
        signatures.map(|signature| self.verify_one(signature, envelope, recipient)).collect()
    }

    fn verify_one(&self, signature: &Element, envelope: &Envelope, recipient: &Recipient) -> Result<Proof, Fault> {
        let (timestamp, end) = self.signed_life(recipient)?;
        let holder = signature.required(DSIG, "KeyInfo")?;
        let check = |key| Checked::of(signature, envelope, key, recipient.settings);
        let Checked { key, signed, identity, refusal_as_weak } = match self.key_in(holder, recipient.key_of_token) {
            Ok(key) => check(key)?,
            Err(fault) if certificate_name(holder).is_none() => return Err(fault),
            // Why it fails is not told, since that would show whether an account has that certificate.
            Err(_) => {
                let mut candidates = named_among(holder, recipient.pinned).into_iter();
                candidates.find_map(|key| check(key).ok()).ok_or_else(|| unavailable(holder))?
            }
        };
        if !signed.cover(timestamp) {
            return Err(Code::InvalidSecurity.because("the signature must cover the Timestamp"));
        }
        let covers_body = signed.cover(envelope.body);
        check_binding(&signed, covers_body, &key, recipient.binding)?;
        let mark = SignatureMark {
            digest: sha256(&[signed.digest(), identity].concat()),
            until: end,
            message_id: envelope
                .message_id()
                .filter(|_| !covers_body && signed.named("MessageID").next().is_none())
                .map(str::to_owned),
        };
        Ok(Proof { id: signature.attribute("Id").map(str::to_owned), key, mark, covers_body, refusal_as_weak })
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

/// A signature that is right.
struct Checked {
    key: ProofKey,
    signed: SignedParts,
    /// Of the key.
    identity: [u8; 32],
    refusal_as_weak: Option<Fault>,
}

impl Checked {
    fn of(signature: &Element, envelope: &Envelope, key: ProofKey, settings: &Settings) -> Result<Self, Fault> {
        let unusable = |problem| Code::InvalidSecurityToken.because(problem);
        let failed = |error: SignatureError| Code::FailedCheck.because(error.to_string());
        let allowed = settings.insecure_allow_sha1;
        let mut refusal_as_weak = None;
        let (verifying, identity) = load(&key, allowed).or_else(|problem| {
            refusal_as_weak = Some(unusable(problem));
            load(&key, true).map_err(unusable)
        })?;
        let verify =
            |allow_sha1| xml::verify_message(envelope.root, signature, &verifying, allow_sha1, &settings.limits);
        let signed = match verify(allowed) {
            Err(error @ SignatureError::Sha1) => {
                refusal_as_weak.get_or_insert(failed(error));
                verify(true)
            }
            other => other,
        };
        Ok(Self { signed: signed.map_err(failed)?, key, identity, refusal_as_weak })
    }
}

/// A signature over a Timestamp alone could have been made for any service, which could then bring it here.
/// That does not hold for a secret, which only we and the token's party know; and WCF signs no more with one.
fn check_binding(signed: &SignedParts, covers_body: bool, key: &ProofKey, binding: Binding) -> Result<(), Fault> {
    let is_secret = matches!(key, ProofKey::Secret(_));
    let refuse = |reason: &str| Err(Code::InvalidSecurity.because(reason));
    // The signed one has been moved aside. What else is signed must not make up for that.
    if !covers_body && signed.named("Body").next().is_some() {
        return refuse("the signature is for another Body; it must cover the Body or the To header");
    }
    let addresses = match binding {
        Binding::Addresses(addresses) => addresses,
        Binding::Body if covers_body || (is_secret && signed.count() == 1) => return Ok(()),
        Binding::Body => return refuse("the signature must cover the Body"),
    };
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
    if signed_for.is_empty() && !is_secret && !covers_body {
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
