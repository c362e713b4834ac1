//! Values in a configuration that are checked as they are read.

use std::fmt::Display;
use std::str::FromStr;

use actix_web::http::Method;
use actix_web::http::header::{HeaderMap, HeaderName};
use fancy_regex::{Regex, RegexBuilder};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use utoipa::ToSchema;

use crate::text::quoted;

/// A regular expression that must match a whole text. As in Java, it may look around and refer back.
#[derive(Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
pub(crate) struct Pattern(Regex);

/// A pattern took too many steps, so it is not known whether it matches. The request is refused.
pub(crate) struct TooComplex;

/// The name of a header.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Header {
    pub(crate) name: HeaderName,
    pub(crate) spelled: String,
}

/// An HTTP method, or `*` for all.
#[derive(Default, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
pub(crate) struct Verb(Option<Method>);

/// Reads a configuration. The error names the field, and never quotes a value of the wrong type.
pub(crate) fn read_config<T: DeserializeOwned>(mut config: Value) -> Result<T, String> {
    retain_fields(&mut config, &|_, value| !value.is_null());
    serde_path_to_error::deserialize(config).map_err(|error| {
        let (field, problem) = (error.path().to_string(), error.inner().to_string());
        let expected = problem.rsplit_once(", expected ").filter(|_| problem.starts_with("invalid type"));
        let problem = expected.map_or(problem.clone(), |(_, expected)| format!("expected {expected}"));
        if field == "." { problem } else { format!("{field}: {problem}") }
    })
}

/// Keeps the fields that pass a test, at any depth.
pub(crate) fn retain_fields(value: &mut Value, keep: &impl Fn(&str, &Value) -> bool) {
    match value {
        Value::Object(fields) => {
            fields.retain(|name, value| keep(name, value));
            fields.values_mut().for_each(|field| retain_fields(field, keep));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| retain_fields(item, keep)),
        _ => {}
    }
}

/// A number or a switch, which apiman also takes in quotes.
pub(crate) fn lenient<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(deserializer: D) -> Result<T, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let expected = if std::any::type_name::<T>() == "bool" { "true or false" } else { "a whole number" };
    let parsed = value.as_str().map_or_else(|| value.to_string().parse(), |text| text.trim().parse());
    parsed.map_err(|error| D::Error::custom(format!("expected {expected} ({error})")))
}

pub(crate) fn lenient_option<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    lenient(deserializer).map(Some)
}

pub(crate) fn yes() -> bool {
    true
}

/// A regular expression that may match any part of a text.
pub(crate) fn regex(source: &str) -> Result<Regex, String> {
    let built = RegexBuilder::new(source).backtrack_limit(100_000).delegate_size_limit(1 << 20).build();
    built.map_err(|error| format!("it is not a regular expression: {error}"))
}

impl Pattern {
    pub(crate) fn matches(&self, text: &str) -> Result<bool, TooComplex> {
        self.0.is_match(text).map_err(|_| TooComplex)
    }

    /// What a group took, if the text matches.
    pub(crate) fn group<'t>(&self, text: &'t str, group: usize) -> Result<Option<&'t str>, TooComplex> {
        let captures = self.0.captures(text).map_err(|_| TooComplex)?;
        Ok(captures.and_then(|captures| Some(captures.get(group)?.as_str())))
    }

    pub(crate) fn has_group(&self, group: usize) -> bool {
        group < self.0.captures_len()
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    /// It is first read alone, so that a stray `)` cannot undo the anchors. A `.` takes a line break too.
    fn try_from(source: String) -> Result<Self, String> {
        if source.is_empty() {
            return Err("it is empty".into());
        }
        regex(&source).and_then(|_| regex(&format!(r"\A(?s:{source})\z"))).map(Self)
    }
}

impl Header {
    /// Removes it in every spelling: CGI and its heirs read `-`, `_` and `.` in a name as the same character.
    pub(crate) fn remove_from(&self, headers: &mut HeaderMap) {
        headers.retain(|name, _| !self.is_read_as(name));
    }

    pub(crate) fn is_read_as(&self, other: &HeaderName) -> bool {
        let plain = |byte: u8| if byte.is_ascii_alphanumeric() { byte } else { b'-' };
        self.name.as_str().bytes().map(plain).eq(other.as_str().bytes().map(plain))
    }
}

impl utoipa::PartialSchema for Header {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        String::schema()
    }
}

impl ToSchema for Header {}

impl TryFrom<String> for Header {
    type Error = String;

    fn try_from(spelled: String) -> Result<Self, String> {
        let spelled = spelled.trim().to_owned();
        let name = spelled.parse().map_err(|_| format!("{} cannot be the name of a header", quoted(&spelled)))?;
        Ok(Self { name, spelled })
    }
}

impl Verb {
    /// Most backends answer HEAD with the code for GET, and some take a method in any case.
    pub(crate) fn covers(&self, method: &Method) -> bool {
        let is = |wanted: &Method| method.as_str().eq_ignore_ascii_case(wanted.as_str());
        self.0.as_ref().is_none_or(|own| is(own) || own == Method::GET && is(&Method::HEAD))
    }
}

impl TryFrom<String> for Verb {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let method = Some(text.trim().to_uppercase()).filter(|text| text != "*").map(|text| text.parse());
        method.transpose().map(Self).map_err(|_| format!("{} is neither a method nor *", quoted(&text)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_the_whole_text_or_gives_up() {
        let matches = |pattern: &str, text: &str| Pattern::try_from(pattern.to_owned()).unwrap().matches(text).ok();
        assert_eq!(matches("/a|/b", "/a/x"), Some(false));
        assert_eq!(matches("/admin/.*", "/admin/\n"), Some(true));
        assert_eq!(matches("/(?!public).*", "/private"), Some(true));
        assert_eq!(matches("(a|aa|(?=a)a)*\\1b", &"a".repeat(60)), None);
        assert!(Pattern::try_from("/a)|(".to_owned()).is_err());
    }
}
