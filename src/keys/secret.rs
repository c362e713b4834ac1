//! Symmetric keys: deriving one from another, and authenticated encryption.

use std::sync::LazyLock;

use hmac::{Hmac, KeyInit, Mac};
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::base::text::{from_base64, to_base64};
use crate::db::{Error, Result};

const SALT: usize = 16;
const TAG: usize = 16;

/// OpenSSL 3 looks an algorithm up by name at each use, which costs more than the work. So this one is fetched once,
/// and the HMAC below is RustCrypto's.
static AES_GCM: LazyLock<Result<Cipher, ErrorStack>> = LazyLock::new(|| Cipher::fetch(None, "AES-256-GCM", None));

/// A 256-bit key.
#[derive(Clone)]
pub(crate) struct SecretKey(Zeroizing<[u8; 32]>);

impl SecretKey {
    pub(crate) fn new(bytes: &[u8; 32]) -> Self {
        Self(Zeroizing::new(*bytes))
    }

    pub(crate) fn random() -> Result<Self, ErrorStack> {
        Ok(Self(Zeroizing::new(random()?)))
    }

    /// HMAC-SHA-256 of a list of parts. Their lengths are included, so no two lists give the same input.
    pub(crate) fn mac(&self, parts: &[&[u8]]) -> [u8; 32] {
        // HMAC pads a key to the block size, and in that form the crate takes it without a way to fail.
        let mut block = Zeroizing::new([0; 64]);
        block.iter_mut().zip(self.0.iter()).for_each(|(to, from)| *to = *from);
        let mut mac = Hmac::<Sha256>::new((&*block).into());
        for part in parts {
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        mac.finalize().into_bytes().into()
    }

    /// An independent key for one purpose.
    pub(crate) fn derive(&self, purpose: &str) -> Self {
        Self(Zeroizing::new(self.mac(&[b"derive", purpose.as_bytes()])))
    }

    /// Encrypts with AES-256-GCM, and binds the result to `context`. It begins with 16 random bytes.
    ///
    /// Those bytes pick a key for this message alone. One key with random nonces would wear out after 2^32 tokens.
    pub(crate) fn seal(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let salt: [u8; SALT] = random()?;
        let key = Zeroizing::new(self.mac(&[b"seal", &salt, context.as_bytes()]));
        let mut cipher = CipherCtx::new()?;
        let mut sealed = salt.to_vec();
        let mut tag = [0; TAG];
        cipher.encrypt_init(Some(AES_GCM.as_ref().map_err(Clone::clone)?), Some(&*key), Some(&[0; 12]))?;
        cipher.cipher_update_vec(plain, &mut sealed)?;
        cipher.cipher_final_vec(&mut sealed)?;
        cipher.tag(&mut tag)?;
        sealed.extend(tag);
        Ok(sealed)
    }

    /// None if the key or the context is another, or the bytes were changed.
    pub(crate) fn open(&self, context: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (salt, rest) = sealed.split_first_chunk::<SALT>()?;
        let (encrypted, tag) = rest.split_last_chunk::<TAG>()?;
        let key = Zeroizing::new(self.mac(&[b"seal", salt, context.as_bytes()]));
        let mut cipher = CipherCtx::new().ok()?;
        let mut plain = Zeroizing::new(Vec::with_capacity(sealed.len()));
        cipher.decrypt_init(Some(AES_GCM.as_ref().ok()?), Some(&*key), Some(&[0; 12])).ok()?;
        cipher.cipher_update_vec(encrypted, &mut plain).ok()?;
        cipher.set_tag(tag).and_then(|()| cipher.cipher_final_vec(&mut plain)).ok()?;
        Some(plain)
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

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    Sha256::digest(bytes).into()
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

pub(crate) fn random_bytes(length: usize) -> Result<Zeroizing<Vec<u8>>, ErrorStack> {
    let mut bytes = Zeroizing::new(vec![0; length]);
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(bytes)
}

/// 128 random bits in hex.
pub(crate) fn random_id() -> Result<String, ErrorStack> {
    random::<16>().map(hex::encode)
}

pub(crate) fn random_uuid() -> Result<String, ErrorStack> {
    Ok(uuid::Builder::from_random_bytes(random()?).into_uuid().to_string())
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
        assert!(key.derive("other").open("a", &sealed).is_none());
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] ^= 1;
            assert!(key.open("a", &changed).is_none() && key.open("a", &sealed[..index]).is_none());
        }
    }
}
