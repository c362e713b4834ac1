//! The `Authorization` header.

use actix_web::http::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use zeroize::Zeroizing;

use crate::base::text::from_base64;

pub(crate) enum Authorization<'a> {
    Basic {
        user: String,
        password: Zeroizing<String>,
    },
    /// With the scheme `SAML` or `Bearer`.
    Token(&'a str),
}

impl<'a> Authorization<'a> {
    /// None if there is no such header, or its scheme is another.
    pub(crate) fn of(headers: &'a HeaderMap) -> Result<Option<Self>, String> {
        Self::among(headers.get_all(AUTHORIZATION))
    }

    /// The same, given all values of the header.
    pub(crate) fn among(mut all: impl Iterator<Item = &'a HeaderValue>) -> Result<Option<Self>, String> {
        let value = match (all.next(), all.next()) {
            (None, _) => return Ok(None),
            (Some(value), None) => {
                std::str::from_utf8(value.as_bytes()).map_err(|_| "the Authorization header is not text")?
            }
            _ => return Err("there is more than one Authorization header".into()),
        };
        let (scheme, rest) = value.split_once([' ', '\t']).unwrap_or((value, ""));
        match scheme.to_ascii_lowercase().as_str() {
            "saml" | "bearer" => Ok(Some(Self::Token(rest.trim_ascii()))),
            "basic" => basic(rest).map(Some).ok_or_else(|| "HTTP Basic must be base64 of USER:PASSWORD".into()),
            _ => Ok(None),
        }
    }
}

/// Java's and Python's clients send ISO-8859-1, and most others UTF-8.
fn basic<'a>(encoded: &str) -> Option<Authorization<'a>> {
    let bytes = Zeroizing::new(from_base64(encoded)?);
    let text = std::str::from_utf8(&bytes).map_or_else(|_| encoding_rs::mem::decode_latin1(&bytes), Into::into);
    let text = Zeroizing::new(text.into_owned());
    let (user, password) = text.split_once(':')?;
    Some(Authorization::Basic { user: user.into(), password: Zeroizing::new(password.into()) })
}
