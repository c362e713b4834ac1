//! Taking a token out of the wrappings in which it travels.

use std::borrow::Cow;

use flate2::bufread::{DeflateDecoder, GzDecoder};

use super::verify::SAML2_PROTOCOL;
use super::{Format, Rejection};
use crate::config::Limits;
use crate::input::read_at_most;
use crate::text::{self, from_base64};
use crate::xml::{self, Element};

/// A batch of small messages must not cost as much as so many large ones.
const MOST_COMPRESSION: usize = 100;

/// Some encoders leave a checksum or padding after the stream.
const MOST_TRAILING_BYTES: usize = 8;

/// The XML of a token that is given as it is, or as base64 of the plain, gzipped or deflated bytes.
pub(crate) fn decode<'a>(presented: &'a str, limits: &Limits) -> Result<Cow<'a, str>, Rejection> {
    if presented.trim_start().starts_with('<') {
        return Ok(presented.into());
    }
    let bytes = from_base64(presented).ok_or_else(not_xml)?;
    let as_xml = |bytes: &[u8]| {
        xml::decode(bytes, None).ok().filter(|text| text.trim_start().starts_with('<')).map(Cow::into_owned)
    };
    if let Some(text) = as_xml(&bytes) {
        return Ok(text.into());
    }
    as_xml(&inflate(&bytes, limits)?).map(Cow::Owned).ok_or_else(not_xml)
}

/// Refuses bytes beside the compressed ones, in which another reader could find a second token.
fn inflate(bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Rejection> {
    let limit = limits.message_size;
    let mut unread = bytes;
    let mut has_markup_in_header = false;
    let plain = if bytes.starts_with(&[0x1f, 0x8b]) {
        let decoder = GzDecoder::new(&mut unread);
        let fields = decoder.header().into_iter().flat_map(|it| [it.filename(), it.comment(), it.extra()]);
        has_markup_in_header = fields.flatten().any(|field| field.contains(&b'<'));
        read_at_most(decoder, limit.0)
    } else {
        read_at_most(DeflateDecoder::new(&mut unread), limit.0)
    };
    let too_large =
        || Rejection::Malformed(format!("decompressed, it passes the limit of {limit} (limits.message_size)"));
    let plain = plain.map_err(|_| not_xml())?.ok_or_else(too_large)?;
    if plain.len() > (MOST_COMPRESSION * bytes.len()).max(64 << 10) {
        return Err(Rejection::Malformed(format!("it is compressed more than {MOST_COMPRESSION} times")));
    }
    if has_markup_in_header || unread.len() > MOST_TRAILING_BYTES {
        return Err(Rejection::Malformed("it is not one compressed stream of XML and nothing else".into()));
    }
    Ok(plain)
}

fn not_xml() -> Rejection {
    Rejection::Malformed("it is neither XML nor base64 of XML".into())
}

/// The JWT, assertion or SAML response in a file as a person would save it: also in a SOAP message, an `Authorization`
/// header, a URL or a form body.
pub(crate) fn bare_token(file: &[u8], limits: &Limits) -> Result<String, Rejection> {
    let text = xml::decode(file, None)?;
    let text = outer_wrapping(text.trim());
    if super::jwt::is_jwt(&text) {
        return super::jwt::Compact::split(&text).map(|_| text.trim().to_owned());
    }
    let text = decode(&text, limits)?;
    let root = xml::parse(&text, limits)?;
    let mut found = Vec::new();
    outermost_tokens(&root, &mut found);
    match found.as_slice() {
        [token] => Ok(token.standalone().into_owned()),
        [] => Err(Rejection::not_a_token(&root)),
        several => Err(Rejection::Malformed(format!("there are {} tokens in the document", several.len()))),
    }
}

fn outer_wrapping(text: &str) -> Cow<'_, str> {
    if text.starts_with('<') {
        return text.into();
    }
    let query = text.split_once('?').map_or(text, |(_, query)| query);
    let mut fields = url::form_urlencoded::parse(query.as_bytes());
    match fields.find(|(name, _)| ["SAMLResponse", "wresult", "assertion"].contains(&&**name)) {
        Some((name, value)) if name == "wresult" => value,
        // A form that was not encoded has had the + of its base64 read as spaces.
        Some((_, value)) => value.replace(' ', "+").into(),
        None => {
            let value = ["authorization:", "saml ", "bearer "].into_iter().fold(text, |rest, prefix| {
                text::strip_prefix_ignoring_case(rest, prefix).map_or(rest, str::trim_start)
            });
            percent_encoding::percent_decode_str(value.trim_matches('"')).decode_utf8_lossy()
        }
    }
}

fn outermost_tokens<'e, 'a>(element: &'e Element<'a>, found: &mut Vec<&'e Element<'a>>) {
    if Format::of(element).is_some() || element.is(SAML2_PROTOCOL, "Response") {
        return found.push(element);
    }
    element.children.iter().for_each(|child| outermost_tokens(child, found));
}
