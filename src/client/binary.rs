//! Passing on another system's token in a SOAP message, as PicketLink's `BinaryTokenHandler` does.

use zeroize::Zeroizing;

use super::Error;
use super::token::attach;
use crate::base::text::to_base64;
use crate::protocol::wstrust::write_binary;

/// A token from an HTTP header or a cookie, for a `BinarySecurityToken`.
pub struct BinaryToken {
    value: Zeroizing<String>,
    value_type: String,
}

impl BinaryToken {
    /// Takes the last word of a header's value, so a scheme such as `Bearer` is left out. None if it is empty.
    /// `value_type` is the URI that tells the receiver what kind of token it is.
    pub fn from_header(value: &str, value_type: &str) -> Option<Self> {
        let value = Zeroizing::new(value.split_ascii_whitespace().next_back()?.to_owned());
        Some(Self { value, value_type: value_type.into() })
    }

    /// Takes the cookie `name` from the value of a `Cookie` header. None unless it is there exactly once.
    pub fn from_cookie(header: &str, name: &str, value_type: &str) -> Option<Self> {
        let cookies = header.split(';').filter_map(|cookie| cookie.split_once('='));
        let mut found = cookies.filter(|(its, _)| its.trim() == name).map(|(_, value)| value.trim().trim_matches('"'));
        let value = found.next().filter(|value| !value.is_empty() && found.next().is_none())?;
        Some(Self { value: Zeroizing::new(value.into()), value_type: value_type.into() })
    }

    /// Returns a SOAP 1.1 or 1.2 message with the token, as base64, in its WS-Security header.
    pub fn attach_to(&self, message: &str) -> Result<String, Error> {
        attach(message, |w| write_binary(w, &self.value_type, &to_base64(&*self.value)))
    }
}
