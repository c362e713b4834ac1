//! Settings as people and templates write them: `workers = "1"`, `log_level = "INFO"`.

use std::ops::Range;

use serde::de::value::StringDeserializer;
use serde::de::{Deserialize, DeserializeOwned, Deserializer};
use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::LogLevel;
use crate::base::text::parse_bool;

/// Reads text as the type that `default` has. None if that is text, or if it cannot be read so.
pub(super) fn typed_like(default: &Value, text: &str) -> Option<Value> {
    match default {
        Value::Array(_) => Some(text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect()),
        Value::Bool(_) => parse_bool(text).ok().map(Value::from),
        Value::Number(_) => text.trim().parse::<i64>().ok().map(Value::from),
        _ => None,
    }
}

/// The file with each value written as the type of its default. Lines stay where they are, for the errors.
pub(super) fn retyped(text: &str, defaults: &Value) -> String {
    let mut edits = Vec::new();
    if let Ok(table) = DeTable::parse(text) {
        find_edits(table.get_ref(), defaults, &mut edits);
    }
    edits.sort_by_key(|(span, _)| span.start);
    let mut text = text.to_owned();
    for (span, value) in edits.into_iter().rev() {
        if text.get(span.clone()).is_some_and(|written| !written.contains('\n')) {
            text.replace_range(span, &value.to_string());
        }
    }
    text
}

/// For a setting that is one of a few words.
pub(super) fn in_any_case<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<T, D::Error> {
    T::deserialize(StringDeserializer::new(String::deserialize(deserializer)?.trim().to_lowercase()))
}

/// Most other servers call `warn` "warning".
pub(super) fn log_level<'de, D: Deserializer<'de>>(deserializer: D) -> Result<LogLevel, D::Error> {
    let word: String = in_any_case(deserializer)?;
    LogLevel::deserialize(StringDeserializer::new(if word == "warning" { "warn".into() } else { word }))
}

fn find_edits(table: &DeTable, defaults: &Value, edits: &mut Vec<(Range<usize>, Value)>) {
    for (key, value) in table {
        let Some(default) = defaults.get(key.get_ref().as_ref()) else { continue };
        let typed = match value.get_ref() {
            DeValue::Table(inner) => {
                find_edits(inner, default, edits);
                None
            }
            DeValue::String(text) => typed_like(default, text),
            DeValue::Integer(number) if default.is_boolean() => typed_like(default, number.as_str()),
            _ => None,
        };
        edits.extend(typed.map(|typed| (value.span(), typed)));
    }
}
