//! Symmetric keys: deriving one from another, and authenticated encryption.

use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::sign::Signer;
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};
use zeroize::Zeroizing;

use crate::db::{Error, Result};
use crate::text::{from_base64, to_base64};

const SALT: usize = 16;
const TAG: usize = 16;

/// A 256-bit key.
#[derive(Clone)]
pub(crate) struct SecretKey(PKey<Private>);

impl SecretKey {
    pub(crate) fn new(bytes: &[u8; 32]) -> Result<Self, ErrorStack> {
        PKey::hmac(bytes).map(Self)
    }

    pub(crate) fn random() -> Result<Self, ErrorStack> {
        Self::new(&Zeroizing::new(random()?))
    }

    /// HMAC-SHA-256 of a list of parts. Their lengths are included, so no two lists give the same input.
    pub(crate) fn mac(&self, parts: &[&[u8]]) -> Result<[u8; 32], ErrorStack> {
        let mut signer = Signer::new(MessageDigest::sha256(), &self.0)?;
        for part in parts {
            signer.update(&(part.len() as u64).to_be_bytes())?;
            signer.update(part)?;
        }
        let mut mac = [0; 32];
        signer.sign(&mut mac)?;
        Ok(mac)
    }

    /// An independent key for one purpose.
    pub(crate) fn derive(&self, purpose: &str) -> Result<Self, ErrorStack> {
        Self::new(&Zeroizing::new(self.mac(&[b"derive", purpose.as_bytes()])?))
    }

    /// Encrypts with AES-256-GCM, and binds the result to `context`. It begins with 16 random bytes.
    ///
    /// Those bytes pick a key for this message alone. One key with random nonces would wear out after 2^32 tokens.
    pub(crate) fn seal(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let salt: [u8; SALT] = random()?;
        let key = Zeroizing::new(self.mac(&[b"seal", &salt, context.as_bytes()])?);
        let mut tag = [0; TAG];
        let encrypted = encrypt_aead(Cipher::aes_256_gcm(), &*key, Some(&[0; 12]), &[], plain, &mut tag)?;
        Ok([&salt[..], &encrypted, &tag].concat())
    }

    /// None if the key or the context is another, or the bytes were changed.
    pub(crate) fn open(&self, context: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (salt, rest) = sealed.split_first_chunk::<SALT>()?;
        let (encrypted, tag) = rest.split_last_chunk::<TAG>()?;
        let key = Zeroizing::new(self.mac(&[b"seal", salt, context.as_bytes()]).ok()?);
        decrypt_aead(Cipher::aes_256_gcm(), &*key, Some(&[0; 12]), &[], encrypted, tag).ok().map(Zeroizing::new)
    }

    /// Seals a value for a text column.
    pub(crate) fn seal_column(&self, context: &str, plain: &[u8]) -> Result<String> {
        Ok(to_base64(self.seal(context, plain)?))
    }

    pub(crate) fn open_column(&self, context: &str, column: &str) -> Result<Zeroizing<Vec<u8>>> {
        let opened = from_base64(column).and_then(|sealed| self.open(context, &sealed));
        opened.ok_or_else(|| Error::Unavailable(format!("the stored {context} is damaged: it cannot be decrypted")))
    }
}

/// A standard HMAC, for protocols that fix the input.
pub(crate) fn hmac(digest: MessageDigest, key: &[u8], message: &[u8]) -> Result<Vec<u8>, ErrorStack> {
    let key = PKey::hmac(key)?;
    Signer::new(digest, &key)?.sign_oneshot_to_vec(message)
}

/// Compares in a time that depends only on the lengths.
pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && openssl::memcmp::eq(a, b)
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], ErrorStack> {
    let mut bytes = [0; N];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(bytes)
}

/// 128 random bits in hex.
pub(crate) fn random_id() -> Result<String, ErrorStack> {
    random::<16>().map(hex::encode)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sealed_bytes_open_only_whole_with_their_key_and_context() {
        let key = SecretKey::random().unwrap();
        let sealed = key.seal("a", b"secret").unwrap();
        assert_eq!(key.open("a", &sealed).unwrap().as_slice(), b"secret");
        assert!(key.open("b", &sealed).is_none());
        assert!(key.derive("other").unwrap().open("a", &sealed).is_none());
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] ^= 1;
            assert!(key.open("a", &changed).is_none() && key.open("a", &sealed[..index]).is_none());
        }
    }
}
