//! The keys and certificate authorities by which another issuer's signature is believed.

use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509StoreContext};

use super::Rejection;
use super::unwrap::{UnverifiedToken, unwrapped};
use super::verify::{SignedClaims, offered_certificates};
use crate::base::clock::Timestamp;
use crate::base::config::Settings;
use crate::keys::PublicKey;

pub(crate) struct TrustAnchors {
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) authorities: Vec<X509>,
    /// The common name that a certificate from an authority must have.
    pub(crate) signer: Option<String>,
    /// For the signature of a token by such a certificate. The chain must do without.
    pub(crate) allow_sha1: bool,
}

impl TrustAnchors {
    /// Checks the signature, and nothing else.
    pub(crate) fn verify(
        &self,
        presented: &str,
        now: Timestamp,
        settings: &Settings,
    ) -> Result<SignedClaims, Rejection> {
        let text = unwrapped(presented, &settings.limits)?;
        self.verify_parsed(&UnverifiedToken::of(&text, &settings.limits)?, now, settings)
    }

    pub(crate) fn verify_parsed(
        &self,
        token: &UnverifiedToken,
        now: Timestamp,
        settings: &Settings,
    ) -> Result<SignedClaims, Rejection> {
        let offered = if self.authorities.is_empty() { Vec::new() } else { offered_certificates(token)? };
        let certified = offered.first().filter(|_| self.vouches_for(&offered, now).unwrap_or(false));
        let certified = certified.and_then(|signer| PublicKey::of(signer, self.allow_sha1).ok());
        let keys: Vec<&PublicKey> = self.keys.iter().chain(&certified).collect();
        SignedClaims::parsed(token, &keys, settings)
    }

    /// Whether the first certificate has the signer's name, and the others lead from it to an authority.
    fn vouches_for(&self, chain: &[X509], now: Timestamp) -> Result<bool, ErrorStack> {
        let (Some((first, others)), Some(signer)) = (chain.split_first(), &self.signer) else { return Ok(false) };
        let names = first.subject_name().entries_by_nid(Nid::COMMONNAME);
        if !names.map(|name| name.data().to_string().ok()).eq([Some(signer.clone())]) {
            return Ok(false);
        }
        let mut store = X509StoreBuilder::new()?;
        let mut time = X509VerifyParam::new()?;
        let mut untrusted = Stack::new()?;
        self.authorities.iter().try_for_each(|authority| store.add_cert(authority.clone()))?;
        others.iter().take(8).try_for_each(|other| untrusted.push(other.clone()))?;
        time.set_time(now.seconds());
        // No SHA-1, and no RSA below 2048 bits.
        time.set_auth_level(2);
        // The authority may be an issuing one, below a root that vouches for more.
        time.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        store.set_param(&time)?;
        X509StoreContext::new()?.init(&store.build(), first, &untrusted, |context| context.verify_cert())
    }
}
