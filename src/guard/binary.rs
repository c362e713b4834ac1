//! Another system's token, as PicketLink's `BinaryTokenHandler` takes it from a request and shows it to an STS.

use std::borrow::Cow;

use super::config::{IssueConfig, comma_separated};
use super::fields::Header;
use crate::base::text::to_base64;
use crate::protocol::wstrust::Login;

/// Where it is in a request.
#[derive(Default)]
pub(super) struct BinarySource {
    /// A long token is split over several.
    pub(super) headers: Vec<Header>,
    pub(super) cookie: Option<String>,
    cleans_headers: bool,
    cleans_cookie: bool,
}

/// How it is written as a `BinarySecurityToken`.
pub(super) struct BinaryForm {
    /// The handler sends the text as it came, and only labels it.
    is_verbatim: bool,
    encoding_type: Option<String>,
    attributes: Vec<(String, String)>,
}

impl BinarySource {
    pub(super) fn new(config: &IssueConfig) -> Result<Self, String> {
        let names = comma_separated(config.binary_header.as_deref().unwrap_or_default());
        let headers: Result<Vec<Header>, _> = names.map(|name| name.to_owned().try_into()).collect();
        let headers = headers.map_err(|problem| format!("binary.http.header: {problem}"))?;
        let is_described = config.binary_clean_token.is_some()
            || config.binary_value_type.is_some()
            || config.binary_encoding.is_some();
        if headers.is_empty() && config.binary_cookie.is_none() && (is_described || config.binary_prefix.is_some()) {
            return Err("binary.http.header: it or binary.http.cookie must say where the token is".into());
        }
        Ok(Self {
            headers,
            cookie: config.binary_cookie.clone(),
            cleans_headers: config.binary_clean_token.unwrap_or(!has_handler(config)?),
            cleans_cookie: config.binary_clean_token.unwrap_or(false),
        })
    }

    pub(super) fn in_header<'t>(&self, value: &'t str) -> &'t str {
        if self.cleans_headers { last_word(value) } else { value }
    }

    pub(super) fn in_cookie<'t>(&self, value: &'t str) -> &'t str {
        if self.cleans_cookie { last_word(value) } else { value }
    }
}

impl BinaryForm {
    pub(super) fn new(config: &IssueConfig) -> Result<Self, String> {
        let mut attributes = Vec::new();
        match (&config.binary_prefix, &config.binary_namespace) {
            (None, None) => {}
            (Some(prefix), Some(namespace)) if is_free_prefix(prefix) && !namespace.is_empty() => {
                attributes.push((format!("xmlns:{prefix}"), namespace.clone()));
            }
            (Some(_), Some(_)) => return Err("binary.http.valueType.prefix: it cannot be declared in XML".into()),
            _ => return Err("binary.http.valueType.prefix: it and binary.http.valueType.namespace go together".into()),
        }
        attributes.extend(config.binary_value_type.clone().map(|kind| ("ValueType".to_owned(), kind)));
        Ok(Self {
            is_verbatim: has_handler(config)? || config.binary_encoding.is_some(),
            encoding_type: config.binary_encoding.clone(),
            attributes,
        })
    }

    /// Whether any of it has been configured.
    pub(super) fn is_labelled(&self) -> bool {
        self.encoding_type.is_some() || !self.attributes.is_empty()
    }

    pub(super) fn text_of<'t>(&self, token: &'t str) -> Cow<'t, str> {
        if self.is_verbatim { token.into() } else { to_base64(token).into() }
    }

    pub(super) fn login<'a>(&'a self, text: &'a str) -> Login<'a> {
        Login::Binary { text, encoding_type: self.encoding_type.as_deref(), attributes: &self.attributes }
    }
}

/// Whether `handlerChain` names one that sends a binary token. A class of one's own might have refused the caller.
fn has_handler(config: &IssueConfig) -> Result<bool, String> {
    let handlers = || comma_separated(config.handler_chain.as_deref().unwrap_or_default());
    if !handlers().all(|handler| ["binary", "map", "saml2"].contains(&handler)) {
        return Err("handlerChain: it can name binary, map and saml2, and Java classes cannot be loaded".into());
    }
    Ok(handlers().any(|handler| handler != "saml2"))
}

/// Leaves out a scheme such as `Bearer`.
fn last_word(value: &str) -> &str {
    value.split_ascii_whitespace().next_back().unwrap_or_default()
}

/// `o` is that of the element itself.
fn is_free_prefix(prefix: &str) -> bool {
    prefix.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && prefix.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
        && prefix != "o"
        && !prefix.to_ascii_lowercase().starts_with("xml")
}
