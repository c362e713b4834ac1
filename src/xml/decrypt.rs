//! Reading what was encrypted for one of our keys.
//!
//! Nothing here says why it failed. With CBC, whoever can tell bad padding from bad XML can read the plain text, so
//! callers must also give one answer for all that goes wrong until they have verified a signature.

use openssl::md::{Md, MdRef};
use openssl::pkey::{PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rand::rand_bytes;
use openssl::rsa::Padding;
use openssl::symm::{self, Cipher, Crypter, Mode};
use zeroize::Zeroizing;

use super::{DSIG, Element, RSA_OAEP, XENC};
use crate::base::text::from_base64;

const XENC_11: &str = "http://www.w3.org/2009/xmlenc11#";

/// Anyone can send one, and each costs an RSA operation for every key of ours.
const MOST_KEYS: usize = 3;

/// Decrypts the `EncryptedData` in `holder`. Returns a document whose root holds the plain text, and declares the
/// namespaces that are in force at `holder`, or else at `fallback`.
pub(crate) fn decrypt(holder: &Element, fallback: &Element, keys: &[&PKey<Private>]) -> Option<Zeroizing<String>> {
    let data = holder.required(XENC, "EncryptedData").ok()?;
    let algorithm = data.required(XENC, "EncryptionMethod").ok()?.attribute("Algorithm")?;
    let (cipher, is_gcm) = match (algorithm.strip_prefix(XENC_11), algorithm.strip_prefix(XENC)) {
        (Some("aes128-gcm"), _) => (Cipher::aes_128_gcm(), true),
        (Some("aes192-gcm"), _) => (Cipher::aes_192_gcm(), true),
        (Some("aes256-gcm"), _) => (Cipher::aes_256_gcm(), true),
        (_, Some("aes128-cbc")) => (Cipher::aes_128_cbc(), false),
        (_, Some("aes192-cbc")) => (Cipher::aes_192_cbc(), false),
        (_, Some("aes256-cbc")) => (Cipher::aes_256_cbc(), false),
        _ => return None,
    };
    // A key that does not unwrap is replaced by a random one, so that the work goes on alike.
    let mut random = Zeroizing::new(vec![0; cipher.key_len()]);
    rand_bytes(&mut random).ok()?;
    let wrapped = holder.descendants().filter(|inner| inner.is(XENC, "EncryptedKey")).take(MOST_KEYS);
    let mut unwrapped = wrapped.flat_map(|wrapped| keys.iter().filter_map(|key| unwrap_key(wrapped, key)));
    let key = unwrapped.find(|key| key.len() == cipher.key_len()).unwrap_or(random);

    let value = cipher_value(data)?;
    let (iv, rest) = value.split_at_checked(cipher.iv_len()?)?;
    let plain = Zeroizing::new(if is_gcm {
        let (encrypted, tag) = rest.split_last_chunk::<16>()?;
        symm::decrypt_aead(cipher, &key, Some(iv), &[], encrypted, tag).ok()?
    } else {
        decrypt_cbc(cipher, &key, iv, rest)?
    });
    let text = std::str::from_utf8(&plain).ok()?.trim_start_matches('\u{feff}');
    // Some encrypt a whole document.
    let text = if text.starts_with("<?xml ") { text.split_once("?>")?.1 } else { text };
    Some(Zeroizing::new(format!("<decrypted{}>{text}</decrypted>", holder.declarations(fallback))))
}

pub(super) fn cipher_value(encrypted: &Element) -> Option<Vec<u8>> {
    from_base64(encrypted.required(XENC, "CipherData").ok()?.required(XENC, "CipherValue").ok()?.text().ok()?)
}

/// Only by OAEP. The padding of PKCS #1 1.5 would let a stranger use our signing key.
fn unwrap_key(wrapped: &Element, key: &PKey<Private>) -> Option<Zeroizing<Vec<u8>>> {
    let method = wrapped.required(XENC, "EncryptionMethod").ok()?;
    let hash_in = |namespace, name| match method.optional(namespace, name).ok()? {
        Some(named) => hash(named.attribute("Algorithm")?),
        None => Some(Md::sha1()),
    };
    let mask = match method.attribute("Algorithm")? {
        RSA_OAEP => Md::sha1(),
        other if other.strip_prefix(XENC_11) == Some("rsa-oaep") => hash_in(XENC_11, "MGF")?,
        _ => return None,
    };
    let mut context = PkeyCtx::new(key).ok()?;
    let mut plain = Zeroizing::new(Vec::new());
    context.decrypt_init().and_then(|()| context.set_rsa_padding(Padding::PKCS1_OAEP)).ok()?;
    context.set_rsa_oaep_md(hash_in(DSIG, "DigestMethod")?).and_then(|()| context.set_rsa_mgf1_md(mask)).ok()?;
    context.decrypt_to_vec(&cipher_value(wrapped)?, &mut plain).ok().map(|_| plain)
}

fn hash(uri: &str) -> Option<&'static MdRef> {
    Some(match uri.rsplit_once('#')?.1.trim_start_matches("mgf1") {
        "sha1" => Md::sha1(),
        "sha256" => Md::sha256(),
        "sha384" => Md::sha384(),
        "sha512" => Md::sha512(),
        _ => return None,
    })
}

/// In XML Encryption only the last byte of the padding has a meaning.
fn decrypt_cbc(cipher: Cipher, key: &[u8], iv: &[u8], encrypted: &[u8]) -> Option<Vec<u8>> {
    let mut crypter = Crypter::new(cipher, Mode::Decrypt, key, Some(iv)).ok()?;
    crypter.pad(false);
    let mut plain = vec![0; encrypted.len() + cipher.block_size()];
    let length = crypter.update(encrypted, &mut plain).ok().filter(|length| *length == encrypted.len())?;
    let padding = usize::from(*plain.get(length.checked_sub(1)?)?);
    plain.truncate(length.checked_sub(padding).filter(|_| (1..=cipher.block_size()).contains(&padding))?);
    Some(plain)
}
