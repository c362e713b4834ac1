//! Printing for people, or as JSON. Users' text cannot break a line or drive the terminal.

use serde::Serialize;
use serde_json::Value;

use super::Context;
use crate::base::text::{printable, say};
use crate::db::Result;
use crate::identity::AuditEvent;

pub(super) fn table<T: Serialize, const N: usize>(
    context: &Context,
    items: &[T],
    headings: [&str; N],
    cells: impl Fn(&T) -> [String; N],
) -> Result<()> {
    if context.json {
        return json(&items);
    }
    let rows = items.iter().map(|item| cells(item).map(|cell| printable(&cell).into_owned()));
    let rows: Vec<[String; N]> = [headings.map(str::to_owned)].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0)
    });
    for row in &rows {
        say(row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>().trim_end());
    }
    Ok(())
}

/// Prints one object, a field to a line.
pub(super) fn record(context: &Context, item: &impl Serialize) -> Result<()> {
    if context.json {
        return json(item);
    }
    let Value::Object(fields) = serde_json::to_value(item)? else { return json(item) };
    let width = fields.keys().map(String::len).max().unwrap_or(0);
    for (name, value) in fields.iter().map(|(name, value)| (name, plain(value))).filter(|(_, value)| !value.is_empty())
    {
        say(format_args!("{name:width$}  {}", printable(&value)));
    }
    Ok(())
}

pub(super) fn changes(context: &Context, journal: &[AuditEvent]) -> Result<()> {
    if context.json {
        return json(&journal);
    }
    if journal.is_empty() {
        say("nothing to change");
    }
    for AuditEvent { action, target, detail, .. } in journal {
        say(printable(format!("{action} {target}{}{detail}", if detail.is_empty() { "" } else { ": " }).trim_end()));
    }
    Ok(())
}

/// Prints a short answer alone, or as the one field of a JSON object.
pub(super) fn word(context: &Context, field: &str, answer: &str) -> Result<()> {
    if context.json {
        return json(&serde_json::json!({field: answer}));
    }
    say(answer);
    Ok(())
}

pub(super) fn json(value: &impl Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value)?);
    Ok(())
}

pub(super) fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub(super) fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            fields.iter().map(|(name, value)| format!("{name} = {}", plain(value))).collect::<Vec<_>>().join("; ")
        }
        other => other.to_string(),
    }
}
