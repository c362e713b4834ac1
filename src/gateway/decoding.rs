//! The ways in which a backend may decode a request's body before it parses it.

use std::io::Read;

use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::{MultiGzDecoder, ZlibDecoder};

use super::Refusal;
use crate::base::config::Limits;
use crate::base::http::joined;

/// JSON parsers tell the encoding by this many bytes.
pub(super) const TELLING: usize = 4;

/// What the headers say of a body, in small letters. Repeated ones are joined by commas.
#[derive(PartialEq)]
pub(super) struct Labels {
    types: String,
    codings: String,
}

impl Labels {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let types = joined(headers, &CONTENT_TYPE, ",").to_lowercase();
        let codings = joined(headers, &CONTENT_ENCODING, ",").to_lowercase();
        Self { types, codings }
    }

    /// Rack takes a body with no type for a form.
    pub(super) fn may_be_form(&self) -> bool {
        self.types.split([',', ';']).next().is_none_or(str::is_empty) || self.types.contains("x-www-form-urlencoded")
    }

    pub(super) fn may_be_multipart(&self) -> bool {
        self.types.contains("multipart/")
    }

    pub(super) fn may_be_json(&self) -> bool {
        self.types.contains("json")
    }

    /// Whether they leave the bytes to be read as they are.
    pub(super) fn are_plain(&self) -> bool {
        self.codings().next().is_none() && self.unusual_charsets().next().is_none()
    }

    /// A backend may also ignore the labels, so the bytes as they came are one reading.
    pub(super) fn for_each_reading(
        &self,
        bytes: &[u8],
        limits: &Limits,
        mut read: impl FnMut(&[u8]),
    ) -> Result<(), Refusal> {
        if bytes.is_empty() {
            return Ok(());
        }
        read(bytes);
        let inflated = self.inflate(bytes, limits)?;
        inflated.iter().for_each(|inflated| read(inflated));
        let bytes = inflated.as_deref().unwrap_or(bytes);
        for encoding in self.encodings(bytes)? {
            read(encoding.decode_without_bom_handling(bytes).0.as_bytes());
        }
        Ok(())
    }

    fn codings(&self) -> impl Iterator<Item = &str> {
        self.codings.split(',').map(str::trim).filter(|coding| !["", "identity"].contains(coding))
    }

    /// Those in which a byte of ASCII can be something else. None is one that we do not know.
    fn unusual_charsets(&self) -> impl Iterator<Item = Option<&'static Encoding>> {
        let parameters = self.types.split([';', ',']).filter_map(|parameter| parameter.split_once('='));
        let charsets = parameters.filter(|(name, _)| name.trim_start().starts_with("charset"));
        let labels = charsets.map(|(_, label)| label.trim().trim_matches('"')).filter(|label| !label.is_empty());
        let encodings = labels.map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
        encodings.filter(|encoding| !encoding.is_some_and(|it| it == UTF_8 || it.is_single_byte()))
    }

    /// None if it is not compressed. A few bytes can stand for many, so it has the limit of a message that we parse.
    fn inflate(&self, bytes: &[u8], limits: &Limits) -> Result<Option<Vec<u8>>, Refusal> {
        let decoder: Box<dyn Read> = match self.codings().collect::<Vec<_>>().as_slice() {
            [] => return Ok(None),
            ["gzip" | "x-gzip"] => Box::new(MultiGzDecoder::new(bytes)),
            ["deflate"] => Box::new(ZlibDecoder::new(bytes)),
            _ => return Err(unreadable("its Content-Encoding is neither gzip nor deflate")),
        };
        let mut inflated = Vec::new();
        let outcome = decoder.take(limits.message_size.0 as u64 + 1).read_to_end(&mut inflated);
        outcome.map_err(|_| unreadable("it is not compressed as its Content-Encoding says"))?;
        if inflated.len() > limits.message_size.0 {
            return Err(Refusal::error(StatusCode::PAYLOAD_TOO_LARGE, &limits.too_large("the decompressed body")));
        }
        Ok(Some(inflated))
    }

    /// The encodings to try beside ASCII: the one that is named, and UTF-16 where a JSON parser would guess that.
    fn encodings(&self, bytes: &[u8]) -> Result<Vec<&'static Encoding>, Refusal> {
        let named: Option<Vec<_>> = self.unusual_charsets().collect();
        let mut encodings =
            named.filter(|named| named.len() < 2).ok_or_else(|| unreadable("its charset is unknown"))?;
        // A form's fields are decoded one by one, after their percent-encoding.
        if (self.may_be_form() || self.may_be_multipart()) && encodings.iter().any(|it| !it.is_ascii_compatible()) {
            return Err(unreadable("it is a form whose charset does not extend ASCII"));
        }
        if self.may_be_json() && is_wide(bytes) {
            if bytes.windows(2).take(TELLING - 1).any(|pair| pair == [0, 0]) {
                return Err(unreadable("it is JSON in UTF-32"));
            }
            encodings.extend([UTF_16LE, UTF_16BE]);
            encodings.dedup();
        }
        Ok(encodings)
    }
}

/// Whether JSON that starts so is in UTF-16 or UTF-32.
pub(super) fn is_wide(start: &[u8]) -> bool {
    start.iter().take(TELLING).any(|byte| *byte == 0)
}

fn unreadable(cause: &str) -> Refusal {
    let message = format!("This API has rules by method, and the body cannot be searched for _method: {cause}.");
    Refusal::error(StatusCode::UNSUPPORTED_MEDIA_TYPE, &message)
}
