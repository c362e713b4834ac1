//! Turning outside bytes into text, and text into something safe to show.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Why bytes could not be read as text.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DecodeError {
    #[error("the encoding {0} is not supported; use UTF-8")]
    Unknown(String),
    #[error("line {line} is not valid {encoding}; save the text as UTF-8")]
    Malformed { encoding: &'static str, line: usize },
}

/// Decodes by the byte-order mark, else by the zero bytes of UTF-16, else as `declared`, else as UTF-8.
pub(crate) fn decode<'a>(bytes: &'a [u8], declared: Option<&str>) -> Result<Cow<'a, str>, DecodeError> {
    let (encoding, mark) = match (bytes, Encoding::for_bom(bytes), declared) {
        ([0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [1..=255, 0, 0, 0, ..] | [0, 0, 0, 1..=255, ..], ..) => {
            return Err(DecodeError::Unknown("UTF-32".into()));
        }
        (_, Some(found), _) => found,
        ([1..=255, 0, _, 0, ..], ..) => (UTF_16LE, 0),
        ([0, 1..=255, 0, _, ..], ..) => (UTF_16BE, 0),
        (_, None, Some(label)) => (single_byte_compatible(label)?, 0),
        (_, None, None) => (UTF_8, 0),
    };
    let body = bytes.get(mark..).unwrap_or_default();
    encoding.decode_without_bom_handling_and_without_replacement(body).ok_or_else(|| {
        let lossy = encoding.decode_without_bom_handling(body).0;
        let line = lossy.chars().take_while(|c| *c != char::REPLACEMENT_CHARACTER).filter(|c| *c == '\n').count() + 1;
        DecodeError::Malformed { encoding: encoding.name(), line }
    })
}

/// .NET writes `encoding="utf-16"` into strings that are then sent as UTF-8, so that label alone is not believed.
fn single_byte_compatible(label: &str) -> Result<&'static Encoding, DecodeError> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .map(Encoding::output_encoding)
        .ok_or_else(|| DecodeError::Unknown(quoted(label)))
}

/// Decodes standard or URL-safe base64, with or without padding and line breaks.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::STANDARD,
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
    );
    let standard = |byte| match byte {
        b'-' => b'+',
        b'_' => b'/',
        other => other,
    };
    if !has_byte(text, |byte| (byte <= b' ') | (byte == b'-') | (byte == b'_')) {
        return LENIENT.decode(text).ok();
    }
    LENIENT.decode(text.bytes().filter(|b| !b.is_ascii_whitespace()).map(standard).collect::<Vec<u8>>()).ok()
}

/// Encodes as standard base64 on one line.
pub(crate) fn to_base64(bytes: impl AsRef<[u8]>) -> String {
    base64::prelude::BASE64_STANDARD.encode(bytes)
}

/// Encodes as JOSE does: URL-safe, and without padding.
pub(crate) fn to_base64_url(bytes: impl AsRef<[u8]>) -> String {
    base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// Encodes a value for a query, as forms do. Some verifiers encode it again this way before they check a signature.
pub(crate) fn url_encoded(value: &str) -> String {
    url::form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

/// The first value of a parameter in a query.
pub(crate) fn parameter(query: &str, name: &str) -> Option<String> {
    url::form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into())
}

pub(crate) fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    text.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix)).map(|(_, rest)| rest)
}

/// Reads yes or no as people and spreadsheets write it.
pub(crate) fn parse_bool(text: &str) -> Result<bool, String> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "on" => Ok(true),
        "false" | "no" | "n" | "0" | "off" => Ok(false),
        _ => Err(format!("{} is not true or false", quoted(text))),
    }
}

/// Outside text for a message or a log: in quotes, on one line, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 200;
    let shown: String = text.chars().take(LONGEST).collect();
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("'{}{more}'", printable(&shown))
}

/// Escapes what would break a line, drive a terminal or reverse the direction of the text.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let unsafe_char = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(unsafe_char) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if unsafe_char(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// Prints a line. Unlike `println!`, it does not panic when the reader has gone, as `head` does.
pub(crate) fn say(line: impl std::fmt::Display) {
    use std::io::Write;
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            eprintln!("palisade: cannot write the output: {error}");
            std::process::exit(1);
        }
        _ => {}
    }
}

/// Whether XML 1.0 can carry the character. Stored text is held to this, since it may end up in a token.
pub(crate) fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// Where the first character is that XML 1.0 cannot carry.
pub(crate) fn find_unfit_for_xml(text: &str) -> Option<usize> {
    // U+FFFE and U+FFFF begin with 0xEF.
    let is_suspect = |byte: u8| (byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r') | (byte == 0xef);
    has_byte(text, is_suspect).then(|| text.find(|c| !is_xml_char(c)))?
}

/// It has no early exit, so if `is_wanted` has no branch, the compiler checks many bytes at a time.
pub(crate) fn has_byte(text: &str, is_wanted: impl Fn(u8) -> bool) -> bool {
    text.bytes().fold(0, |found, byte| found | u8::from(is_wanted(byte))) != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let text = "a = \"Zoë\"";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = [[b"\xef\xbb\xbf", text.as_bytes()].concat(), [b"\xff\xfe", &little[..]].concat()];
        for bytes in marked.iter().chain([&little, &big]) {
            assert_eq!(decode(bytes, None).unwrap(), text);
        }
    }

    #[test]
    fn a_code_page_is_read_only_when_it_is_named() {
        let bytes = b"one\nZo\xeb";
        assert_eq!(decode(bytes, Some("windows-1252")).unwrap(), "one\nZoë");
        assert!(decode(bytes, None).unwrap_err().to_string().starts_with("line 2 is not valid UTF-8"));
    }

    #[test]
    fn quoted_text_stays_on_one_short_line() {
        assert_eq!(quoted("a\nb\u{1b}[2J"), r"'a\nb\u{1b}[2J'");
        assert!(quoted(&"x".repeat(5000)).len() < 210);
    }
}
