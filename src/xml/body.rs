//! The text of an XML body in an HTTP message.

use std::borrow::Cow;

use actix_web::http::header::{CONTENT_TYPE, HeaderMap};

use super::{XmlError, check_labels_agree, decode};
use crate::base::http::{joined, media_type, parameter_values};

/// Decodes it by the charset that its headers name.
pub(crate) fn xml_text<'b>(headers: &HeaderMap, bytes: &'b [u8]) -> Result<Cow<'b, str>, XmlError> {
    let media_type = media_type(headers);
    let charset = media_type.as_ref().and_then(|it| it.get_param("charset"));
    decode(bytes, charset.map(|name| name.as_str()))
}

/// As [`xml_text`], for a body that goes on as it is. No label may let a backend find other markup in it.
pub(crate) fn unambiguous_xml_text<'b>(headers: &HeaderMap, bytes: &'b [u8]) -> Result<Cow<'b, str>, XmlError> {
    let text = xml_text(headers, bytes)?;
    let content_type = joined(headers, &CONTENT_TYPE, ";");
    let mut charsets = parameter_values(&content_type, "charset");
    charsets.dedup();
    if charsets.len() > 1 {
        return Err(XmlError::Shape("the Content-Type names two charsets".into()));
    }
    check_labels_agree(bytes, &text, &charsets)?;
    Ok(text)
}
