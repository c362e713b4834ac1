//! How a token travels in XML: an assertion as it is, and a JWT in a `BinarySecurityToken`.

use std::borrow::Cow;

use super::uri::{BASE64_BINARY, JWT_TOKEN, WSSE};
use crate::base::text::{from_base64, to_base64};
use crate::xml::{Element, Writer, XmlError};

/// The text of a token element.
pub(crate) fn read_token<'a>(token: &Element<'a>) -> Result<Cow<'a, str>, XmlError> {
    // TokenWrapper is Apache CXF's.
    if !token.is(WSSE, "BinarySecurityToken") && token.name != "TokenWrapper" {
        return Ok(token.standalone());
    }
    let text = token.value()?;
    // Whoever gets the message after us could read a comment as the token.
    if token.is_interrupted() && !token.is_one_cdata_section() {
        return Err(XmlError::Shape(format!("{} must hold the token and nothing else", token.name)));
    }
    let decoded = if text.contains('.') {
        Some(text.into())
    } else {
        from_base64(text).and_then(|it| String::from_utf8(it).ok())
    };
    decoded.map(Cow::Owned).ok_or_else(|| XmlError::Shape(format!("{} holds no JWT", token.name)))
}

/// The one token in an element such as `ValidateTarget`.
pub(crate) fn token_in<'a>(holder: &Element<'a>) -> Result<Cow<'a, str>, XmlError> {
    match holder.value() {
        Ok(text) if !text.is_empty() => Ok(text.to_owned().into()),
        _ => read_token(holder.only_child()?),
    }
}

/// The ID of the token that an element refers to, if it holds a reference and not a token.
pub(crate) fn reference_in<'e>(holder: &'e Element) -> Option<&'e str> {
    let inner = holder.only_child().ok().filter(|child| child.is(WSSE, "SecurityTokenReference"))?.only_child().ok()?;
    Some(inner.attribute("URI").or(inner.value().ok())?.trim_start_matches('#'))
}

/// The name in a UsernameToken, with which PicketLink's client asks on behalf of someone.
pub(crate) fn name_in<'e>(holder: &'e Element) -> Result<Option<&'e str>, XmlError> {
    let Some(token) = holder.only_child().ok().filter(|child| child.is(WSSE, "UsernameToken")) else { return Ok(None) };
    if token.optional_value(WSSE, "Password")?.is_some_and(|password| !password.is_empty()) {
        return Err(XmlError::Shape(format!("a password in {} would not be checked; leave it out", holder.name)));
    }
    token.required(WSSE, "Username")?.value().map(Some)
}

pub(crate) fn write_token(w: &mut Writer, token: &str) {
    if token.starts_with('<') { w.raw(token) } else { write_binary(w, JWT_TOKEN, &to_base64(token)) }
}

pub(crate) fn write_binary(w: &mut Writer, value_type: &str, base64: &str) {
    let attributes = [("xmlns:o", WSSE), ("EncodingType", BASE64_BINARY), ("ValueType", value_type)];
    w.leaf("o:BinarySecurityToken", &attributes, base64);
}
