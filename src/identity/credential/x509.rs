//! X.509 certificates, pinned to an account.

use openssl::x509::X509;

use super::{Credential, CredentialContext, CredentialHandler, Verdict};
use crate::base::pem::read_certificates;
use crate::keys::{fingerprint, validity};

/// Enrols and takes a certificate as PEM. A certificate is public: whoever presents one must already have seen
/// the proof of its key, as a TLS handshake gives.
pub(super) struct Certificate;

impl CredentialHandler for Certificate {
    fn kind(&self) -> &str {
        super::X509
    }

    fn enrol(&self, credential: &Credential, _: &CredentialContext) -> Result<String, String> {
        let certificate = leaf(credential.secret()).ok_or("an x509 credential must be a certificate as PEM")?;
        fingerprint(&certificate).map_err(|error| error.to_string())
    }

    fn verify(&self, presented: &str, stored: Option<&str>, context: &CredentialContext) -> Verdict {
        let pinned =
            leaf(presented).filter(|certificate| fingerprint(certificate).is_ok_and(|found| Some(&*found) == stored));
        match pinned.and_then(|certificate| validity(&certificate).ok()) {
            Some((_, until)) if until < context.now => Verdict::RightButExpired,
            Some((from, _)) if from <= context.now => Verdict::Right,
            _ => Verdict::Wrong,
        }
    }
}

pub(super) fn leaf(pem: &str) -> Option<X509> {
    read_certificates(pem.as_bytes()).ok()?.into_iter().next()
}
