//! Making and reading X.509 certificates.

use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::bn::BigNum;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::{BasicConstraints, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Builder, X509Name, X509Ref};

use super::random;
use crate::clock::{Period, Timestamp};
use crate::text;

/// Makes a self-signed certificate, to which `extend` adds the extensions for its use.
pub(super) fn self_signed(
    key: &PKey<Private>,
    common_name: &str,
    now: Timestamp,
    days: u64,
    extend: impl FnOnce(&mut X509Builder) -> Result<(), ErrorStack>,
) -> Result<X509, ErrorStack> {
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::COMMONNAME, &common_name.chars().take(64).collect::<String>())?;
    let name = name.build();
    let day = 86_400;
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*BigNum::from_slice(&random::<16>()?)?.to_asn1_integer()?)?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(&name)?;
    builder.set_not_before(&*Asn1Time::from_unix((now - Period::from_secs(day)).seconds())?)?;
    builder.set_not_after(&*Asn1Time::from_unix((now + Period::from_secs(days * day)).seconds())?)?;
    builder.set_pubkey(key)?;
    builder.append_extension(BasicConstraints::new().critical().build()?)?;
    builder.append_extension(SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
    extend(&mut builder)?;
    builder.sign(key, MessageDigest::sha256())?;
    Ok(builder.build())
}

/// Reads one or more certificates as PEM, or one as DER or bare base64.
pub(crate) fn read_certificates(bytes: &[u8]) -> Result<Vec<X509>, String> {
    let from_text = || {
        let text = tidy_pem(bytes)?;
        let pem = X509::stack_from_pem(text.as_bytes()).ok().filter(|found| !found.is_empty());
        pem.or_else(|| Some(vec![X509::from_der(&text::from_base64(&text)?).ok()?]))
    };
    let found = X509::from_der(bytes).ok().map(|one| vec![one]).or_else(from_text);
    found.ok_or_else(|| "there is no X.509 certificate in it (PEM or DER)".into())
}

/// PEM as OpenSSL reads it, from PEM as an editor saved it.
pub(super) fn tidy_pem(bytes: &[u8]) -> Option<String> {
    let text = text::decode(bytes, None).ok()?;
    let lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
    // An encrypted key of the old kind needs an empty line after its header.
    Some(lines.flat_map(|line| [line, if line.starts_with("DEK-Info:") { "\n\n" } else { "\n" }]).collect())
}

pub(crate) fn to_pem(certificate: &X509Ref) -> Result<String, ErrorStack> {
    Ok(String::from_utf8_lossy(&certificate.to_pem()?).into_owned())
}

/// The SHA-256 of the certificate, in hex.
pub(crate) fn fingerprint(certificate: &X509Ref) -> Result<String, ErrorStack> {
    certificate.digest(MessageDigest::sha256()).map(hex::encode)
}

/// The first and last instants at which the certificate is valid.
pub(crate) fn validity(certificate: &X509Ref) -> Result<(Timestamp, Timestamp), ErrorStack> {
    Ok((instant(certificate.not_before())?, expiry(certificate)?))
}

pub(crate) fn expiry(certificate: &X509Ref) -> Result<Timestamp, ErrorStack> {
    instant(certificate.not_after())
}

fn instant(time: &Asn1TimeRef) -> Result<Timestamp, ErrorStack> {
    let since = Asn1Time::from_unix(0)?.diff(time)?;
    Ok(Timestamp::from_micros((i64::from(since.days) * 86_400 + i64::from(since.secs)) * 1_000_000))
}
