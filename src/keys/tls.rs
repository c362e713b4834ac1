//! The listeners' TLS certificate.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SniError, SslAcceptor, SslAcceptorBuilder, SslMethod, SslRef};
use openssl::x509::X509;
use openssl::x509::extension::{ExtendedKeyUsage, SubjectAlternativeName};

use super::bundle::is_for;
use super::certificate::self_signed;
use super::{files, private};
use crate::base::clock::Timestamp;
use crate::base::config::Settings;
use crate::base::pem::{self, Kind, read_certificate_file};
use crate::db::{Error, Result};

/// The file with the listeners' certificate chain.
pub(crate) fn certificate_file(settings: &Settings) -> PathBuf {
    settings.home.join(settings.tls.certificate.as_deref().unwrap_or(Path::new("keys/tls.crt")))
}

/// The listeners' certificate chain and key, which can be read again while they serve.
#[derive(Clone)]
pub(crate) struct ServerCertificate(Arc<RwLock<(Vec<X509>, PKey<Private>)>>);

impl ServerCertificate {
    /// If none is configured or present, a self-signed one is made.
    pub(crate) fn open(settings: &Settings, now: Timestamp) -> Result<Self> {
        if settings.tls.certificate.is_none() && !certificate_file(settings).exists() {
            generate(&certificate_file(settings), &key_file(settings), now)?;
        }
        Ok(Self(Arc::new(Self::read(settings)?.into())))
    }

    pub(crate) fn read(settings: &Settings) -> Result<(Vec<X509>, PKey<Private>)> {
        let chain_file = certificate_file(settings);
        let key_file = key_file(settings);
        let mut chain = certificates_in(&chain_file)?;
        let key = private_key(&key_file)?;
        // Some authorities deliver the chain with the root first.
        chain.sort_by_cached_key(|certificate| !is_for(certificate, &key));
        // OpenSSL has its own objections, such as to a short key, and must raise them before a handshake does.
        let mut trial = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
        chain.iter().take(1).try_for_each(|own| trial.set_certificate(own))?;
        chain.iter().skip(1).try_for_each(|above| trial.add_extra_chain_cert(above.clone()))?;
        let mismatch = format!("{} is not the key of {}", key_file.display(), chain_file.display());
        trial.set_private_key(&key).and_then(|()| trial.check_private_key()).map_err(|_| Error::Invalid(mismatch))?;
        Ok((chain, key))
    }

    /// After an error the old one stays.
    pub(crate) fn reload(&self, settings: &Settings, now: Timestamp) -> Result<()> {
        let (chain, key) = Self::read(settings)?;
        for certificate in &chain {
            let (start, end) = super::validity(certificate)?;
            if !(start..end).contains(&now) {
                let file = certificate_file(settings);
                return Err(Error::Invalid(format!(
                    "a certificate in {} is valid only from {start} to {end}",
                    file.display()
                )));
            }
        }
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = (chain, key);
        Ok(())
    }

    pub(crate) fn chain(&self) -> Vec<X509> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).0.clone()
    }

    pub(crate) fn acceptor(&self) -> Result<SslAcceptorBuilder> {
        let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
        let current = self.clone();
        // OpenSSL calls it in every handshake, also in one that names no server.
        acceptor.set_servername_callback(move |ssl, _| current.present(ssl).map_err(|_| SniError::ALERT_FATAL));
        Ok(acceptor)
    }

    fn present(&self, ssl: &mut SslRef) -> Result<()> {
        // A handshake that is retried comes here twice.
        if ssl.certificate().is_some() {
            return Ok(());
        }
        let (chain, key) = &*self.0.read().unwrap_or_else(PoisonError::into_inner);
        chain.iter().take(1).try_for_each(|own| ssl.set_certificate(own))?;
        ssl.set_private_key(key)?;
        Ok(chain.iter().skip(1).try_for_each(|above| ssl.add_chain_cert(above.clone()))?)
    }
}

fn key_file(settings: &Settings) -> PathBuf {
    settings.home.join(settings.tls.key.as_deref().unwrap_or(Path::new("keys/tls.key")))
}

pub(crate) fn certificates_in(file: &Path) -> Result<Vec<X509>> {
    read_certificate_file(file).map_err(Error::Invalid)
}

fn private_key(file: &Path) -> Result<PKey<Private>> {
    let invalid = |problem: String| Error::Invalid(problem).within(file.display());
    let parts = pem::parts(&files::read_secret(file)?).map_err(invalid)?;
    let first = parts.iter().find_map(|part| Some((part.kind, private::open(part, "")?)));
    match first {
        Some((Kind::EncryptedKey, Err(_))) => {
            Err(invalid("it must hold an unencrypted private key; openssl pkey takes the password off".into()))
        }
        Some((_, key)) => key.map_err(invalid),
        None => Err(invalid(format!("there is no private key in it{}", pem::what_instead(&parts)))),
    }
}

fn generate(certificate_file: &Path, key_file: &Path, now: Timestamp) -> Result<()> {
    if !key_file.exists() {
        let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
        files::create(key_file, &zeroize::Zeroizing::new(key.private_key_to_pem_pkcs8()?), 0o600)?;
    }
    // Apple's clients refuse a server certificate that is valid for longer than 825 days.
    let certificate = self_signed(&private_key(key_file)?, "localhost", now, 820, |builder| {
        let mut names = SubjectAlternativeName::new();
        let names = names.dns("localhost").ip("127.0.0.1").ip("::1").build(&builder.x509v3_context(None, None))?;
        builder.append_extension(names)?;
        builder.append_extension(ExtendedKeyUsage::new().server_auth().build()?)
    })?;
    files::create(certificate_file, &certificate.to_pem()?, 0o644)
}
