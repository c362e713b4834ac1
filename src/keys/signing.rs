//! A private key that signs tokens.

use std::sync::{Mutex, PoisonError};

use openssl::ec::{EcGroup, EcKey};
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::md::Md;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::{Padding, Rsa};
use openssl::x509::X509;
use openssl::x509::extension::KeyUsage;
use zeroize::Zeroizing;

use super::certificate::self_signed;
use super::{PublicKey, fingerprint};
use crate::base::clock::Timestamp;
use crate::base::text::to_base64;
use crate::db::{Error, Result};
use crate::xml::Signer;

/// A kind of key that can be made.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum KeyKind {
    /// RSA, 2048 bits: RS256
    Rsa2048,
    /// RSA, 3072 bits: RS256
    Rsa3072,
    /// RSA, 4096 bits: RS256
    Rsa4096,
    /// The curve P-256: ES256
    P256,
}

/// A private key and its certificate.
pub(crate) struct SigningKey {
    /// The certificate's SHA-256.
    pub(crate) id: String,
    pub(crate) certificate: X509,
    pub(crate) public: PublicKey,
    certificate_base64: String,
    pub(super) private: PKey<Private>,
    /// Idle signing contexts. Setting one up takes OpenSSL 3 several look-ups.
    contexts: Mutex<Vec<PkeyCtx<Private>>>,
}

impl SigningKey {
    /// Makes an RSA-2048 key with a ten-year certificate.
    pub(crate) fn generate(realm: &str, now: Timestamp) -> Result<Self> {
        Self::generate_as(KeyKind::Rsa2048, realm, now)
    }

    pub(crate) fn generate_as(kind: KeyKind, realm: &str, now: Timestamp) -> Result<Self> {
        let private = match kind {
            KeyKind::Rsa2048 => PKey::from_rsa(Rsa::generate(2048)?),
            KeyKind::Rsa3072 => PKey::from_rsa(Rsa::generate(3072)?),
            KeyKind::Rsa4096 => PKey::from_rsa(Rsa::generate(4096)?),
            KeyKind::P256 => PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?),
        }?;
        let certificate = self_signed(&private, &format!("Palisade signing: {realm}"), now, 3650, |builder| {
            let mut usage = KeyUsage::new();
            // Other issuers encrypt proof keys for it.
            if private.id() == Id::RSA {
                usage.key_encipherment();
            }
            builder.append_extension(usage.critical().digital_signature().build()?)
        })?;
        Self::new(private, certificate)
    }

    pub(crate) fn new(private: PKey<Private>, certificate: X509) -> Result<Self> {
        let is_p256 = || private.ec_key().is_ok_and(|key| key.group().curve_name() == Some(Nid::X9_62_PRIME256V1));
        if !(private.id() == Id::RSA && (2048..=4096).contains(&private.bits()) || is_p256()) {
            return Err(Error::Invalid("a signing key must be RSA of 2048 to 4096 bits, or on the curve P-256".into()));
        }
        Ok(Self {
            id: fingerprint(&certificate)?,
            public: PublicKey::of(&certificate, false).map_err(Error::Invalid)?,
            certificate_base64: to_base64(certificate.to_der()?),
            certificate,
            private,
            contexts: Mutex::default(),
        })
    }

    /// Its name in JOSE.
    pub(crate) fn algorithm(&self) -> &'static str {
        if self.is_ecdsa() { "ES256" } else { "RS256" }
    }

    /// The private key, if others can encrypt for it.
    pub(crate) fn for_decryption(&self) -> Option<&PKey<Private>> {
        Some(&self.private).filter(|_| !self.is_ecdsa())
    }

    /// Decrypts a key that was encrypted for this one's certificate by RSA-OAEP.
    pub(crate) fn unwrap_key(&self, wrapped: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let mut context = PkeyCtx::new(&self.private).ok()?;
        let mut key = Zeroizing::new(Vec::new());
        context.decrypt_init().and_then(|()| context.set_rsa_padding(Padding::PKCS1_OAEP)).ok()?;
        context.decrypt_to_vec(wrapped, &mut key).ok().map(|_| key)
    }

    fn new_context(&self) -> Result<PkeyCtx<Private>, ErrorStack> {
        let mut context = PkeyCtx::new(&self.private)?;
        context.sign_init()?;
        context.set_signature_md(Md::sha256())?;
        Ok(context)
    }
}

impl Signer for SigningKey {
    fn sign_digest(&self, digest: &[u8; 32]) -> Result<Vec<u8>, ErrorStack> {
        let idle = || self.contexts.lock().unwrap_or_else(PoisonError::into_inner);
        let reused = idle().pop();
        let mut context = reused.map_or_else(|| self.new_context(), Ok)?;
        let mut signature = Vec::new();
        context.sign_to_vec(digest, &mut signature)?;
        idle().push(context);
        if !self.is_ecdsa() {
            return Ok(signature);
        }
        // XML and JOSE both want the two numbers side by side, not DER.
        let numbers = EcdsaSig::from_der(&signature)?;
        Ok([numbers.r().to_vec_padded(32)?, numbers.s().to_vec_padded(32)?].concat())
    }

    fn is_ecdsa(&self) -> bool {
        self.private.id() == Id::EC
    }

    fn certificate_base64(&self) -> &str {
        &self.certificate_base64
    }
}
