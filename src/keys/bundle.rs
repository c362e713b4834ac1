//! Reading a private key with its certificates, from PEM or PKCS#12.

use std::sync::LazyLock;

use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use openssl::provider::Provider;
use openssl::x509::X509;
use zeroize::Zeroizing;

use crate::base::pem::{read_certificates, tidy_pem};

/// Older Java and Windows protect PKCS#12 files with RC2, which OpenSSL 3 has only in this provider.
static LEGACY: LazyLock<Option<Provider>> = LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

/// A private key, its certificate, and the other certificates that came with them.
pub(crate) struct Bundle {
    pub(crate) key: PKey<Private>,
    pub(crate) certificate: X509,
    pub(crate) chain: Vec<X509>,
}

impl Bundle {
    /// Makes a TLS client show the key and certificates in a file.
    pub(crate) fn present_file(
        file: &std::path::Path,
        password: &str,
        tls: &mut openssl::ssl::SslConnectorBuilder,
    ) -> Result<(), String> {
        let present = |bundle: Self| {
            tls.set_certificate(&bundle.certificate)?;
            tls.set_private_key(&bundle.key)?;
            bundle.chain.into_iter().try_for_each(|certificate| tls.add_extra_chain_cert(certificate))
        };
        let bundle = Self::read(&zeroize::Zeroizing::new(crate::base::input::read_small_file(file)?), None, password);
        let presented = bundle.map(present).and_then(|outcome| outcome.map_err(|error| error.to_string()));
        presented.map_err(|problem| format!("{}: {problem}", file.display()))
    }

    /// `certificates` is a second file, for a key that comes without its certificate.
    pub(crate) fn read(file: &[u8], certificates: Option<&[u8]>, password: &str) -> Result<Self, String> {
        if password.contains('\0') {
            return Err("the password holds a NUL character".into());
        }
        let (key, mut chain) = match Pkcs12::from_der(file) {
            Ok(archive) => from_pkcs12(&archive, password)?,
            Err(_) => (from_pem(file, password)?, read_certificates(file).unwrap_or_default()),
        };
        chain.extend(certificates.map(read_certificates).transpose()?.into_iter().flatten());
        let own = chain.iter().position(|certificate| certificate.public_key().is_ok_and(|its| its.public_eq(&key)));
        let certificate = chain.remove(own.ok_or("no certificate for this private key was given")?);
        Ok(Self { key, certificate, chain })
    }
}

fn from_pkcs12(archive: &Pkcs12, password: &str) -> Result<(PKey<Private>, Vec<X509>), String> {
    let opened = archive.parse2(password).or_else(|_| {
        LazyLock::force(&LEGACY);
        archive.parse2(password)
    });
    let parts = opened.map_err(|_| "the PKCS#12 file cannot be opened: its password is missing or wrong")?;
    let key = parts.pkey.ok_or("the PKCS#12 file holds no private key")?;
    Ok((key, parts.cert.into_iter().chain(parts.ca.into_iter().flatten()).collect()))
}

fn from_pem(file: &[u8], password: &str) -> Result<PKey<Private>, String> {
    if file.starts_with(&[0xfe, 0xed, 0xfe, 0xed]) {
        return Err("it is a Java keystore; convert it with keytool -importkeystore -deststoretype PKCS12".into());
    }
    let pem = Zeroizing::new(tidy_pem(file).unwrap_or_default());
    PKey::private_key_from_pem_passphrase(pem.as_bytes(), password.as_bytes()).map_err(|_| {
        match pem.contains("ENCRYPTED") {
            true => "the private key is encrypted, and its password is missing or wrong".into(),
            false => "there is no private key in it (PEM or PKCS#12)".into(),
        }
    })
}
