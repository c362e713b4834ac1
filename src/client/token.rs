//! Tokens as a client holds them, and what it asks for.

use super::Error;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Limits;
use crate::base::text::to_base64;
use crate::claims::{Claims, Format, bare_token};
use crate::protocol::wstrust::{TokenType, add_to_security_header, write_token};
use crate::token::Renewing;
use crate::xml::Writer;

/// A SAML assertion or a JWT. Nothing about it has been verified, and its `Debug` leaves it out.
#[derive(Clone)]
pub struct Token {
    text: String,
    expires_at: Option<Timestamp>,
}

/// A format to ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TokenFormat {
    /// A SAML 2.0 assertion.
    Saml2,
    /// A SAML 1.1 assertion.
    Saml11,
    /// A JSON Web Token.
    Jwt,
}

/// What to ask for. What is left out is up to the STS.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[must_use]
pub struct TokenRequest {
    pub(super) applies_to: Option<String>,
    pub(super) format: Option<TokenFormat>,
    pub(super) lifetime: Option<u64>,
    renewing: Option<(bool, bool)>,
    pub(super) act_as: Option<Token>,
    pub(super) on_behalf_of: Option<Token>,
}

impl Token {
    /// Reads a token as XML, base64 or a JWT; also from a SOAP message or the value of an `Authorization` header.
    pub fn parse(text: impl AsRef<[u8]>) -> Result<Self, Error> {
        let text = bare_token(text.as_ref(), &Limits::default()).map_err(|error| Error::Input(error.to_string()))?;
        Ok(Self::received(text, None))
    }

    pub(crate) fn received(text: String, expires_at: Option<Timestamp>) -> Self {
        let stated = || Claims::unverified(&text, &Limits::default()).ok().map(|claims| claims.expires_at);
        Self { expires_at: expires_at.or_else(stated), text }
    }

    /// The XML of an assertion, or a JWT in compact form.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Its end, if the STS's reply or the token gives one.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.expires_at
    }

    /// The value of an `Authorization` header: `SAML` and base64, or `Bearer` and the JWT.
    pub fn authorization(&self) -> String {
        if self.text.starts_with('<') {
            format!("SAML {}", to_base64(&self.text))
        } else {
            format!("Bearer {}", self.text)
        }
    }

    /// Returns a SOAP 1.1 or 1.2 message with the token in its WS-Security header.
    pub fn attach_to(&self, message: &str) -> Result<String, Error> {
        attach(message, |w| write_token(w, &self.text))
    }
}

pub(super) fn attach(message: &str, write: impl FnOnce(&mut Writer)) -> Result<String, Error> {
    let mut element = Writer::new();
    write(&mut element);
    // The message is the program's own, so it may be of any size.
    let limits =
        Limits { message_size: crate::base::config::Size(usize::MAX), signatures: usize::MAX, ..Limits::default() };
    add_to_security_header(message, &element.finish(), &limits).map_err(|error| Error::Input(error.to_string()))
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Token {}

impl std::hash::Hash for Token {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Token").field("expires_at", &self.expires_at).finish_non_exhaustive()
    }
}

impl TokenFormat {
    pub(crate) fn of(format: Format) -> Self {
        match format {
            Format::Saml2 => Self::Saml2,
            Format::Saml11 => Self::Saml11,
            Format::Jwt => Self::Jwt,
        }
    }

    pub(super) fn uri(self) -> &'static str {
        let format = match self {
            Self::Saml2 => Format::Saml2,
            Self::Saml11 => Format::Saml11,
            Self::Jwt => Format::Jwt,
        };
        TokenType { format, long: true }.uri()
    }
}

impl TokenRequest {
    /// A token for this relying party.
    pub fn to(audience: &str) -> Self {
        Self { applies_to: Some(audience.into()), ..Self::default() }
    }

    /// In this format.
    pub fn format(self, format: TokenFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Lasting this long.
    pub fn lifetime(self, lifetime: Period) -> Self {
        Self { lifetime: Some(lifetime.as_secs()), ..self }
    }

    /// Whether it can be renewed at all, and whether even after it has expired.
    pub fn renewable(self, at_all: bool, after_expiry: bool) -> Self {
        Self { renewing: Some((at_all, after_expiry)), ..self }
    }

    /// About the subject of `token`, by `ActAs`.
    pub fn act_as(self, token: Token) -> Self {
        Self { act_as: Some(token), ..self }
    }

    /// About the subject of `token`, by `OnBehalfOf`.
    pub fn on_behalf_of(self, token: Token) -> Self {
        Self { on_behalf_of: Some(token), ..self }
    }

    pub(super) fn renewing(&self) -> Option<Renewing> {
        self.renewing.map(|(allow, after_expiry)| Renewing { allow, after_expiry })
    }
}
