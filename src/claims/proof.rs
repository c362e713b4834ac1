//! The key that the holder of a holder-of-key token must prove to have.

use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Public};
use openssl::x509::X509;
use zeroize::Zeroizing;

use crate::base::text::{from_base64, to_base64};
use crate::keys::{rsa_from_components, same};
use crate::xml::{DSIG, Element, Writer, XmlError};

/// A stranger can send one, and some work on it grows with the square of its size.
const LARGEST_CERTIFICATE: usize = 16 << 10;

/// A proof key, as a token names it or as a caller has proved it.
#[derive(Clone)]
pub(crate) enum ProofKey {
    Certificate(X509),
    Public(PKey<Public>),
    Secret(Zeroizing<Vec<u8>>),
}

impl ProofKey {
    /// The certificate or RSA key that `holder` or an element below it gives. Of a chain it is the first.
    pub(crate) fn read(holder: &Element) -> Result<Option<Self>, XmlError> {
        let unreadable = |what: &str| XmlError::Shape(format!("the {what} in {} cannot be read", holder.name));
        // An EncryptedKey names the certificate of its recipient, who is not the holder.
        if holder.descendants().any(|inner| inner.name == "EncryptedKey") {
            return Ok(None);
        }
        if let Some(certificate) = holder.descendants().find(|inner| inner.is(DSIG, "X509Certificate")) {
            return Self::certificate(certificate.text()?).map(Some).ok_or_else(|| unreadable("certificate"));
        }
        let Some(rsa) = holder.descendants().find(|inner| inner.is(DSIG, "RSAKeyValue")) else { return Ok(None) };
        let number = |name| from_base64(rsa.required(DSIG, name)?.text()?).ok_or_else(|| unreadable(name));
        let key = rsa_from_components(&number("Modulus")?, &number("Exponent")?).map_err(|_| unreadable("key"))?;
        Ok(Some(Self::Public(key)))
    }

    pub(crate) fn certificate(base64: &str) -> Option<Self> {
        read_certificate(base64).map(Self::Certificate)
    }

    pub(crate) fn public(&self) -> Option<PKey<Public>> {
        match self {
            Self::Certificate(certificate) => certificate.public_key().ok(),
            Self::Public(key) => Some(key.clone()),
            Self::Secret(_) => None,
        }
    }

    /// Whether whoever has one of the two has the other.
    pub(crate) fn is_key_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Secret(own), Self::Secret(its)) => same(own, its),
            _ => self.public().zip(other.public()).is_some_and(|(own, its)| own.public_eq(&its)),
        }
    }

    /// A `ds:KeyInfo` for a token. A secret is encrypted for `recipient`; without one it is only named.
    pub(crate) fn key_info(&self, recipient: Option<&X509>) -> Result<String, ErrorStack> {
        let mut inner = Writer::new();
        match (self, recipient) {
            (Self::Certificate(certificate), _) => {
                let der = to_base64(certificate.to_der()?);
                inner.element("ds:X509Data", &[], |w| w.leaf("ds:X509Certificate", &[], &der));
            }
            (Self::Public(key), _) => {
                let rsa = key.rsa()?;
                inner.element("ds:KeyValue", &[], |w| {
                    w.element("ds:RSAKeyValue", &[], |w| {
                        w.leaf("ds:Modulus", &[], &to_base64(rsa.n().to_vec()));
                        w.leaf("ds:Exponent", &[], &to_base64(rsa.e().to_vec()));
                    });
                });
            }
            (Self::Secret(key), Some(recipient)) => inner.raw(&crate::xml::encrypted_key(key, recipient)?),
            (Self::Secret(_), None) => inner.leaf("ds:KeyName", &[], "known to the issuer"),
        }
        let mut w = Writer::new();
        w.element("ds:KeyInfo", &[("xmlns:ds", DSIG)], |w| w.raw(&inner.finish()));
        Ok(w.finish())
    }
}

pub(crate) fn read_certificate(base64: &str) -> Option<X509> {
    X509::from_der(&from_base64(base64).filter(|der| der.len() <= LARGEST_CERTIFICATE)?).ok()
}

impl std::fmt::Debug for ProofKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ProofKey")
    }
}
