//! Turning XML into JSON and back, by the conventions of the org.json library.

use serde_json::{Map, Value};

use super::{Element, Writer};
use crate::base::config::Size;
use crate::base::text::{is_xml_char, quoted};

/// The key of an element's text, where it has attributes or children too.
const CONTENT: &str = "content";

/// Attributes and children become keys, by their local names, and repeated ones become lists.
pub(crate) fn to_json(root: &Element) -> Value {
    Value::Object([(root.name.to_owned(), value_of(root))].into_iter().collect())
}

/// An object with one key is the root element. Anything else is wrapped in `root`.
pub(crate) fn from_json(value: &Value, limit: Size) -> Result<String, String> {
    let only = value.as_object().filter(|object| object.len() == 1).and_then(|object| object.iter().next());
    let (name, inner) = only.filter(|(_, inner)| !inner.is_array()).map_or(("root", value), |(name, it)| (name, it));
    let mut w = Writer::new();
    write(&mut w, name, inner, limit)?;
    Ok(w.finish())
}

fn value_of(element: &Element) -> Value {
    let text = element.text.trim();
    if element.attributes.is_empty() && element.children.is_empty() {
        return typed(text);
    }
    let attributes = element.attributes.iter().map(|attribute| (attribute.name, typed(&attribute.value)));
    let children = element.children.iter().map(|child| (child.name, value_of(child)));
    let mut object = Map::new();
    for (name, value) in attributes.chain(children).chain((!text.is_empty()).then(|| (CONTENT, typed(text)))) {
        match object.get_mut(name) {
            Some(Value::Array(all)) => all.push(value),
            Some(first) => *first = Value::Array(vec![first.take(), value]),
            None => drop(object.insert(name.into(), value)),
        }
    }
    Value::Object(object)
}

/// Only what reads back the same is typed, so `007` and `1.10` stay text.
fn typed(text: &str) -> Value {
    let is_scalar = |value: &Value| value.is_number() || value.is_boolean();
    let parsed = Some(text).filter(|text| text.len() < 32).and_then(|text| serde_json::from_str(text).ok());
    parsed.filter(is_scalar).filter(|value| value.to_string().as_str() == text).unwrap_or_else(|| text.into())
}

fn write(w: &mut Writer, name: &str, value: &Value, limit: Size) -> Result<(), String> {
    // A list repeats its key for each item, so the XML can be far larger than the JSON.
    if w.position() > limit.0 {
        return Err(format!("as XML it passes the limit of {limit} (limits.buffered_body)"));
    }
    let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    if !is_name {
        return Err(format!("the key {} cannot be the name of an element", quoted(name)));
    }
    let mut outcome = Ok(());
    w.element(name, &[], |w| outcome = write_inside(w, value, limit));
    outcome
}

fn write_inside(w: &mut Writer, value: &Value, limit: Size) -> Result<(), String> {
    match value {
        Value::Object(object) => object.iter().try_for_each(|(name, value)| match value {
            Value::Array(all) => all.iter().try_for_each(|item| write(w, name, item, limit)),
            _ if name == CONTENT && !value.is_object() => write_inside(w, value, limit),
            _ => write(w, name, value, limit),
        })?,
        Value::Array(all) => all.iter().try_for_each(|item| write(w, "element", item, limit))?,
        Value::String(text) if text.chars().all(is_xml_char) => w.raw(&super::escape(text)),
        Value::String(_) => return Err("a text has a control character, which XML cannot hold".into()),
        Value::Null => {}
        other => w.raw(&other.to_string()),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn from_json(value: &Value) -> Result<String, String> {
        super::from_json(value, Size(1000))
    }

    #[test]
    fn a_long_key_over_a_long_list_stops_at_the_limit() {
        assert!(from_json(&json!({"k".repeat(50): vec![0; 50]})).unwrap_err().contains("passes the limit"));
    }

    fn read(xml: &str) -> Value {
        to_json(&crate::xml::parse(xml, &Default::default()).unwrap())
    }

    #[test]
    fn attributes_repeats_and_numbers_are_mapped() {
        let expected = json!({"a": {"id": 7, "b": [true, "007", {"x": "", "content": 1.5}]}});
        assert_eq!(read("<p:a xmlns:p='u' id='7'><b>true</b><b>007</b><b x=''>1.5</b></p:a>"), expected);
        assert_eq!(from_json(&json!({"a": [1, 2]})).unwrap(), "<root><a>1</a><a>2</a></root>");
        assert_eq!(from_json(&json!([null, "x"])).unwrap(), "<root><element></element><element>x</element></root>");
    }

    #[test]
    fn markup_in_a_key_or_a_value_stays_text() {
        let value = json!({"a": "</a><admin>&"});
        assert_eq!(read(&from_json(&value).unwrap()), value);
        assert!(from_json(&json!({"a><admin": 1})).unwrap_err().contains("cannot be the name"));
    }
}
