//! The names by which a signed message can refer to a certificate that it does not hold.

use openssl::bn::BigNum;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::x509::X509Ref;

/// None of them is unique, and SHA-1 is no weakness here: a name only says which keys to try.
pub(crate) enum CertificateName {
    Serial {
        /// As the sender spells it, in lower case and without escapes.
        issuer: String,
        /// In decimal.
        serial: String,
    },
    /// A thumbprint or a subject key identifier, in hex.
    Digest(String),
}

/// What a certificate can be found by, spelt as in a [`CertificateName`].
pub(crate) struct CertificateNames {
    pub(crate) serial: String,
    pub(crate) thumbprint: String,
    pub(crate) key_id: String,
    /// The values in the name of its issuer, in lower case, one on each line.
    pub(crate) issuer: String,
    /// The SHA-256 of its public key. Unlike `key_id`, the maker of a certificate cannot choose it.
    pub(crate) key_digest: String,
}

impl CertificateName {
    pub(crate) fn by_serial(issuer: &str, serial: &str) -> Option<Self> {
        let digits = serial.strip_prefix('-').unwrap_or(serial);
        let is_number = (1..=80).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
        let serial = BigNum::from_dec_str(Some(serial).filter(|_| is_number)?).ok()?.to_dec_str().ok()?.to_string();
        let issuer = String::from_iter(issuer.chars().take(1000).filter(|it| !['\\', '"'].contains(it)));
        Some(Self::Serial { issuer: issuer.to_lowercase(), serial })
    }

    pub(crate) fn by_digest(digest: Vec<u8>) -> Option<Self> {
        (1..=64).contains(&digest.len()).then(|| Self::Digest(hex::encode(digest)))
    }

    pub(crate) fn may_mean(&self, certificate: &X509Ref) -> bool {
        CertificateNames::of(certificate).is_ok_and(|names| match self {
            Self::Serial { serial, .. } => names.serial == *serial,
            Self::Digest(digest) => [&names.thumbprint, &names.key_id].contains(&digest),
        })
    }

    /// Ranks the certificates that it may mean: by the parts of their issuers that it lacks, or by whether it is their
    /// thumbprint. Java, .NET and OpenSSL each spell a name in their own way, so that rules none out.
    pub(crate) fn distance_to(&self, its_issuer: &str, its_thumbprint: &str) -> usize {
        let issuer = match self {
            Self::Serial { issuer, .. } => issuer,
            Self::Digest(digest) => return usize::from(digest != its_thumbprint),
        };
        let has = |value: &&str| {
            let mut given = issuer.split('=').skip(1).filter_map(|rest| rest.strip_prefix(*value));
            given.any(|after| after.is_empty() || after.starts_with([',', '+', ';', '/']))
        };
        its_issuer.lines().filter(|value| !has(value)).count()
    }
}

impl CertificateNames {
    pub(crate) fn of(certificate: &X509Ref) -> Result<Self, ErrorStack> {
        let key_id = match (certificate.subject_key_id(), certificate.public_key()?.rsa()) {
            (Some(id), _) => hex::encode(id.as_slice()),
            // As RFC 5280 suggests, and WSS4J does for a certificate that has none.
            (None, Ok(rsa)) => hex::encode(openssl::sha::sha1(&rsa.public_key_to_der_pkcs1()?)),
            (None, Err(_)) => String::new(),
        };
        let issuer = certificate.issuer_name().entries().filter_map(|entry| entry.data().to_string().ok());
        Ok(Self {
            issuer: Vec::from_iter(issuer.take(20)).join("\n").to_lowercase().replace('\0', ""),
            key_digest: hex::encode(super::sha256(&certificate.public_key()?.public_key_to_der()?)),
            serial: certificate.serial_number().to_bn()?.to_dec_str()?.to_string(),
            thumbprint: hex::encode(certificate.digest(MessageDigest::sha1())?),
            key_id,
        })
    }
}
