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
use crate::base::clock::{Period, Timestamp};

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
