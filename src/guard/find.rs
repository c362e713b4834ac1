//! Finding a caller's token or credentials in a request's headers.

use std::borrow::Cow;

use actix_web::http::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;
use zeroize::Zeroizing;

use super::binary::BinarySource;
use super::config::{Config, Encoding, comma_separated};
use super::fields::{Header, Pattern};
use super::{Denial, query};
use crate::base::http::{Authorization, cookies};
use crate::claims::{Rejection, is_jwt};

/// No signed token is shorter, and a password seldom is this long.
const SHORTEST_TOKEN: usize = 160;

pub(super) struct Finder {
    headers: Vec<Header>,
    pattern: Option<(Pattern, usize)>,
    cookie: Option<String>,
    encoding: Option<Encoding>,
    /// Passwords and other systems' tokens count only where they can be exchanged.
    takes_passwords: bool,
    binary: BinarySource,
}

pub(super) enum Credential<'t> {
    Token(Cow<'t, str>),
    Password(String, Zeroizing<String>),
    Binary(Zeroizing<String>),
}

/// Where a credential was.
#[derive(PartialEq)]
pub(super) enum Origin<'f> {
    Header(HeaderName),
    Cookie(&'f str),
    Message,
}

impl Credential<'_> {
    pub(super) fn secret(&self) -> &str {
        match self {
            Self::Token(token) => token,
            Self::Password(_, secret) | Self::Binary(secret) => secret,
        }
    }
}

impl Finder {
    pub(super) fn new(config: &mut Config) -> Result<Self, String> {
        let names = comma_separated(config.saml_token_http_header.as_deref().unwrap_or_default());
        let headers: Result<Vec<Header>, _> = names.map(|name| name.to_owned().try_into()).collect();
        let headers = headers.map_err(|problem| format!("samlTokenHttpHeader: {problem}"))?;
        let pattern = config.saml_token_http_header_reg_ex.take();
        let group = config.saml_token_http_header_reg_ex_group;
        if pattern.is_some() && headers.is_empty() {
            return Err("samlTokenHttpHeaderRegEx: it needs samlTokenHttpHeader".into());
        }
        if !pattern.as_ref().map_or(group == 0, |pattern| pattern.has_group(group)) {
            return Err("samlTokenHttpHeaderRegExGroup: the expression has no such group".into());
        }
        let issue = config.issue.as_ref();
        let binary = issue.map(BinarySource::new).transpose().map_err(|problem| format!("issue.{problem}"))?;
        Ok(Self {
            headers,
            pattern: pattern.map(|pattern| (pattern, group)),
            cookie: config.cookie.take(),
            encoding: config.token_encoding_type,
            takes_passwords: issue.is_some_and(|issue| issue.passwords),
            binary: binary.unwrap_or_default(),
        })
    }

    pub(super) fn takes_passwords(&self) -> bool {
        self.takes_passwords
    }

    /// The first place that has a credential decides. If that one is bad, no other is tried.
    ///
    /// `authorization` holds the values of that header, so that a token in it need not be copied.
    pub(super) fn find<'t>(
        &self,
        headers: &HeaderMap,
        authorization: &'t [HeaderValue],
    ) -> Result<Option<(Credential<'t>, Origin<'_>)>, Denial> {
        for header in &self.headers {
            let Some(value) = only_value(headers, header)? else { continue };
            let token =
                self.pattern.as_ref().map_or(Ok(Some(value)), |(pattern, group)| pattern.group(value, *group))?;
            if let Some(token) = token {
                return Ok(Some((self.token(token)?, Origin::Header(header.name.clone()))));
            }
        }
        if let Some(found) = self.binary_in_headers(headers)? {
            return Ok(Some(found));
        }
        let credential = match Authorization::among(authorization.iter()).map_err(Rejection::Malformed)? {
            Some(Authorization::Token(token)) => Some(Credential::Token(self.checked(token)?.into())),
            Some(Authorization::Basic { password, .. }) if password.len() >= SHORTEST_TOKEN => {
                Some(self.token(&password)?)
            }
            Some(Authorization::Basic { user, password }) if self.takes_passwords => {
                Some(Credential::Password(user, password))
            }
            _ => None,
        };
        if let Some(credential) = credential {
            return Ok(Some((credential, Origin::Header(AUTHORIZATION))));
        }
        if let Some((name, token)) = only_cookie(headers, self.cookie.as_deref())? {
            return Ok(Some((self.token(&percent_decode(token).decode_utf8_lossy())?, Origin::Cookie(name))));
        }
        let Some((name, value)) = only_cookie(headers, self.binary.cookie.as_deref())? else { return Ok(None) };
        let token = self.binary.in_cookie(&String::from_utf8_lossy(value)).to_owned();
        Ok(Some((Credential::Binary(token.into()), Origin::Cookie(name))))
    }

    /// Empties every place in which a token is looked for, except its `origin` if that `is_kept`.
    pub(super) fn clear(&self, headers: &mut HeaderMap, origin: Option<&Origin>, is_kept: bool) {
        let is_checked = origin == Some(&Origin::Header(AUTHORIZATION));
        // Credentials of another scheme are the backend's own.
        let has_token = is_checked || matches!(Authorization::of(headers), Ok(Some(Authorization::Token(_))));
        let is_place = |name: &HeaderName| match name == AUTHORIZATION {
            true => has_token || self.binary.headers.iter().any(|header| header.name == AUTHORIZATION),
            false => self.headers.iter().chain(&self.binary.headers).any(|header| header.is_read_as(name)),
        };
        let kept = origin.filter(|_| is_kept);
        headers.retain(|name, _| !is_place(name) || matches!(kept, Some(Origin::Header(own)) if own == name));
        for name in self.cookie.iter().chain(&self.binary.cookie) {
            let is_kept = |pair: &[u8]| kept == Some(&Origin::Cookie(name)) && cookies::value_of(pair, name).is_some();
            cookies::retain(headers, |pair| is_kept(pair) || !is_cookie_read_as(pair, name));
        }
    }

    fn binary_in_headers(&self, headers: &HeaderMap) -> Result<Option<(Credential<'static>, Origin<'_>)>, Rejection> {
        let mut token = Zeroizing::new(String::new());
        let mut origin = None;
        for header in &self.binary.headers {
            let part = self.binary.in_header(only_value(headers, header)?.unwrap_or_default());
            if !part.is_empty() {
                token.push_str(part);
                origin.get_or_insert_with(|| Origin::Header(header.name.clone()));
            }
        }
        Ok(origin.map(|origin| (Credential::Binary(token), origin)))
    }

    fn token(&self, text: &str) -> Result<Credential<'static>, Rejection> {
        Ok(Credential::Token(self.checked(text)?.to_owned().into()))
    }

    fn checked<'t>(&self, text: &'t str) -> Result<&'t str, Rejection> {
        let text = text.trim_ascii();
        // Every gzip stream begins with the same three bytes.
        let found = match text {
            _ if text.starts_with('<') => Encoding::None,
            _ if text.starts_with("H4sI") => Encoding::Gzip,
            _ => Encoding::Base64,
        };
        let fits = |wanted| wanted == found || wanted == Encoding::Base64 && found == Encoding::Gzip;
        if !self.encoding.is_none_or(fits) && !is_jwt(text) {
            return Err(Rejection::Malformed("it is not encoded as this API expects (tokenEncodingType)".into()));
        }
        Ok(text)
    }
}

fn only_value<'h>(headers: &'h HeaderMap, header: &Header) -> Result<Option<&'h str>, Rejection> {
    let mut values = headers.get_all(&header.name).map(|value| std::str::from_utf8(value.as_bytes()));
    match (values.next().transpose(), values.next()) {
        (Ok(value), None) => Ok(value),
        _ => Err(Rejection::Malformed(format!("the header {} must be text, and be there only once", header.spelled))),
    }
}

/// Some backends decode a cookie's name, and PHP reads it as it does a parameter's.
fn is_cookie_read_as(pair: &[u8], name: &str) -> bool {
    let sent = pair.split(|byte| *byte == b'=').next().unwrap_or_default();
    query::is_read_as(&percent_decode(sent).decode_utf8_lossy(), name)
}

/// A neighbouring site can set a second cookie of the same name.
fn only_cookie<'n, 'h>(
    headers: &'h HeaderMap,
    name: Option<&'n str>,
) -> Result<Option<(&'n str, &'h [u8])>, Rejection> {
    let Some(name) = name else { return Ok(None) };
    let mut values = cookies::all(headers).filter_map(|pair| cookies::value_of(pair, name));
    match (values.next(), values.next()) {
        (value, None) => Ok(value.filter(|value| !value.is_empty()).map(|value| (name, value))),
        _ => Err(Rejection::Malformed(format!("there is more than one cookie named {name}"))),
    }
}
