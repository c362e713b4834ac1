//! Opening one private key, under whatever protection OpenSSL knows.

use std::sync::LazyLock;

use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::provider::Provider;
use zeroize::Zeroizing;

use crate::base::pem::{Kind, Part};
use crate::base::text::to_base64;

const WRONG_PASSWORD: &str = "the private key is encrypted, and its password is missing or wrong";
const UNSUPPORTED: &str = "it is protected with a cipher or a digest that this OpenSSL does not have";

/// Older Java and Windows use RC2, RC4 and DES, which OpenSSL 3 has only in this provider.
static LEGACY: LazyLock<Option<Provider>> = LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

/// None if the part is no private key.
pub(super) fn open(part: &Part, password: &str) -> Option<Result<PKey<Private>, String>> {
    Some(match (part.kind, &part.cipher) {
        (Kind::PrivateKey, _) => {
            PKey::private_key_from_der(&part.bytes).map_err(|_| "the private key is damaged".into())
        }
        (Kind::EncryptedKey, None) => decrypt(&part.bytes, password),
        (Kind::EncryptedKey, Some(cipher)) => decrypt_old_form(part, cipher, password),
        _ => return None,
    })
}

/// Opens an encrypted key of PKCS#8.
pub(super) fn decrypt(der: &[u8], password: &str) -> Result<PKey<Private>, String> {
    with_old_ciphers(|| PKey::private_key_from_pkcs8_passphrase(der, password.as_bytes())).map_err(|it| cause(&it))
}

/// The old ciphers are loaded only for a file that does not open without them.
pub(super) fn with_old_ciphers<T>(attempt: impl Fn() -> Result<T, ErrorStack>) -> Result<T, ErrorStack> {
    attempt().or_else(|error| if lacks_algorithm(&error) && LEGACY.is_some() { attempt() } else { Err(error) })
}

/// A message, if OpenSSL never got as far as trying the password.
pub(super) fn unsupported(errors: &ErrorStack) -> Option<String> {
    lacks_algorithm(errors).then(|| match *LEGACY {
        Some(_) => UNSUPPORTED.into(),
        None => format!("{UNSUPPORTED}; its legacy provider is not installed"),
    })
}

pub(super) fn has_reason(errors: &ErrorStack, start: &str) -> bool {
    errors.errors().iter().filter_map(|error| error.reason()).any(|reason| reason.starts_with(start))
}

fn lacks_algorithm(errors: &ErrorStack) -> bool {
    // The decoders say "unsupported" of whatever a wrong password has made.
    let mut of_ciphers = errors.errors().iter().filter(|error| error.library() != Some("DECODER routines"));
    of_ciphers.any(|error| error.reason().is_some_and(|it| it.starts_with("unsupported") || it.starts_with("unknown")))
}

fn decrypt_old_form(part: &Part, cipher: &str, password: &str) -> Result<PKey<Private>, String> {
    let label = &part.label;
    let lines = String::from_iter(part.bytes.chunks(48).map(|line| to_base64(line) + "\n"));
    let headers = format!("Proc-Type: 4,ENCRYPTED\nDEK-Info: {cipher}\n");
    let pem = Zeroizing::new(format!("-----BEGIN {label}-----\n{headers}\n{lines}-----END {label}-----\n"));
    with_old_ciphers(|| PKey::private_key_from_pem_passphrase(pem.as_bytes(), password.as_bytes()))
        .map_err(|errors| cause(&errors))
}

fn cause(errors: &ErrorStack) -> String {
    let damaged = || has_reason(errors, "wrong final block length").then(|| "the private key is damaged".into());
    unsupported(errors).or_else(damaged).unwrap_or_else(|| WRONG_PASSWORD.into())
}
