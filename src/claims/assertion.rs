//! What assertions of SAML 2.0 and of SAML 1.1 have in common.

use std::collections::HashMap;

use super::saml2;
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::xml::{Element, SignError, Signer, Writer, XmlError, sign_enveloped};

/// The `Conditions` of either version of SAML.
pub(super) struct Conditions {
    pub(super) not_before: Option<Timestamp>,
    pub(super) expires_at: Option<Timestamp>,
    pub(super) audiences: Vec<Vec<String>>,
    pub(super) one_time_use: bool,
}

impl Conditions {
    /// SAML says that a condition which is not understood makes the assertion unusable.
    pub(super) fn read(assertion: &Element, restriction: &str) -> Result<Self, XmlError> {
        let conditions = assertion.required(&assertion.namespace, "Conditions")?;
        let is_once =
            |condition: &&Element| condition.is(saml2::NAMESPACE, "OneTimeUse") && restriction == "AudienceRestriction";
        let audiences = conditions.children.iter().filter(|condition| !is_once(condition)).map(|condition| {
            if !condition.is(&assertion.namespace, restriction) {
                return Err(XmlError::Shape(format!("the condition {} is not supported", quoted(condition.name))));
            }
            condition
                .all(&assertion.namespace, "Audience")
                .map(|audience| audience.value().map(str::to_owned))
                .collect()
        });
        let audiences = audiences.collect::<Result<_, _>>()?;
        Ok(Self {
            not_before: conditions.parsed("NotBefore")?,
            expires_at: conditions.parsed("NotOnOrAfter")?,
            audiences,
            one_time_use: conditions.children.iter().any(|condition| is_once(&condition)),
        })
    }
}

pub(super) fn required<T>(value: Option<T>, what: &str) -> Result<T, XmlError> {
    value.ok_or_else(|| XmlError::Shape(format!("it has no {what}")))
}

/// Reads the attribute statements of either version. `name` gives an attribute's full name.
pub(super) fn attributes(
    assertion: &Element,
    name: impl Fn(&Element) -> Result<String, XmlError>,
) -> Result<Vec<(String, Vec<String>)>, XmlError> {
    let namespace = &*assertion.namespace;
    let mut merged: Vec<(String, Vec<String>)> = Vec::new();
    let mut places = HashMap::new();
    for attribute in assertion.all(namespace, "AttributeStatement").flat_map(|all| all.all(namespace, "Attribute")) {
        let place = *places.entry(name(attribute)?).or_insert_with_key(|name| {
            merged.push((name.clone(), Vec::new()));
            merged.len() - 1
        });
        // A value may be a NameID, as eduPersonTargetedID is. Other structured values have no text to give.
        let values = attribute
            .all(namespace, "AttributeValue")
            .filter_map(|value| value.only_child().unwrap_or(value).text().ok());
        if let Some((_, all)) = merged.get_mut(place) {
            all.extend(values.map(str::to_owned));
        }
    }
    Ok(merged)
}

/// Ends an assertion. Its signature, if it gets one, goes in at `signature_at`.
pub(super) fn finish(
    w: Writer,
    id: &str,
    signature_at: usize,
    signer: Option<&dyn Signer>,
) -> Result<String, SignError> {
    match signer {
        Some(signer) => sign_enveloped(w, id, signature_at, signer),
        None => w.finish_exactly(),
    }
}
