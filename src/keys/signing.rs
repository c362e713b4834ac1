//! A realm's signing keys.

use std::sync::{Mutex, PoisonError};

use diesel::prelude::*;
use openssl::error::ErrorStack;
use openssl::md::Md;
use openssl::pkey::{PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Rsa;
use openssl::x509::X509;
use openssl::x509::extension::KeyUsage;
use serde::Serialize;
use zeroize::Zeroizing;

use super::certificate::self_signed;
use super::{SecretKey, expiry, fingerprint};
use crate::clock::Timestamp;
use crate::db::tables::signing_keys;
use crate::db::{Connection, Error, Result};
use crate::text::to_base64;
use crate::xml::{Signer, VerifyingKey};

/// A private key and its certificate.
pub(crate) struct SigningKey {
    /// The certificate's SHA-256.
    pub(crate) id: String,
    pub(crate) certificate: X509,
    pub(crate) verifying: VerifyingKey,
    certificate_base64: String,
    private: PKey<Private>,
    signs_from: Timestamp,
    /// Idle signing contexts. Setting one up takes OpenSSL 3 several look-ups.
    contexts: Mutex<Vec<PkeyCtx<Private>>>,
}

/// The public side of a signing key.
#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct KeyInfo {
    /// The certificate's SHA-256.
    pub(crate) id: String,
    pub(crate) signs_from: Timestamp,
    pub(crate) expires_at: Timestamp,
    /// The certificate as PEM.
    pub(crate) certificate: String,
}

/// All the signing keys of one realm, oldest first.
pub(crate) struct KeyRing(Vec<SigningKey>);

impl SigningKey {
    /// Makes an RSA-2048 key with a ten-year certificate.
    pub(crate) fn generate(realm: &str, now: Timestamp) -> Result<Self> {
        let private = PKey::from_rsa(Rsa::generate(2048)?)?;
        let certificate = self_signed(&private, &format!("Palisade signing: {realm}"), now, 3650, |builder| {
            builder.append_extension(KeyUsage::new().critical().digital_signature().build()?)
        })?;
        Self::new(private, certificate, now)
    }

    fn new(private: PKey<Private>, certificate: X509, signs_from: Timestamp) -> Result<Self> {
        Ok(Self {
            id: fingerprint(&certificate)?,
            verifying: VerifyingKey::new(&private, false).map_err(Error::Invalid)?,
            certificate_base64: to_base64(certificate.to_der()?),
            certificate,
            private,
            signs_from,
            contexts: Mutex::default(),
        })
    }

    pub(crate) fn store(&self, conn: &mut Connection, root: &SecretKey, realm: &str) -> Result<()> {
        let private = Zeroizing::new(self.private.private_key_to_pkcs8()?);
        let row = (
            signing_keys::realm.eq(realm),
            signing_keys::id.eq(&self.id),
            signing_keys::certificate.eq(&self.certificate_base64),
            signing_keys::sealed_key.eq(root.seal_column(&context(realm, &self.id), &private)?),
            signing_keys::signs_from.eq(self.signs_from.micros()),
        );
        diesel::insert_into(signing_keys::table).values(row).execute(conn)?;
        Ok(())
    }

    pub(crate) fn info(&self) -> Result<KeyInfo> {
        let certificate = String::from_utf8_lossy(&self.certificate.to_pem()?).into_owned();
        let expires_at = expiry(&self.certificate)?;
        Ok(KeyInfo { id: self.id.clone(), signs_from: self.signs_from, expires_at, certificate })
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
        Ok(signature)
    }

    fn certificate_base64(&self) -> &str {
        &self.certificate_base64
    }
}

impl KeyRing {
    pub(crate) fn load(conn: &mut Connection, root: &SecretKey, realm: &str) -> Result<Self> {
        use signing_keys::dsl::{certificate, id, sealed_key, signs_from};
        let query = signing_keys::table.filter(signing_keys::realm.eq(realm)).order(signs_from);
        let rows: Vec<(String, String, String, i64)> =
            query.select((id, certificate, sealed_key, signs_from)).load(conn)?;
        let open = |(key_id, der, sealed, from): (String, String, String, i64)| {
            let private = PKey::private_key_from_pkcs8(&root.open_column(&context(realm, &key_id), &sealed)?)?;
            let der = crate::text::from_base64(&der).unwrap_or_default();
            SigningKey::new(private, X509::from_der(&der)?, Timestamp::from_micros(from))
        };
        rows.into_iter().map(open).collect::<Result<_>>().map(Self)
    }

    /// The key that signs now. A node whose clock is behind a realm's birth uses its first key.
    pub(crate) fn current(&self, now: Timestamp) -> Result<&SigningKey> {
        let started = self.0.iter().rfind(|key| key.signs_from <= now).or(self.0.first());
        started.ok_or_else(|| Error::Unavailable("the realm has no signing key".into()))
    }

    /// The keys whose signatures count.
    pub(crate) fn trusted(&self) -> impl Iterator<Item = &SigningKey> {
        self.0.iter().rev()
    }
}

fn context(realm: &str, id: &str) -> String {
    format!("signing key {id} of {realm}")
}
