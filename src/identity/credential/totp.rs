//! Time-based one-time passwords (RFC 6238), as authenticator apps make them: SHA-1, six digits, 30 seconds.

use data_encoding::BASE32_NOPAD;
use openssl::hash::MessageDigest;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use zeroize::Zeroizing;

use super::{Credential, CredentialContext, CredentialHandler, TOTP, Verdict};
use crate::db::Result;
use crate::keys::{hmac, random, same};

pub(crate) const DIGITS: usize = 6;
const STEP: i64 = 30;

/// Enrols a Base32 secret, and takes a code.
pub(super) struct Totp;

impl CredentialHandler for Totp {
    fn kind(&self) -> &str {
        TOTP
    }

    fn is_second_factor(&self) -> bool {
        true
    }

    fn enrol(&self, credential: &Credential, _: &CredentialContext) -> Result<String, String> {
        let secret = credential.secret().replace([' ', '-', '='], "").to_ascii_uppercase();
        match BASE32_NOPAD.decode(secret.as_bytes()).map(Zeroizing::new) {
            Ok(key) if (10..=128).contains(&key.len()) => Ok(secret),
            _ => Err("a TOTP secret must be Base32, from 16 to 205 characters".into()),
        }
    }

    fn verify(&self, presented: &str, stored: Option<&str>, context: &CredentialContext) -> Verdict {
        let key = Zeroizing::new(BASE32_NOPAD.decode(stored.unwrap_or("AAAAAAAA").as_bytes()).unwrap_or_default());
        let step = context.now.seconds().div_euclid(STEP);
        let is_right = |step: &i64| code(&key, *step).is_some_and(|code| same(code.as_bytes(), presented.as_bytes()));
        // One step either way, for a slow typist and a fast clock.
        (step - 1..=step + 1).filter(is_right).max().map_or(Verdict::Wrong, Verdict::RightOnce)
    }
}

/// A new secret, and the `otpauth:` URI with which an app takes it.
pub(crate) fn totp_enrolment(realm: &str, login: &str) -> Result<(Credential, String)> {
    let secret = Zeroizing::new(BASE32_NOPAD.encode(&random::<20>()?));
    let [realm, login] = [realm, login].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
    Ok((Credential::new(TOTP, &secret), format!("otpauth://totp/{realm}:{login}?secret={}&issuer={realm}", *secret)))
}

pub(crate) fn code(key: &[u8], step: i64) -> Option<String> {
    let mac = hmac(MessageDigest::sha1(), key, &step.to_be_bytes()).ok()?;
    let word = mac.get(usize::from(mac.last()? & 0xf)..)?.first_chunk()?;
    Some(format!("{:0DIGITS$}", (u32::from_be_bytes(*word) & 0x7fff_ffff) % 1_000_000))
}

#[cfg(test)]
mod tests {
    #[test]
    fn codes_match_the_vectors_of_rfc_6238() {
        for (time, expected) in [(59, "287082"), (1_111_111_109, "081804"), (20_000_000_000, "353130")] {
            assert_eq!(super::code(b"12345678901234567890", time / super::STEP).unwrap(), expected);
        }
    }
}
