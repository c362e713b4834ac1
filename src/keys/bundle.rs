//! Reading a private key with its certificates, from PEM, DER, PKCS#12 or JKS.

use std::path::Path;

use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::SslConnectorBuilder;
use openssl::x509::X509;
use zeroize::Zeroizing;

use super::{JavaStore, pkcs12, private};
use crate::base::input::read_small_file;
use crate::base::pem::{self, Kind, Part, read_certificate_file};
use crate::base::text::quoted;

/// A private key, its certificate, and the other certificates that came with them.
pub(crate) struct Bundle {
    pub(crate) key: PKey<Private>,
    pub(crate) certificate: X509,
    pub(crate) chain: Vec<X509>,
}

/// Where a key is, and what opens it.
pub(crate) struct KeyFile<'a> {
    pub(crate) path: &'a Path,
    /// A second file, for a key that comes without its certificate.
    pub(crate) certificates: Option<&'a Path>,
    pub(crate) password: &'a str,
    /// JKS can give a key a password of its own.
    pub(crate) key_password: Option<&'a str>,
    pub(crate) choice: Choice<'a>,
}

/// Which key to take.
#[derive(Clone, Copy)]
pub(crate) enum Choice<'a> {
    /// The only one, or the one of the second file's certificate.
    Evident,
    Alias(&'a str),
    /// Where there is no way to name one.
    First,
}

/// A key before one has been chosen.
struct Candidate {
    alias: String,
    certificate: Option<X509>,
}

impl Bundle {
    /// Makes a TLS client show the key and certificates in a file.
    pub(crate) fn present_file(path: &Path, password: &str, tls: &mut SslConnectorBuilder) -> Result<(), String> {
        let bundle =
            KeyFile { path, certificates: None, password, key_password: None, choice: Choice::First }.read()?;
        let present = || {
            tls.set_certificate(&bundle.certificate)?;
            tls.set_private_key(&bundle.key)?;
            bundle.chain.into_iter().try_for_each(|certificate| tls.add_extra_chain_cert(certificate))
        };
        present().map_err(|error| format!("{}: {error}", path.display()))
    }
}

impl KeyFile<'_> {
    /// An error begins with the file that is at fault.
    pub(crate) fn read(&self) -> Result<Bundle, String> {
        let bytes = Zeroizing::new(read_small_file(self.path)?);
        let given = self.certificates.map(read_certificate_file).transpose()?.unwrap_or_default();
        let path = self.path.display();
        let (key, own) = self.open(&bytes, &given).map_err(|problem| format!("{path}: {problem}"))?;
        if let Some(file) = self.certificates.filter(|_| certificate_of(&key, &given).is_none()) {
            return Err(format!("{}: no certificate for this private key, of {path}, is in it", file.display()));
        }
        // A renewed certificate replaces the one that is stored with the key.
        let mut chain = [given, own].concat();
        let lacking = || format!("{path}: no certificate for this private key is in it");
        let certificate = certificate_of(&key, &chain).ok_or_else(lacking)?;
        chain.retain(|other| !is_for(other, &key));
        Ok(Bundle { key, certificate, chain })
    }

    /// The chosen key, and the file's certificates.
    fn open(&self, bytes: &[u8], given: &[X509]) -> Result<(PKey<Private>, Vec<X509>), String> {
        if self.password.contains('\0') {
            return Err("the password holds a NUL character".into());
        }
        let parts = pem::parts(bytes)?;
        if let Some(store) = parts.iter().find(|part| part.kind == Kind::Jks) {
            return self.open_jks(store, given);
        }
        if self.key_password.is_some() {
            return Err("only in a JKS store does a key have a password of its own".into());
        }
        let mut keys = Vec::new();
        let mut certificates = pem::certificates_among(&parts)?;
        for part in &parts {
            if part.kind == Kind::Pkcs12 {
                let contents = pkcs12::read(&part.bytes, self.password)?;
                if contents.keys.is_empty() {
                    return Err("the PKCS#12 file holds no private key".into());
                }
                keys.extend(contents.keys);
                certificates.extend(contents.certificates.into_iter().map(|(_, certificate)| certificate));
            }
            let key = private::open(part, self.password).transpose()?;
            let is_new = |key: &PKey<Private>| !keys.iter().any(|(_, known)| key.public_eq(known));
            let key = key.filter(is_new);
            keys.extend(key.map(|key| (None, key)));
        }
        if keys.is_empty() {
            return Err(format!("there is no private key in it{}", pem::what_instead(&parts)));
        }
        let all = [given, &certificates].concat();
        let (_, key) = keys.remove(self.choose(&candidates(&keys, &all), given)?);
        // Those of the other keys are no part of this one's chain.
        certificates.retain(|it| is_for(it, &key) || !keys.iter().any(|(_, other)| is_for(it, other)));
        Ok((key, certificates))
    }

    fn open_jks(&self, part: &Part, given: &[X509]) -> Result<(PKey<Private>, Vec<X509>), String> {
        let store = JavaStore::read(&part.bytes, self.password)?;
        let candidate = |alias: &str| Candidate { alias: alias.into(), certificate: store.certificate(alias).ok() };
        let mut candidates = Vec::from_iter(store.key_aliases().map(candidate));
        if candidates.is_empty() {
            return Err("there is no private key in it, only certificates".into());
        }
        let chosen = candidates.remove(self.choose(&candidates, given)?);
        let Bundle { key, certificate, chain } =
            store.key(&chosen.alias, self.key_password.unwrap_or(self.password))?;
        Ok((key, [vec![certificate], chain].concat()))
    }

    /// A position among `candidates`, of which there is at least one.
    fn choose(&self, candidates: &[Candidate], given: &[X509]) -> Result<usize, String> {
        let listed = || Vec::from_iter(candidates.iter().map(Candidate::described)).join(", ");
        let has_given = |(_, candidate): &(usize, &Candidate)| {
            let key = candidate.certificate.as_ref().and_then(|certificate| certificate.public_key().ok());
            key.is_some_and(|key| given.iter().any(|it| it.public_key().is_ok_and(|its| its.public_eq(&key))))
        };
        let fitting = Vec::from_iter(candidates.iter().enumerate().filter(has_given));
        match (self.choice, &fitting[..]) {
            (Choice::Alias(alias), _) => {
                let found = candidates.iter().position(|it| it.alias.to_lowercase() == alias.to_lowercase());
                found.ok_or_else(|| format!("no key in it has the alias {}; it has {}", quoted(alias), listed()))
            }
            _ if candidates.len() == 1 => Ok(0),
            (Choice::First, _) => {
                tracing::warn!("{} has several keys, and the first is used: {}", self.path.display(), listed());
                Ok(0)
            }
            (Choice::Evident, [(position, _)]) => Ok(*position),
            (Choice::Evident, _) => {
                Err(format!("it has {} keys; say which with --alias: {}", candidates.len(), listed()))
            }
        }
    }
}

impl Candidate {
    fn described(&self) -> String {
        let name = self.certificate.as_ref().and_then(|it| it.subject_name().entries_by_nid(Nid::COMMONNAME).next());
        match name.and_then(|name| name.data().to_string().ok()) {
            Some(name) => format!("{} (for {})", quoted(&self.alias), quoted(&name)),
            None => quoted(&self.alias),
        }
    }
}

/// Unless each key has an alias of its own, they are numbered.
fn candidates(keys: &[(Option<String>, PKey<Private>)], certificates: &[X509]) -> Vec<Candidate> {
    let distinct: std::collections::HashSet<_> =
        keys.iter().filter_map(|(alias, _)| alias.as_deref()).map(str::to_lowercase).collect();
    let candidate = |(number, (alias, key)): (usize, &(Option<String>, PKey<Private>))| Candidate {
        alias: alias.clone().filter(|_| distinct.len() == keys.len()).unwrap_or_else(|| number.to_string()),
        certificate: certificate_of(key, certificates),
    };
    (1..).zip(keys).map(candidate).collect()
}

pub(super) fn is_for(certificate: &X509, key: &PKey<Private>) -> bool {
    certificate.public_key().is_ok_and(|public| public.public_eq(key))
}

fn certificate_of(key: &PKey<Private>, certificates: &[X509]) -> Option<X509> {
    certificates.iter().find(|certificate| is_for(certificate, key)).cloned()
}
