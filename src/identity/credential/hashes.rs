//! The password hashes that can be verified: our own, and those that other systems leave behind.

use argon2::Argon2;
use argon2::password_hash::PasswordVerifier;
use argon2::password_hash::phc::PasswordHash;
use encoding_rs::Encoding;
use openssl::hash::{MessageDigest, hash};
use zeroize::Zeroizing;

use crate::base::text::from_base64;
use crate::keys::same;

const UNKNOWN: &str =
    "the password hash is not in a supported format (Argon2, bcrypt, SHA-crypt, PBKDF2, salted SHA or PicketLink's)";
const DAMAGED: &str = "the password hash is damaged, or so costly that checking it would stall the server";
/// Of PBKDF2.
const MOST_ROUNDS: usize = 5_000_000;

pub(in crate::identity) enum Hash<'a> {
    Argon2(Box<PasswordHash>),
    Bcrypt(&'a str),
    /// glibc's `$5$` and `$6$`.
    ShaCrypt(&'a str),
    Pbkdf2(Pbkdf2, Vec<u8>),
    /// The digest of the password followed by the salt, as LDAP servers store it.
    Sha {
        digest: MessageDigest,
        value: Vec<u8>,
        salt: Vec<u8>,
    },
    /// PicketLink puts a salt of its own before the password, whatever the encoder.
    PicketLink {
        salt: &'a str,
        inner: Box<Hash<'a>>,
    },
    /// PicketLink stores a PBKDF2 key as if its bytes were text, which loses some of them.
    Pbkdf2AsText(Pbkdf2, &'static Encoding, String),
}

pub(in crate::identity) struct Pbkdf2 {
    digest: MessageDigest,
    rounds: usize,
    salt: Vec<u8>,
    length: usize,
}

impl<'a> Hash<'a> {
    pub(in crate::identity) fn parse(text: &'a str) -> Result<Self, String> {
        let (scheme, rest) = match text.strip_prefix('{') {
            Some(braced) => braced.split_once('}'),
            None => text.strip_prefix('$').unwrap_or(text).split_once('$'),
        }
        .ok_or(UNKNOWN)?;
        let scheme = scheme.to_ascii_lowercase();
        let parsed = match scheme.as_str() {
            "argon2" | "crypt" | "bcrypt" if rest.starts_with('$') && !text.starts_with('$') => {
                return Self::parse(rest);
            }
            "argon2id" | "argon2i" | "argon2d" => argon2(text),
            "5" | "6" => sha_crypt(text, rest),
            "2a" | "2b" | "2y" => bcrypt(text),
            "sha" | "sha256" | "sha384" | "sha512" | "ssha" | "ssha256" | "ssha384" | "ssha512" => sha(&scheme, rest),
            "pbkdf2_sha256" if !rest.contains('$') => pbkdf2_of_389(rest),
            _ if scheme.starts_with("pbkdf2") => pbkdf2(&scheme, rest),
            _ => picketlink(scheme.strip_prefix("picketlink-").ok_or(UNKNOWN)?, rest),
        };
        parsed.ok_or_else(|| DAMAGED.into())
    }

    pub(in crate::identity) fn matches(&self, password: &str) -> bool {
        match self {
            Self::Argon2(hash) => Argon2::default().verify_password(password.as_bytes(), &**hash).is_ok(),
            Self::ShaCrypt(hash) => sha_crypt::ShaCrypt::default().verify_password(password.as_bytes(), *hash).is_ok(),
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Self::Pbkdf2(function, key) => function.derive(password).is_some_and(|derived| same(&derived, key)),
            Self::Sha { digest, value, salt } => hash(*digest, &Zeroizing::new([password.as_bytes(), salt].concat()))
                .is_ok_and(|found| same(&found, value)),
            Self::PicketLink { salt, inner } => inner.matches(&Zeroizing::new([salt, password].concat())),
            Self::Pbkdf2AsText(function, charset, text) => function
                .derive(password)
                .is_some_and(|key| same(as_java_text(&key, charset).as_bytes(), text.as_bytes())),
        }
    }
}

impl Pbkdf2 {
    fn new(digest: MessageDigest, rounds: &str, salt: Vec<u8>, length: usize) -> Option<Self> {
        let rounds = rounds.parse().ok().filter(|rounds| (1..=MOST_ROUNDS).contains(rounds))?;
        (16..=128).contains(&length).then_some(Self { digest, rounds, salt, length })
    }

    fn derive(&self, password: &str) -> Option<Zeroizing<Vec<u8>>> {
        let mut key = Zeroizing::new(vec![0; self.length]);
        openssl::pkcs5::pbkdf2_hmac(password.as_bytes(), &self.salt, self.rounds, self.digest, &mut key).ok()?;
        Some(key)
    }
}

fn argon2(text: &str) -> Option<Hash<'_>> {
    let hash = PasswordHash::new(text).ok().filter(|hash| hash.hash.is_some())?;
    let params = argon2::Params::try_from(&hash).ok()?;
    (params.m_cost() <= 256 << 10 && params.t_cost() <= 16).then(|| Hash::Argon2(Box::new(hash)))
}

fn bcrypt(text: &str) -> Option<Hash<'_>> {
    (4..=15).contains(&text.parse::<bcrypt::HashParts>().ok()?.get_cost()).then_some(Hash::Bcrypt(text))
}

fn sha_crypt<'a>(text: &'a str, rest: &str) -> Option<Hash<'a>> {
    let rounds = rest.strip_prefix("rounds=").map_or(Some(5000), |rest| rest.split('$').next()?.parse::<u32>().ok())?;
    let length = if text.starts_with("$5$") { 43 } else { 86 };
    (rounds <= 1_000_000 && rest.rsplit_once('$')?.1.len() == length).then_some(Hash::ShaCrypt(text))
}

fn sha<'a>(scheme: &str, encoded: &str) -> Option<Hash<'a>> {
    let digest = digest_named(scheme.trim_start_matches('s').trim_start_matches("ha"))?;
    let mut value = from_base64(encoded).filter(|value| value.len() >= digest.size())?;
    let salt = value.split_off(digest.size());
    (salt.is_empty() != scheme.starts_with("ss")).then_some(Hash::Sha { digest, value, salt })
}

/// `pbkdf2_sha256$...` is Django's, with the salt as text. The forms with `-` are PHC's, passlib's and OpenLDAP's.
fn pbkdf2<'a>(scheme: &str, rest: &str) -> Option<Hash<'a>> {
    let [rounds, salt, key] = rest.split('$').collect::<Vec<_>>().try_into().ok()?;
    let decode = |text: &str| from_base64(&text.replace('.', "+"));
    let salt = if scheme.contains('_') { salt.into() } else { decode(salt)? };
    let key = decode(key)?;
    let digest = digest_named(scheme.strip_prefix("pbkdf2")?.trim_start_matches(['-', '_']).trim_start_matches("sha"))?;
    let rounds = rounds.trim_start_matches("i=").split(',').next()?;
    Some(Hash::Pbkdf2(Pbkdf2::new(digest, rounds, salt, key.len())?, key))
}

/// 389 Directory Server packs the rounds, 64 bytes of salt and a key of 256 bytes.
fn pbkdf2_of_389<'a>(encoded: &str) -> Option<Hash<'a>> {
    const LENGTH: usize = 256;
    let packed = from_base64(encoded)?;
    let (rounds, rest) = packed.split_first_chunk()?;
    let (salt, key) = rest.split_at_checked(64).filter(|(_, key)| key.len() == LENGTH)?;
    // Each 32 bytes of the key take all the rounds.
    let rounds = usize::try_from(u32::from_be_bytes(*rounds)).ok().filter(|it| (1..=MOST_ROUNDS / 8).contains(it))?;
    Some(Hash::Pbkdf2(
        Pbkdf2 { digest: MessageDigest::sha256(), rounds, salt: salt.into(), length: LENGTH },
        key.into(),
    ))
}

fn picketlink<'a>(encoder: &str, rest: &'a str) -> Option<Hash<'a>> {
    let (salt, stored) = rest.split_once('$')?;
    let inner = match encoder {
        "bcrypt" => bcrypt(stored)?,
        "sha" => {
            let value = from_base64(stored)?;
            let digest =
                ["1", "256", "384", "512"].into_iter().filter_map(digest_named).find(|d| d.size() == value.len())?;
            Hash::Sha { digest, value, salt: Vec::new() }
        }
        "pbkdf2" => {
            let [rounds, bits, charset, column] = stored.split('$').collect::<Vec<_>>().try_into().ok()?;
            let column = String::from_utf8(from_base64(column)?).ok()?;
            let (key, second_salt) = column.rsplit_once(':')?;
            let length = bits.parse::<usize>().ok()? / 8;
            let function = Pbkdf2::new(MessageDigest::sha1(), rounds, hex::decode(second_salt).ok()?, length)?;
            let charset = if charset.eq_ignore_ascii_case("iso-8859-1") {
                LATIN_1
            } else {
                Encoding::for_label(charset.as_bytes())?
            };
            Hash::Pbkdf2AsText(function, charset, key.to_owned())
        }
        _ => return None,
    };
    Some(Hash::PicketLink { salt, inner: Box::new(inner) })
}

fn digest_named(bits: &str) -> Option<MessageDigest> {
    match bits {
        "" | "1" => Some(MessageDigest::sha1()),
        "256" => Some(MessageDigest::sha256()),
        "384" => Some(MessageDigest::sha384()),
        "512" => Some(MessageDigest::sha512()),
        _ => None,
    }
}

/// Stands for the real ISO-8859-1, which encoding_rs reads as windows-1252.
const LATIN_1: &Encoding = encoding_rs::X_USER_DEFINED;

/// What Java's `new String(bytes, charset)` gives.
fn as_java_text(bytes: &[u8], charset: &'static Encoding) -> String {
    if charset == LATIN_1 {
        return encoding_rs::mem::decode_latin1(bytes).into_owned();
    }
    if charset != encoding_rs::UTF_8 {
        // Java has no character for the bytes that a Windows code page leaves out.
        let unassigned = |c| ('\u{80}'..='\u{9f}').contains(&c);
        return charset.decode_without_bom_handling(bytes).0.replace(unassigned, "\u{fffd}");
    }
    // Java replaces an encoded surrogate as a whole; Rust replaces each of its bytes.
    let mut rest = bytes;
    let mut marked = Vec::new();
    loop {
        let (byte, tail) = match rest {
            [0xed, 0xa0..=0xbf, 0x80..=0xbf, tail @ ..] | [0xed, 0xa0..=0xbf, tail @ ..] => (0xff, tail),
            [byte, tail @ ..] => (*byte, tail),
            [] => return String::from_utf8_lossy(&marked).into_owned(),
        };
        marked.push(byte);
        rest = tail;
    }
}
