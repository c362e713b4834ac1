//! All the keys and certificates of a PKCS#12 (PFX) file.
//!
//! The crate lists every key, but reads only DER and the usual ciphers. OpenSSL reads all, but gives only the first key.

use asn1_rs::{Any, FromBer, Tag};
use openssl::error::ErrorStack;
use openssl::pkcs12::{ParsedPkcs12_2, Pkcs12};
use openssl::pkey::{PKey, Private};
use openssl::x509::X509;
use p12_keystore::Pkcs12Archive;
use zeroize::Zeroizing;

use super::private;
use crate::base::pem::inside;

const DAMAGED: &str = "the PKCS#12 file is damaged";

/// Object identifiers, as they are encoded.
const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
const KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x01";
const ENCRYPTED_KEY_BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01\x02";
const FRIENDLY_NAME: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x14";

/// In the order of the file, each with its alias if it has one.
pub(super) struct Contents {
    pub(super) keys: Vec<(Option<String>, PKey<Private>)>,
    pub(super) certificates: Vec<(Option<String>, X509)>,
}

struct KeyBag {
    alias: Option<String>,
    is_encrypted: bool,
    key: Zeroizing<Vec<u8>>,
}

pub(super) fn read(file: &[u8], password: &str) -> Result<Contents, String> {
    if password.contains('\0') {
        return Err("the password holds a NUL character".into());
    }
    match Pkcs12Archive::from_pkcs12(file, password) {
        Ok(archive) => from_archive(archive).map_err(|_| DAMAGED.into()),
        Err(_) => with_openssl(file, password),
    }
}

fn from_archive(archive: Pkcs12Archive) -> Result<Contents, ErrorStack> {
    let keys =
        archive.keys.into_iter().map(|it| Ok((it.friendly_name, PKey::private_key_from_pkcs8(it.key.as_der())?)));
    let certificates = archive.certs.into_iter().map(|it| Ok((it.friendly_name, X509::from_der(it.cert.as_der())?)));
    Ok(Contents {
        keys: keys.collect::<Result<_, ErrorStack>>()?,
        certificates: certificates.collect::<Result<_, ErrorStack>>()?,
    })
}

fn with_openssl(file: &[u8], password: &str) -> Result<Contents, String> {
    let (parsed, password) = unlock(&Pkcs12::from_der(file).map_err(|_| DAMAGED)?, password)?;
    let alias = |certificate: &X509| certificate.alias().map(|alias| String::from_utf8_lossy(alias).into_owned());
    let bags = key_bags(file).unwrap_or_default();
    let keys = match &bags[..] {
        [] => Vec::from_iter(parsed.pkey.map(|key| (parsed.cert.as_ref().and_then(alias), key))),
        [only] => Vec::from_iter(parsed.pkey.map(|key| (only.alias.clone(), key))),
        _ => bags.iter().map(|bag| Ok((bag.alias.clone(), bag.open(&password)?))).collect::<Result<_, String>>()?,
    };
    let certificates = parsed.cert.into_iter().chain(parsed.ca.into_iter().flatten());
    Ok(Contents { keys, certificates: certificates.map(|certificate| (alias(&certificate), certificate)).collect() })
}

/// Returns the form of the password that has opened it, too.
fn unlock(archive: &Pkcs12, password: &str) -> Result<(ParsedPkcs12_2, Zeroizing<String>), String> {
    // Old tools took each byte of UTF-8 for a character. And a file that needs no password may be given one.
    let widened = encoding_rs::mem::decode_latin1(password.as_bytes()).into_owned();
    let mut forms = Vec::from([password.into(), widened, String::new()].map(Zeroizing::new));
    forms.dedup();
    for form in forms {
        let errors = match private::with_old_ciphers(|| archive.parse2(&form)) {
            Ok(parsed) => return Ok((parsed, form)),
            Err(errors) => errors,
        };
        if let Some(problem) = private::unsupported(&errors) {
            return Err(problem);
        }
        if private::has_reason(&errors, "mac absent") {
            let problem = "the PKCS#12 file has no integrity check, and either another password or a rare cipher";
            return Err(format!("{problem}; take out its key with openssl pkcs12 -legacy -nomacver"));
        }
        if !private::has_reason(&errors, "mac verify failure") {
            let problem = "the password is right for the PKCS#12 file, but what it holds has another or is damaged";
            return Err(problem.into());
        }
    }
    Err("the PKCS#12 file cannot be opened: its password is missing or wrong, or the file has been changed".into())
}

impl KeyBag {
    fn read(bag: &Any) -> Option<Self> {
        let fields = inside(bag);
        let kind = fields.first().map(|kind| kind.data).filter(|kind| [KEY_BAG, ENCRYPTED_KEY_BAG].contains(kind))?;
        let attributes = fields.get(2).map(inside).unwrap_or_default();
        Some(Self {
            alias: attributes.iter().find_map(friendly_name),
            is_encrypted: kind == ENCRYPTED_KEY_BAG,
            key: Zeroizing::new(fields.get(1)?.data.into()),
        })
    }

    fn open(&self, password: &str) -> Result<PKey<Private>, String> {
        if self.is_encrypted {
            return private::decrypt(&self.key, password);
        }
        PKey::private_key_from_pkcs8(&self.key).map_err(|_| DAMAGED.into())
    }
}

/// Those outside the encrypted sections, which is where OpenSSL, Java and Windows put keys.
fn key_bags(file: &[u8]) -> Option<Vec<KeyBag>> {
    let sections = plain_content(items(file).get(1)?)?;
    let plain = Vec::from_iter(items(&sections).iter().filter_map(plain_content));
    Some(plain.iter().flat_map(|section| items(section)).filter_map(|bag| KeyBag::read(&bag)).collect())
}

fn items(sequence: &[u8]) -> Vec<Any<'_>> {
    Any::from_ber(sequence).map(|(_, value)| inside(&value)).unwrap_or_default()
}

/// The bytes of a `ContentInfo` that is not encrypted. BER may split them into pieces.
fn plain_content(info: &Any) -> Option<Zeroizing<Vec<u8>>> {
    let fields = inside(info);
    let [kind, content] = fields.first_chunk()?;
    let string = inside(content).into_iter().next().filter(|_| kind.data == DATA)?;
    let pieces = if string.header.is_constructed() { inside(&string) } else { vec![string] };
    Some(Zeroizing::new(pieces.iter().flat_map(|piece| piece.data).copied().collect()))
}

fn friendly_name(attribute: &Any) -> Option<String> {
    let fields = inside(attribute);
    let [kind, values] = fields.first_chunk()?;
    let name = inside(values).into_iter().find(|value| kind.data == FRIENDLY_NAME && value.tag() == Tag::BmpString)?;
    Some(encoding_rs::UTF_16BE.decode_without_bom_handling(name.data).0.into_owned())
}
