//! The proof key that a request asks for, and agreeing on a symmetric one.

use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use zeroize::Zeroizing;

use super::request::Parameters;
use super::{Code, Fault, Trust, spelling};
use crate::base::text::{from_base64, quoted};
use crate::claims::ProofKey;
use crate::keys::{hmac, random_bytes};
use crate::xml::Element;

type Secret = Zeroizing<Vec<u8>>;

pub(crate) enum KeyRequest<'e, 'a> {
    Bearer,
    Symmetric(SymmetricRequest),
    /// With its `UseKey`.
    Public(Option<&'e Element<'a>>),
}

pub(crate) struct SymmetricRequest {
    bytes: usize,
    entropy: Option<Secret>,
}

/// How the caller learns a symmetric key.
pub(crate) enum KeyDelivery {
    Key(Secret),
    /// Our entropy, from which with its own the caller computes the key.
    Entropy(Secret),
}

impl<'e, 'a> KeyRequest<'e, 'a> {
    pub(super) fn read(parameters: &Parameters<'e, 'a>) -> Result<Self, Fault> {
        let use_key = parameters.find("UseKey")?;
        let Some(uri) = parameters.value("KeyType")? else {
            return Ok(use_key.map_or(Self::Bearer, |_| Self::Public(use_key)));
        };
        let is = |ending| Trust::means(uri, ending);
        if is("Bearer") || is("NoProofKey") || spelling::is_like(uri, Trust::Feb2005.bearer_key_type()) {
            Ok(Self::Bearer)
        } else if is("PublicKey") || is("Asymmetric") {
            Ok(Self::Public(use_key))
        } else if is("SymmetricKey") || is("Symmetric") {
            SymmetricRequest::read(parameters).map(Self::Symmetric)
        } else {
            Err(Code::BadRequest
                .because(format!("the KeyType {} is not Bearer, SymmetricKey or PublicKey", quoted(uri))))
        }
    }
}

impl SymmetricRequest {
    fn read(parameters: &Parameters) -> Result<Self, Fault> {
        let refusal = |reason: &str| Code::BadRequest.because(reason);
        let bits = parameters.value("KeySize")?.map_or(Some(256), |text| text.parse::<usize>().ok());
        let bits = bits.filter(|bits| (128..=512).contains(bits) && bits % 8 == 0);
        let bits =
            bits.ok_or_else(|| refusal("the KeySize of a SymmetricKey must be 128 to 512 bits, in whole bytes"))?;
        if parameters.value("ComputedKeyAlgorithm")?.is_some_and(|uri| !Trust::means(uri, "CK/PSHA1")) {
            return Err(refusal("the only ComputedKeyAlgorithm is PSHA1"));
        }
        let entropy = parameters.find("Entropy")?.map(|entropy| {
            let secret = entropy.only_child().ok().filter(|child| child.is(&entropy.namespace, "BinarySecret"));
            let bytes = secret.and_then(|secret| from_base64(secret.text().ok()?)).map(Zeroizing::new);
            let bytes = bytes.filter(|bytes| (1..=1024).contains(&bytes.len()));
            bytes.ok_or_else(|| refusal("Entropy must hold one BinarySecret of up to 1024 bytes, in base64"))
        });
        Ok(Self { bytes: bits / 8, entropy: entropy.transpose()? })
    }

    /// Our entropy is as long as the key, so the key is strong whatever the caller's is.
    pub(crate) fn agree(&self) -> Result<(ProofKey, KeyDelivery), ErrorStack> {
        let ours = random_bytes(self.bytes)?;
        Ok(match &self.entropy {
            Some(theirs) => (ProofKey::Secret(p_sha1(theirs, &ours, self.bytes)?), KeyDelivery::Entropy(ours)),
            None => (ProofKey::Secret(ours.clone()), KeyDelivery::Key(ours)),
        })
    }
}

/// The expansion function of TLS 1.0 (RFC 2246, section 5). OpenSSL's HMAC does the work.
pub(super) fn p_sha1(secret: &[u8], seed: &[u8], length: usize) -> Result<Secret, ErrorStack> {
    let mut key = Zeroizing::new(Vec::with_capacity(length + 20));
    let mut chained = seed.to_vec();
    while key.len() < length {
        chained = hmac(MessageDigest::sha1(), secret, &chained)?;
        key.extend(hmac(MessageDigest::sha1(), secret, &[&chained, seed].concat())?);
    }
    key.truncate(length);
    Ok(key)
}
