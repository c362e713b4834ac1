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

    /// How many parts of the certificate's issuer this name lacks. Java, .NET and OpenSSL each spell a name in their own
    /// way, so this ranks certificates with one serial number, and rules none out.
    pub(crate) fn distance_to(&self, certificate: &X509Ref) -> usize {
        let Self::Serial { issuer, .. } = self else { return 0 };
        let has = |value: &str| {
            let part = format!("={}", value.to_lowercase());
            issuer.match_indices(&part).any(|(at, _)| {
                issuer
                    .get(at + part.len()..)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with([',', '+', ';', '/']))
            })
        };
        certificate.issuer_name().entries().filter(|entry| !entry.data().to_string().is_ok_and(|it| has(&it))).count()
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
        Ok(Self {
            serial: certificate.serial_number().to_bn()?.to_dec_str()?.to_string(),
            thumbprint: hex::encode(certificate.digest(MessageDigest::sha1())?),
            key_id,
        })
    }
}
