//! Taking a token out of the wrappings in which it travels.

use std::borrow::Cow;

use flate2::bufread::{DeflateDecoder, GzDecoder};

use super::jwt::{CompactJwt, is_jwt};
use super::verify::SAML2_PROTOCOL;
use super::{Claims, Format, Rejection};
use crate::base::config::Limits;
use crate::base::input::read_at_most;
use crate::base::text::{self, from_base64};
use crate::xml::{self, Element};

/// Up to this size a token may be compressed any number of times, as a list of similar groups is.
const SMALL: usize = 64 << 10;

/// Some encoders leave a checksum or padding after the stream.
const MOST_TRAILING_BYTES: usize = 8;

/// A token that has been read, and not verified.
pub(crate) struct UnverifiedToken<'a> {
    pub(crate) text: &'a str,
    /// None for a JWT.
    pub(super) root: Option<Element<'a>>,
}

impl<'a> UnverifiedToken<'a> {
    /// `text` is what [`unwrapped`] gives.
    pub(crate) fn of(text: &'a str, limits: &Limits) -> Result<Self, Rejection> {
        let root = if is_jwt(text) { None } else { Some(xml::parse(text, limits)?) };
        Ok(Self { text, root })
    }

    /// What it says of itself.
    pub(crate) fn claims(&self) -> Result<Claims, Rejection> {
        match &self.root {
            Some(root) => Claims::read(root),
            None => CompactJwt::split(self.text)?.claims()?.with_subject(),
        }
    }
}

/// A JWT as it is, or the XML of an assertion.
pub(crate) fn unwrapped<'a>(presented: &'a str, limits: &Limits) -> Result<Cow<'a, str>, Rejection> {
    if is_jwt(presented) { Ok(presented.into()) } else { decode(presented, limits) }
}

/// The same for one of many in a message, where even a small one keeps to `limits.compression`.
pub(crate) fn unwrapped_in_batch<'a>(presented: &'a str, limits: &Limits) -> Result<Cow<'a, str>, Rejection> {
    if is_jwt(presented) { Ok(presented.into()) } else { decode_within(presented, 0, limits) }
}

/// Refuses an assertion whose text says more than a signature can cover. It does not verify that.
pub(crate) fn check_all_is_signed(presented: &str, limits: &Limits) -> Result<(), Rejection> {
    let text = unwrapped(presented, limits)?;
    let Some(root) = UnverifiedToken::of(&text, limits)?.root else { return Ok(()) };
    Claims::read(&root)?;
    Ok(xml::check_all_is_signed(&text, &root)?)
}

/// The XML of a token that is given as it is, or as base64 of the plain, gzipped or deflated bytes.
pub(crate) fn decode<'a>(presented: &'a str, limits: &Limits) -> Result<Cow<'a, str>, Rejection> {
    decode_within(presented, SMALL, limits)
}

fn decode_within<'a>(presented: &'a str, floor: usize, limits: &Limits) -> Result<Cow<'a, str>, Rejection> {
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
    as_xml(&inflate(&bytes, floor, limits)?).map(Cow::Owned).ok_or_else(not_xml)
}

/// Refuses bytes beside the compressed ones, in which another reader could find a second token.
fn inflate(bytes: &[u8], floor: usize, limits: &Limits) -> Result<Vec<u8>, Rejection> {
    let most = limits.most_inflated(bytes.len(), floor);
    let mut unread = bytes;
    let mut has_markup_in_header = false;
    let plain = if bytes.starts_with(&[0x1f, 0x8b]) {
        let decoder = GzDecoder::new(&mut unread);
        let fields = decoder.header().into_iter().flat_map(|it| [it.filename(), it.comment(), it.extra()]);
        has_markup_in_header = fields.flatten().any(|field| field.contains(&b'<'));
        read_at_most(decoder, most)
    } else {
        read_at_most(DeflateDecoder::new(&mut unread), most)
    };
    let too_large = || match most == limits.message_size.0 {
        true => format!("decompressed, it passes the limit of {} (limits.message_size)", limits.message_size),
        false => format!("it is compressed more than {} times (limits.compression)", limits.compression),
    };
    let plain = plain.map_err(|_| not_xml())?.ok_or_else(|| Rejection::Malformed(too_large()))?;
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
    if is_jwt(&text) {
        return CompactJwt::split(&text).map(|_| text.trim().to_owned());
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
