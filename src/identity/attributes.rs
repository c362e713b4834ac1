//! Typed, multi-valued attributes, and the index by which they are found.

use std::collections::BTreeMap;
use std::fmt;

use diesel::prelude::*;
use serde::{Deserialize, Deserializer, Serialize};

use super::names::check_name;
use crate::base::clock::Timestamp;
use crate::base::text::{from_base64, is_xml_char, quoted, to_base64};
use crate::db::tables::attribute_index as index;
use crate::db::{Connection, Error, Result};

const MOST_VALUES: usize = 1000;
const LONGEST_VALUE: usize = 16 << 10;

/// Attribute names, each with its values in order.
pub type Attributes = BTreeMap<String, Vec<AttributeValue>>;

/// One value of an attribute.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(untagged, deny_unknown_fields)]
#[serde(expecting = "expected text, a number, a boolean, {time = \"...\"} or {base64 = \"...\"}")]
#[non_exhaustive]
pub enum AttributeValue {
    /// Text.
    Text(String),
    /// True or false.
    Boolean(bool),
    /// A whole number.
    Integer(i64),
    /// A number with a fraction.
    Decimal(f64),
    /// An instant.
    Time {
        /// The instant.
        time: Timestamp,
    },
    /// Bytes.
    Bytes {
        /// The bytes in base64.
        base64: String,
    },
}

/// The type of an attribute's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is the type of the AttributeValue of the same name")]
pub enum AttributeType {
    Text,
    Boolean,
    Integer,
    Decimal,
    Time,
    Bytes,
}

impl AttributeValue {
    /// The type of this value.
    pub fn kind(&self) -> AttributeType {
        match self {
            Self::Text(_) => AttributeType::Text,
            Self::Boolean(_) => AttributeType::Boolean,
            Self::Integer(_) => AttributeType::Integer,
            Self::Decimal(_) => AttributeType::Decimal,
            Self::Time { .. } => AttributeType::Time,
            Self::Bytes { .. } => AttributeType::Bytes,
        }
    }

    /// Reads a name that may end in a type, as `level:integer` does. Without one the type is text.
    pub(crate) fn split_type(name: &str) -> (&str, AttributeType) {
        let typed = name.rsplit_once(':').and_then(|(name, kind)| {
            Some((name.trim_end(), serde_json::from_value(kind.trim().to_lowercase().into()).ok()?))
        });
        typed.unwrap_or((name, AttributeType::Text))
    }

    pub(crate) fn parse(kind: AttributeType, text: &str) -> Result<Self, String> {
        let wrong = |what: &str| format!("{} is not {what}", quoted(text));
        Ok(match kind {
            AttributeType::Text => Self::Text(text.into()),
            AttributeType::Boolean => Self::Boolean(crate::base::text::parse_bool(text)?),
            AttributeType::Integer => Self::Integer(text.parse().map_err(|_| wrong("a whole number like 1200"))?),
            AttributeType::Decimal => Self::Decimal(text.parse().map_err(|_| wrong("a number like 1200.5"))?),
            AttributeType::Time => Self::Time { time: text.parse()? },
            AttributeType::Bytes => {
                Self::Bytes { base64: to_base64(from_base64(text).ok_or_else(|| wrong("base64"))?) }
            }
        })
    }
}

/// The value as it goes into a token.
impl fmt::Display for AttributeValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) | Self::Bytes { base64: text } => text.fmt(f),
            Self::Boolean(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Decimal(value) => value.fmt(f),
            Self::Time { time } => time.fmt(f),
        }
    }
}

impl From<&str> for AttributeValue {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// Reads attributes in which a single value may stand without its list.
pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Attributes, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected text, a number, a boolean, {time = \"...\"}, {base64 = \"...\"} or a list")]
    enum Written {
        Many(Vec<AttributeValue>),
        One(AttributeValue),
    }
    let written = BTreeMap::<String, Written>::deserialize(deserializer)?;
    let listed = written.into_iter().map(|(name, values)| match values {
        Written::Many(values) => (name, values),
        Written::One(value) => (name, vec![value]),
    });
    Ok(listed.collect())
}

/// Drops attributes without values, and checks the rest.
pub(super) fn normalise(attributes: &mut Attributes) -> Result<()> {
    attributes.retain(|_, values| !values.is_empty());
    if attributes.values().map(Vec::len).sum::<usize>() > MOST_VALUES {
        return Err(Error::Invalid(format!("there are more than {MOST_VALUES} attribute values")));
    }
    for (name, values) in attributes {
        check_name("attribute name", name)?;
        let refuse = |problem: &str| Err(Error::Invalid(format!("the attribute {} {problem}", quoted(name))));
        for value in values.iter() {
            let text = value.to_string();
            match value {
                _ if values.first().map(AttributeValue::kind) != Some(value.kind()) => return refuse("mixes types"),
                _ if text.len() > LONGEST_VALUE => return refuse("has a value longer than 16 KiB"),
                _ if !text.chars().all(is_xml_char) => return refuse("holds a control character"),
                AttributeValue::Decimal(number) if !number.is_finite() => return refuse("is not a finite number"),
                AttributeValue::Bytes { base64 } if from_base64(base64).is_none() => return refuse("is not base64"),
                _ => {}
            }
        }
    }
    Ok(())
}

/// What an indexed attribute belongs to.
#[derive(Clone, Copy)]
pub(super) enum Owner<'a> {
    Identity(&'a str),
    Relationship(&'a str),
}

/// Brings the index from `old` to `new`.
pub(super) fn reindex(conn: &mut Connection, owner: Owner, old: &Attributes, new: &Attributes) -> Result<()> {
    if old == new {
        return Ok(());
    }
    let (identity, relationship) = match owner {
        Owner::Identity(id) => (Some(id), None),
        Owner::Relationship(id) => (None, Some(id)),
    };
    match owner {
        _ if old.is_empty() => 0,
        Owner::Identity(id) => diesel::delete(index::table.filter(index::identity_id.eq(id))).execute(conn)?,
        Owner::Relationship(id) => diesel::delete(index::table.filter(index::relationship_id.eq(id))).execute(conn)?,
    };
    for (name, value) in new.iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value))) {
        let owner = (index::identity_id.eq(identity), index::relationship_id.eq(relationship));
        let row = (index::digest.eq(digest(name, &value.to_string())), owner);
        diesel::insert_into(index::table).values(row).execute(conn)?;
    }
    Ok(())
}

/// The index key for a query's `attribute` and `value`, which come together or not at all.
pub(super) fn wanted(name: Option<&str>, value: Option<&str>) -> Result<Option<String>> {
    match (name, value) {
        (Some(name), Some(value)) => Ok(Some(digest(name, value))),
        (None, None) => Ok(None),
        _ => Err(Error::Invalid("attribute and value must be given together".into())),
    }
}

fn digest(name: &str, value: &str) -> String {
    to_base64(crate::keys::sha256(format!("{}:{name}{value}", name.len()).as_bytes()))
}
