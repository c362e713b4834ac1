//! PicketLink's `sts-client.properties`.

use std::collections::HashMap;
use std::path::Path;

use openssl::hash::MessageDigest;
use openssl::pkcs5::bytes_to_key;
use openssl::symm::{Cipher, decrypt};
use zeroize::Zeroizing;

use super::{Builder, Error};
use crate::base::input::read_small_file;
use crate::base::text::{self, from_base64, quoted};
use crate::protocol::wstrust::Soap;

/// Those that set something, and those that only JAX-WS needs or that change nothing for a single request.
const KEYS: [&str; 13] = [
    "endpointAddress",
    "username",
    "password",
    "salt",
    "iterationCount",
    "tokenType",
    "wsaIssuer",
    "wspAppliesTo",
    "soapBinding",
    "serviceName",
    "portName",
    "isBatch",
    "requestType",
];

/// PicketLink masks every password with this, so masking hides nothing from anyone who has the file.
const MASK_PHRASE: &[u8] = b"somearbitrarycrazystringthatdoesnotmatter";

impl Builder {
    /// Takes the settings from PicketLink's `sts-client.properties`, with a plain or a `MASK-` password.
    /// Like that client, this one then uses HTTP Basic and, unless the file says otherwise, SOAP 1.1.
    pub fn from_properties(file: impl AsRef<Path>) -> Result<Self, Error> {
        let bytes = Zeroizing::new(read_small_file(file.as_ref()).map_err(Error::Input)?);
        read(&bytes).map_err(|problem| Error::Input(format!("{}: {problem}", file.as_ref().display())))
    }
}

pub(crate) fn read(bytes: &[u8]) -> Result<Builder, String> {
    let mut values = HashMap::new();
    for (line, key, value) in pairs(bytes)? {
        // The line is not quoted, since it may be a stray password.
        let known = KEYS.into_iter().find(|known| known.eq_ignore_ascii_case(&key));
        values.insert(known.ok_or_else(|| format!("line {line} sets none of {}", KEYS.join(", ")))?, value);
    }
    let get = |key: &str| values.get(key).map(|value| value.trim()).filter(|value| !value.is_empty());
    let address = get("endpointAddress").ok_or("endpointAddress is missing")?;
    // PicketLink's manual has it in brackets.
    let mut builder = Builder::new(address.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(address));
    builder.soap = soap_of(get("soapBinding"))?;
    if get("requestType").is_some_and(|uri| !uri.ends_with("Issue")) {
        return Err("requestType must be that of Issue or BatchIssue".into());
    }
    [builder.token_type, builder.applies_to, builder.issuer] =
        ["tokenType", "wspAppliesTo", "wsaIssuer"].map(|key| get(key).map(str::to_owned));
    let Some(user) = get("username") else { return Ok(builder) };
    let password = values.get("password").ok_or("there is a username and no password")?;
    match password.strip_prefix("MASK-") {
        Some(masked) => Ok(builder.basic(user, &unmask(masked, get("salt"), get("iterationCount"))?)),
        None => Ok(builder.basic(user, password)),
    }
}

/// The version that PicketLink's client speaks with this `soapBinding`.
pub(crate) fn soap_of(binding: Option<&str>) -> Result<Soap, String> {
    match binding {
        None | Some("http://schemas.xmlsoap.org/wsdl/soap/http") => Ok(Soap::V11),
        Some("http://www.w3.org/2003/05/soap/bindings/HTTP/") => Ok(Soap::V12),
        Some(other) => Err(format!("the soapBinding {} is not that of SOAP 1.1 or 1.2", quoted(other))),
    }
}

/// The line, key and value of each entry of a properties file.
pub(crate) fn pairs(bytes: &[u8]) -> Result<Vec<(usize, String, Zeroizing<String>)>, String> {
    // Java reads these files as ISO-8859-1, and editors save them as UTF-8. One that has both is refused.
    let has_utf8 = || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let text = match text::decode(bytes, None) {
        Err(error) if has_utf8() => return Err(error.to_string()),
        decoded => decoded.unwrap_or_else(|_| encoding_rs::mem::decode_latin1(bytes)),
    };
    let pair = |(line, entry): (usize, Zeroizing<String>)| {
        let (key, value) = split(&entry).ok_or_else(|| format!("line {line} has a \\u that is no character"))?;
        Ok((line, key, Zeroizing::new(value)))
    };
    entries(&text).into_iter().map(pair).collect()
}

/// PBEWithMD5AndDES.
pub(crate) fn unmask(
    masked: &str,
    salt: Option<&str>,
    rounds: Option<&str>,
) -> Result<Zeroizing<String>, &'static str> {
    let salt = salt.filter(|salt| salt.len() == 8).ok_or("a MASK- password needs a salt of 8 characters")?;
    let rounds = rounds.and_then(|rounds| rounds.parse().ok()).filter(|rounds| (1..=1_000_000).contains(rounds));
    let rounds = rounds.ok_or("a MASK- password needs an iterationCount from 1 to 1000000")?;
    let open = || {
        // PBKDF1 is the first block of this. OpenSSL 3 has DES only as triple DES, which with one key is the same.
        let cipher = Cipher::des_ede3_cbc();
        let derived = bytes_to_key(cipher, MessageDigest::md5(), MASK_PHRASE, Some(salt.as_bytes()), rounds).ok()?.key;
        let plain = decrypt(cipher, &derived.get(..8)?.repeat(3), derived.get(8..16), &from_base64(masked)?).ok()?;
        String::from_utf8(plain).ok().map(Zeroizing::new)
    };
    open().ok_or("the MASK- password does not go with this salt and iterationCount")
}

/// The lines that are no comments, joined where they end in a backslash, each with its number.
fn entries(text: &str) -> Vec<(usize, Zeroizing<String>)> {
    let text = Zeroizing::new(text.replace("\r\n", "\n"));
    let mut entries = Vec::<(usize, Zeroizing<String>)>::new();
    let mut continues = false;
    for (number, line) in (1..).zip(text.split(['\n', '\r']).map(str::trim_ascii_start)) {
        if !continues && (line.is_empty() || line.starts_with(['#', '!'])) {
            continue;
        }
        if !continues {
            entries.push((number, Zeroizing::default()));
        }
        continues = line.chars().rev().take_while(|c| *c == '\\').count() % 2 == 1;
        let line = line.strip_suffix('\\').filter(|_| continues).unwrap_or(line);
        entries.last_mut().into_iter().for_each(|(_, entry)| entry.push_str(line));
    }
    entries
}

/// The key and the value, with their escapes undone.
fn split(entry: &str) -> Option<(String, String)> {
    let mut escaped = false;
    let ends_key = |c: char| {
        let ends = !escaped && ['=', ':', ' ', '\t'].contains(&c);
        escaped = !escaped && c == '\\';
        ends
    };
    let (key, rest) = entry.split_at(entry.find(ends_key).unwrap_or(entry.len()));
    let rest = rest.trim_ascii_start();
    unescape(key).zip(unescape(rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_ascii_start()))
}

fn unescape(text: &str) -> Option<String> {
    let mut chars = text.chars();
    let mut units = Vec::new();
    while let Some(next) = chars.next() {
        let plain = match (next, if next == '\\' { chars.next() } else { None }) {
            (_, Some('u')) => {
                units.push(u16::from_str_radix(&chars.by_ref().take(4).collect::<String>(), 16).ok()?);
                continue;
            }
            (_, Some('t')) => '\t',
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('f')) => '\u{c}',
            (_, Some(other)) | (other, None) => other,
        };
        units.extend(plain.encode_utf16(&mut [0; 2]).iter());
    }
    String::from_utf16(&units).ok()
}
