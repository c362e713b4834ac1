//! Java's key stores, JKS and PKCS#12, whose entries are found by alias.

use std::collections::BTreeMap;

use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::x509::X509;
use p12_keystore::{KeyStoreEntry, Pkcs12ImportPolicy};
use zeroize::Zeroizing;

use super::bundle::is_for;
use super::{Bundle, pkcs12, same};
use crate::base::pem::{self, Kind};
use crate::base::text::quoted;

const WRONG_PASSWORD: &str = "the key store's password is wrong or missing, or the file has been changed";
const DAMAGED: &str = "the key store is damaged or cut short";

/// Aliases are compared in lower case, as Java does.
pub(crate) struct JavaStore(BTreeMap<String, Entry>);

struct Entry {
    /// Its own certificate comes first.
    chain: Vec<Vec<u8>>,
    key: Option<Key>,
}

enum Key {
    /// JKS gives each key a password of its own.
    Protected(Vec<u8>),
    Open(Zeroizing<Vec<u8>>),
}

impl JavaStore {
    pub(crate) fn read(file: &[u8], password: &str) -> Result<Self, String> {
        let parts = pem::parts(file)?;
        let entries = match parts.first() {
            Some(part) if part.kind == Kind::Jks => from_jks(&part.bytes, password)?,
            Some(part) if part.kind == Kind::Pkcs12 => from_pkcs12(&part.bytes, password)?,
            Some(_) => return Err(format!("it is neither a JKS nor a PKCS#12 key store{}", pem::what_instead(&parts))),
            None => return Err("it is neither a JKS nor a PKCS#12 key store".into()),
        };
        Ok(Self(entries.into_iter().map(|(alias, entry)| (alias.to_lowercase(), entry)).collect()))
    }

    pub(crate) fn aliases(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(super) fn key_aliases(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, entry)| entry.key.is_some()).map(|(alias, _)| alias.as_str())
    }

    pub(crate) fn certificate(&self, alias: &str) -> Result<X509, String> {
        let own = self.entry(alias)?.chain.first().and_then(|der| X509::from_der(der).ok());
        own.ok_or_else(|| format!("the alias {} has no X.509 certificate", quoted(alias)))
    }

    pub(crate) fn key(&self, alias: &str, password: &str) -> Result<Bundle, String> {
        let problem = |what: &str| format!("the alias {} {what}", quoted(alias));
        let der = match &self.entry(alias)?.key {
            None => return Err(problem("has a certificate but no private key")),
            Some(Key::Open(der)) => der.clone(),
            Some(Key::Protected(sealed)) => {
                // The crate reads the key's envelope without checking its bounds.
                let open = || jks::keyprotector::decrypt(sealed, &utf16(password), <[u8]>::to_vec);
                let opened = std::panic::catch_unwind(open).map_err(|_| DAMAGED)?;
                Zeroizing::new(opened.map_err(|_| problem("has another key password than the one given"))?)
            }
        };
        let key = PKey::private_key_from_pkcs8(&der).map_err(|_| problem("has a key that cannot be read"))?;
        let certificate = self.certificate(alias)?;
        if !is_for(&certificate, &key) {
            return Err(problem("has a certificate for another key"));
        }
        let above = self.entry(alias)?.chain.iter().skip(1).filter_map(|der| X509::from_der(der).ok());
        Ok(Bundle { key, certificate, chain: above.collect() })
    }

    fn entry(&self, alias: &str) -> Result<&Entry, String> {
        self.0.get(&alias.to_lowercase()).ok_or_else(|| format!("the key store has no alias {}", quoted(alias)))
    }
}

fn from_jks(file: &[u8], password: &str) -> Result<Vec<(String, Entry)>, String> {
    let (body, digest) = file.split_last_chunk::<20>().ok_or(DAMAGED)?;
    // A file that is cut short fails the check of the password too.
    let entries = Jks(body).entries().ok_or(DAMAGED)?;
    let covered = Zeroizing::new([&utf16(password), jks::common::WHITENER_MESSAGE, body].concat());
    if !same(&openssl::sha::sha1(&covered), digest) {
        return Err(WRONG_PASSWORD.into());
    }
    Ok(entries)
}

/// What is left of a JKS file. The crate's decoder would allocate whatever a length in it says.
struct Jks<'f>(&'f [u8]);

impl<'f> Jks<'f> {
    fn entries(&mut self) -> Option<Vec<(String, Entry)>> {
        let _magic = self.number(4)?;
        let version = self.number(4)?;
        let count = self.number(4)?;
        (0..count).map(|_| self.entry(version)).collect()
    }

    fn entry(&mut self, version: usize) -> Option<(String, Entry)> {
        let (kind, alias, _created) = (self.number(4)?, self.with_length(2)?, self.0.split_off(..8)?);
        let (key, chain_length) = match kind {
            1 => (Some(Key::Protected(self.with_length(4)?.into())), self.number(4)?),
            2 => (None, 1),
            _ => return None,
        };
        let chain = (0..chain_length).map(|_| self.certificate(version).map(Vec::from)).collect::<Option<_>>()?;
        Some((str::from_utf8(alias).ok()?.into(), Entry { chain, key }))
    }

    fn certificate(&mut self, version: usize) -> Option<&'f [u8]> {
        match version {
            1 => self.with_length(4),
            2 => self.with_length(2).and_then(|_format| self.with_length(4)),
            _ => None,
        }
    }

    fn with_length(&mut self, width: usize) -> Option<&'f [u8]> {
        let length = self.number(width)?;
        self.0.split_off(..length)
    }

    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.0.split_off(..width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }
}

/// The crate knows which certificates Java lists as entries, but not every cipher.
fn from_pkcs12(file: &[u8], password: &str) -> Result<Vec<(String, Entry)>, String> {
    let Ok(store) = p12_keystore::KeyStore::from_pkcs12(file, password, Pkcs12ImportPolicy::Strict) else {
        return from_contents(pkcs12::read(file, password)?).map_err(|_| DAMAGED.into());
    };
    let entry = |entry: &KeyStoreEntry| match entry {
        KeyStoreEntry::Certificate(certificate) => Entry { chain: vec![certificate.as_der().into()], key: None },
        KeyStoreEntry::PrivateKeyChain(own) => Entry {
            chain: own.certs().iter().map(|certificate| certificate.as_der().into()).collect(),
            key: Some(Key::Open(Zeroizing::new(own.key().as_der().into()))),
        },
        KeyStoreEntry::Secret(_) => Entry { chain: Vec::new(), key: None },
    };
    Ok(store.entries().map(|(alias, found)| (alias.clone(), entry(found))).collect())
}

/// The keys come last, so that each replaces the entry of its certificate.
fn from_contents(contents: pkcs12::Contents) -> Result<Vec<(String, Entry)>, ErrorStack> {
    let mut entries = Vec::new();
    for (alias, certificate) in &contents.certificates {
        let chain = vec![certificate.to_der()?];
        entries.extend(alias.clone().map(|alias| (alias, Entry { chain, key: None })));
    }
    for (number, (alias, key)) in (1..).zip(contents.keys) {
        let own = contents.certificates.iter().filter(|(_, certificate)| is_for(certificate, &key));
        let chain = own.take(1).map(|(_, certificate)| certificate.to_der()).collect::<Result<_, _>>()?;
        let key = Some(Key::Open(Zeroizing::new(key.private_key_to_pkcs8()?)));
        entries.push((alias.unwrap_or_else(|| format!("{number}")), Entry { chain, key }));
    }
    Ok(entries)
}

fn utf16(password: &str) -> Zeroizing<Vec<u8>> {
    Zeroizing::new(password.encode_utf16().flat_map(u16::to_be_bytes).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// One key, `a`, with a chain of one certificate.
    const BODY: &[u8] = b"\0\0\0\x02\0\0\0\x01\0\0\0\x01\0\x01a12345678\0\0\0\x01k\0\0\0\x01\0\x05X.509\0\0\0\x01c";

    fn read(body: &[u8]) -> Result<JavaStore, String> {
        let file = [b"\xfe\xed\xfe\xed", body].concat();
        let digest = openssl::sha::sha1(&[&utf16("pw"), jks::common::WHITENER_MESSAGE, &file].concat());
        JavaStore::read(&[&file[..], &digest].concat(), "pw")
    }

    #[test]
    fn a_length_is_believed_only_as_far_as_the_file_goes() {
        assert_eq!(read(BODY).unwrap().entry("A").unwrap().chain, [b"c"]);
        for length_at in [4, 23, 28, 39] {
            let mut body = BODY.to_vec();
            body[length_at] = 0xff;
            assert_eq!(read(&body).err().unwrap(), DAMAGED);
        }
    }

    #[test]
    fn an_alias_that_is_not_text_is_damage() {
        let mut body = BODY.to_vec();
        body[14] = 0xff;
        assert_eq!(read(&body).err().unwrap(), DAMAGED);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_changed_store_is_read_or_called_damaged(at in 0..BODY.len(), byte: u8, cut in 0..3_usize) {
            let mut body = BODY.to_vec();
            body[at] = byte;
            prop_assert!(read(&body[..BODY.len() - cut]).map_or_else(|error| error == DAMAGED, |store| store.0.len() <= 1));
        }
    }
}
