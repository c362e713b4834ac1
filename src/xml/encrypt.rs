//! XML Encryption for the holder of an RSA certificate.

use openssl::encrypt::Encrypter;
use openssl::error::ErrorStack;
use openssl::rand::rand_bytes;
use openssl::rsa::Padding;
use openssl::symm::{self, Cipher};
use openssl::x509::X509Ref;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{DSIG, Element, RSA_OAEP, Writer, XENC, write_key_info};
use crate::base::text::to_base64;

/// A cipher for tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Encryption {
    /// AES-256-GCM
    Aes256Gcm,
    /// AES-128-GCM
    Aes128Gcm,
    /// AES-256-CBC, for consumers that have no GCM
    Aes256Cbc,
    /// AES-128-CBC, for consumers that have no GCM
    Aes128Cbc,
}

impl Encryption {
    /// The strongest first.
    pub(crate) const ALL: [Self; 4] = [Self::Aes256Gcm, Self::Aes128Gcm, Self::Aes256Cbc, Self::Aes128Cbc];

    /// As it is stored, and given on the command line.
    pub(crate) fn name(self) -> &'static str {
        self.uri().rsplit('#').next().unwrap_or_default()
    }

    pub(crate) fn uri(self) -> &'static str {
        match self {
            Self::Aes256Gcm => "http://www.w3.org/2009/xmlenc11#aes256-gcm",
            Self::Aes128Gcm => "http://www.w3.org/2009/xmlenc11#aes128-gcm",
            Self::Aes256Cbc => "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
            Self::Aes128Cbc => "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
        }
    }

    /// Returns an `EncryptedData` that stands for `element`, in canonical form.
    pub(crate) fn encrypt(self, element: &str, recipient: &X509Ref) -> Result<String, ErrorStack> {
        let cipher = match self {
            Self::Aes256Gcm => Cipher::aes_256_gcm(),
            Self::Aes128Gcm => Cipher::aes_128_gcm(),
            Self::Aes256Cbc => Cipher::aes_256_cbc(),
            Self::Aes128Cbc => Cipher::aes_128_cbc(),
        };
        let mut key = Zeroizing::new(vec![0; cipher.key_len()]);
        let mut iv = vec![0; cipher.iv_len().unwrap_or(0)];
        rand_bytes(&mut key).and_then(|()| rand_bytes(&mut iv))?;
        let value = if matches!(self, Self::Aes256Gcm | Self::Aes128Gcm) {
            let mut tag = vec![0; 16];
            let encrypted = symm::encrypt_aead(cipher, &key, Some(&iv), &[], element.as_bytes(), &mut tag)?;
            [iv, encrypted, tag].concat()
        } else {
            let encrypted = symm::encrypt(cipher, &key, Some(&iv), element.as_bytes())?;
            [iv, encrypted].concat()
        };
        let wrapped = write_key(&key, recipient, &[])?;
        let mut w = Writer::new();
        w.element("e:EncryptedData", &[("xmlns:e", XENC), ("Type", "http://www.w3.org/2001/04/xmlenc#Element")], |w| {
            w.leaf("e:EncryptionMethod", &[("Algorithm", self.uri())], "");
            w.element("ds:KeyInfo", &[("xmlns:ds", DSIG)], |w| w.raw(&wrapped));
            w.element("e:CipherData", &[], |w| w.leaf("e:CipherValue", &[], &to_base64(value)));
        });
        Ok(w.finish())
    }
}

/// Returns an `EncryptedKey`, by RSA-OAEP. It is canonical inside a `ds:KeyInfo`.
pub(crate) fn encrypted_key(key: &[u8], recipient: &X509Ref) -> Result<String, ErrorStack> {
    write_key(key, recipient, &[("xmlns:e", XENC)])
}

fn write_key(key: &[u8], recipient: &X509Ref, declarations: &[(&str, &str)]) -> Result<String, ErrorStack> {
    let public = recipient.public_key()?;
    let certificate = to_base64(recipient.to_der()?);
    let mut rsa = Encrypter::new(&public)?;
    rsa.set_rsa_padding(Padding::PKCS1_OAEP)?;
    let mut value = vec![0; rsa.encrypt_len(key)?];
    let length = rsa.encrypt(key, &mut value)?;
    value.truncate(length);

    let mut w = Writer::new();
    w.element("e:EncryptedKey", declarations, |w| {
        w.leaf("e:EncryptionMethod", &[("Algorithm", RSA_OAEP)], "");
        write_key_info(w, &[], &certificate);
        w.element("e:CipherData", &[], |w| w.leaf("e:CipherValue", &[], &to_base64(value)));
    });
    Ok(w.finish())
}

/// The cipher text of an `EncryptedKey` in `holder`, if it is by RSA-OAEP.
pub(crate) fn wrapped_key(holder: &Element) -> Option<Vec<u8>> {
    let key = holder.descendants().find(|inner| inner.is(XENC, "EncryptedKey"))?;
    super::decrypt::cipher_value(key)
        .filter(|_| key.required(XENC, "EncryptionMethod").is_ok_and(|it| it.attribute("Algorithm") == Some(RSA_OAEP)))
}
