//! Finding the Header of a SOAP message in a body that streams on, whatever the method and the media type say.
//!
//! A backend may heed each label of the body or ignore it, so the start of the body is read in each of those ways.

use std::io::Read;

use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use super::multipart::first_part;
use super::{Denial, GuardedRequest};
use crate::base::config::Limits;
use crate::base::http::{joined, parameter_values};
use crate::base::text::quoted;
use crate::xml::{self, Declaration, Head};

/// If this much does not tell, the body is held whole, which counts against `limits.buffered_total`.
const LONGEST_PEEK: usize = 64 << 10;

/// Parsers tell the encoding by this many bytes.
const TELLING: usize = 4;
const EBCDIC_DECLARATION: &[u8] = b"\x4c\x6f\xa7\x94";

/// The start of a body.
#[derive(Clone, Copy)]
pub(super) struct Start<'b> {
    pub(super) bytes: &'b [u8],
    pub(super) is_whole: bool,
}

/// Why there is no verdict.
pub(super) enum Stop {
    NeedsMore,
    Unreadable(Denial),
}

/// The envelopes that a backend could find in the body, each without the content of its Body.
pub(super) async fn envelopes(request: &mut GuardedRequest<'_>, limits: &Limits) -> Result<Vec<String>, Denial> {
    let patience = limits.stalled_client.duration();
    let mut wanted = TELLING;
    loop {
        let (bytes, is_whole) = match wanted > LONGEST_PEEK {
            true => (request.body.buffer(&limits.for_bodies(), patience).await?, true),
            false => request.body.peek(wanted, patience).await?,
        };
        let mut found = Vec::new();
        match in_body(Start { bytes: &bytes, is_whole }, request.headers, limits, &mut found) {
            Ok(()) => return Ok(found),
            Err(Stop::Unreadable(denial)) => return Err(denial),
            Err(Stop::NeedsMore) if is_whole => return Err(Denial::bad_request("it ends too early")),
            // Doubling keeps the work in proportion to the size, however small the chunks are.
            Err(Stop::NeedsMore) => wanted = 2 * bytes.len(),
        }
    }
}

fn in_body(start: Start, headers: &HeaderMap, limits: &Limits, found: &mut Vec<String>) -> Result<(), Stop> {
    if start.bytes.is_empty() {
        return Ok(());
    }
    let content_type = joined(headers, &CONTENT_TYPE, ";");
    in_content(start, &content_type, found)?;
    let Some(decoder) = decompressor(start.bytes, headers)? else { return Ok(()) };
    let most = limits.most_inflated(start.bytes.len(), LONGEST_PEEK);
    let mut inflated = Vec::new();
    let has_ended = decoder.take(most as u64).read_to_end(&mut inflated).is_ok() && inflated.len() < most;
    match in_content(Start { bytes: &inflated, is_whole: start.is_whole && has_ended }, &content_type, found) {
        Err(Stop::NeedsMore) if start.is_whole && !has_ended => {
            Err(unsupported("it is damaged, or compressed past limits.compression or limits.message_size".into()))
        }
        outcome => outcome,
    }
}

/// None if the body is not compressed.
fn decompressor<'b>(bytes: &'b [u8], headers: &HeaderMap) -> Result<Option<Box<dyn Read + 'b>>, Stop> {
    let codings = joined(headers, &CONTENT_ENCODING, ",").to_ascii_lowercase();
    // Some clients put the charset there.
    let compresses = |coding: &&str| !["", "identity", "utf-8"].contains(coding);
    let has_zlib_header = matches!(bytes, [a, b, ..] if a & 0xf == 8 && u16::from_be_bytes([*a, *b]) % 31 == 0);
    // Some backends take deflate to have no zlib header. To them that header begins a stored block.
    let has_stored_block = matches!(bytes, [_, a, b, c, d, ..] if [!a, !b] == [*c, *d]);
    Ok(match Vec::from_iter(codings.split(',').map(str::trim).filter(compresses)).as_slice() {
        [] => None,
        ["gzip" | "x-gzip"] => Some(Box::new(MultiGzDecoder::new(bytes))),
        ["deflate"] if has_zlib_header && has_stored_block => {
            return Err(unsupported("it can be decompressed in two ways".into()));
        }
        ["deflate"] if has_zlib_header => Some(Box::new(ZlibDecoder::new(bytes))),
        ["deflate"] => Some(Box::new(DeflateDecoder::new(bytes))),
        _ => return Err(unsupported(format!("its Content-Encoding {} is not gzip or deflate", quoted(&codings)))),
    })
}

fn in_content(start: Start, content_type: &str, found: &mut Vec<String>) -> Result<(), Stop> {
    in_document(start, content_type, found)?;
    if content_type.to_ascii_lowercase().contains("multipart/related") {
        let (part, its_type) = first_part(start, content_type)?;
        in_document(part, &format!("{content_type};{its_type}"), found)?;
    }
    Ok(())
}

fn in_document(start: Start, content_type: &str, found: &mut Vec<String>) -> Result<(), Stop> {
    let start = Start { bytes: start.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start.bytes), ..start };
    if start.bytes.len() < TELLING && !start.is_whole {
        return Err(Stop::NeedsMore);
    }
    if start.bytes.starts_with(EBCDIC_DECLARATION) {
        return Err(unsupported("it is XML in EBCDIC".into()));
    }
    let mut texts = vec![start.decoded(UTF_8)];
    if start.bytes.iter().take(TELLING).any(|byte| *byte == 0) {
        texts.extend([UTF_16LE, UTF_16BE].map(|encoding| start.decoded(encoding)));
        texts.extend([u32::from_le_bytes, u32::from_be_bytes].map(|unit| start.decoded_as_utf32(unit)));
    }
    let declarations = texts.iter().filter_map(|text| Declaration::of(text.trim_start_matches('\u{feff}').as_bytes()));
    let labels = parameter_values(content_type, "charset").into_iter().chain(declarations.filter_map(|it| it.encoding));
    let mut named = None;
    for label in labels {
        let encoding = xml::multibyte_encoding(label).map_err(|error| unsupported(error.to_string()))?;
        if encoding.is_some_and(|encoding| *named.get_or_insert(encoding) != encoding) {
            return Err(unsupported("it names two encodings".into()));
        }
    }
    texts.extend(named.map(|encoding| start.decoded(encoding)));

    for text in texts {
        match xml::head_of(&text).map_err(|error| Stop::Unreadable(Denial::bad_request(error)))? {
            Head::Other => {}
            Head::Unknown if start.is_whole => {}
            Head::Unknown | Head::Unfinished => return Err(Stop::NeedsMore),
            // A letter of a code page may be part of a name.
            Head::Envelope(head) => found.push(head.replace(char::REPLACEMENT_CHARACTER, "ǂ")),
        }
    }
    Ok(())
}

pub(super) fn unsupported(cause: String) -> Stop {
    Stop::Unreadable(Denial::Request(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause))
}

impl Start<'_> {
    /// A character that is cut off by the end is left out.
    fn decoded(self, encoding: &'static Encoding) -> String {
        let mut decoder = encoding.new_decoder_without_bom_handling();
        let mut text = String::with_capacity(decoder.max_utf8_buffer_length(self.bytes.len()).unwrap_or_default());
        let _all_fits = decoder.decode_to_string(self.bytes, &mut text, self.is_whole);
        text
    }

    fn decoded_as_utf32(self, unit: fn([u8; 4]) -> u32) -> String {
        let units = self.bytes.chunks_exact(4).filter_map(|bytes| bytes.try_into().ok()).map(unit);
        units.map(|unit| char::from_u32(unit).unwrap_or('\0')).collect()
    }
}
