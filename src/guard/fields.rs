//! Values in a configuration that are checked as they are read.

use std::fmt::Display;
use std::str::FromStr;

use actix_web::http::Method;
use actix_web::http::header::{HeaderMap, HeaderName};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use utoipa::ToSchema;

use super::coercing::Coercing;
pub(crate) use super::pattern::{Pattern, TooComplex, regex};
use crate::base::text::quoted;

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

/// Reads a configuration, in which a switch or a number may be in quotes. The error names the field, and never quotes
/// a value of the wrong type.
pub(crate) fn read_config<T: DeserializeOwned>(mut config: Value) -> Result<T, String> {
    retain_fields(&mut config, &|_, value| !value.is_null());
    serde_path_to_error::deserialize(Coercing(config)).map_err(|error| {
        let field = error.path().to_string();
        let problem = error.inner().to_string();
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
    let parsed =
        value.as_str().map_or_else(|| value.to_string().parse(), |text| text.trim().to_ascii_lowercase().parse());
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
