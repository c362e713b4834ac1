//! Flags that several commands share.

use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::identity::{AttributeValue, Attributes};

/// Attributes to set and to remove.
#[derive(clap::Args)]
pub(super) struct AttributeFlags {
    /// Set an attribute; repeat it for more values. NAME may end in :integer, :boolean, :decimal, :time or :bytes
    #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = typed_value)]
    set: Vec<(String, AttributeValue)>,
    /// Remove an attribute
    #[arg(long = "remove-attribute", value_name = "NAME")]
    remove_attribute: Vec<String>,
}

/// An expiry date, or `never`.
#[derive(Clone, Copy)]
pub(super) struct Expiry(pub(super) Option<Timestamp>);

impl AttributeFlags {
    pub(super) fn apply(&self, attributes: &mut Attributes) {
        attributes
            .retain(|name, _| !self.remove_attribute.contains(name) && self.set.iter().all(|(set, _)| set != name));
        self.set.iter().for_each(|(name, value)| attributes.entry(name.clone()).or_default().push(value.clone()));
    }
}

impl std::str::FromStr for Expiry {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("never") { Ok(Self(None)) } else { text.parse().map(|time| Self(Some(time))) }
    }
}

pub(super) fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or_else(|| format!("{} is not like NAME=VALUE", quoted(text)))?;
    Ok((name.into(), value.into()))
}

fn typed_value(text: &str) -> Result<(String, AttributeValue), String> {
    let (name, value) = pair(text)?;
    let (name, kind) = AttributeValue::split_type(&name);
    Ok((name.into(), AttributeValue::parse(kind, &value)?))
}
