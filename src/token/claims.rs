//! What a token says, whatever its format.

use serde::{Deserialize, Serialize};

use super::{Rejection, saml2, saml11};
use crate::clock::{Period, Timestamp};
use crate::text::quoted;
use crate::xml::{Element, XmlError};

/// A token format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    /// A SAML 2.0 assertion
    Saml2,
    /// A SAML 1.1 assertion
    Saml11,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Claims {
    pub(crate) format: Format,
    pub(crate) id: String,
    pub(crate) issuer: String,
    pub(crate) subject: String,
    pub(crate) subject_format: Option<String>,
    /// A reader must be in every one of these lists.
    pub(crate) audiences: Vec<Vec<String>>,
    pub(crate) issued_at: Timestamp,
    pub(crate) not_before: Option<Timestamp>,
    pub(crate) expires_at: Timestamp,
    pub(crate) signed_in_at: Option<Timestamp>,
    /// Holding the token is enough to use it.
    pub(crate) bearer: bool,
    /// Where a bearer may deliver it.
    pub(crate) recipient: Option<String>,
    /// In the token's order, with repeated names merged.
    pub(crate) attributes: Vec<(String, Vec<String>)>,
}

impl Format {
    /// The format of an element, if it is an assertion.
    pub(crate) fn of(element: &Element) -> Option<Self> {
        match (&*element.namespace, element.name) {
            (saml2::NAMESPACE, "Assertion") => Some(Self::Saml2),
            (saml11::NAMESPACE, "Assertion") => Some(Self::Saml11),
            _ => None,
        }
    }

    pub(super) fn id_attribute(self) -> &'static str {
        match self {
            Self::Saml2 => "ID",
            Self::Saml11 => "AssertionID",
        }
    }
}

impl Claims {
    /// Reads an assertion. What it returns is only as trustworthy as the bytes that it came from.
    pub(super) fn read(assertion: &Element) -> Result<Self, Rejection> {
        let claims = match Format::of(assertion).ok_or_else(|| Rejection::not_a_token(assertion))? {
            Format::Saml2 => saml2::read(assertion),
            Format::Saml11 => saml11::read(assertion),
        }?;
        if claims.subject.trim().is_empty() {
            return Err(Rejection::Malformed("its subject is empty".into()));
        }
        Ok(claims)
    }

    pub(super) fn check_time(&self, now: Timestamp, skew: Period) -> Result<(), Rejection> {
        match self.not_before {
            Some(at) if now + skew < at => Err(Rejection::NotYetValid { at, now }),
            _ if now - skew >= self.expires_at => Err(Rejection::Expired { at: self.expires_at, now }),
            _ => Ok(()),
        }
    }

    /// A token that names no audience is for nobody.
    pub(super) fn check_audience(&self, audience: &str) -> Result<(), Rejection> {
        if !self.audiences.is_empty() && self.audiences.iter().all(|list| list.iter().any(|named| named == audience)) {
            return Ok(());
        }
        let found: Vec<String> = self.audiences.iter().flatten().take(3).map(|named| quoted(named)).collect();
        let found = if found.is_empty() { "no audience".into() } else { found.join(", ") };
        Err(Rejection::Audience { found, wanted: quoted(audience) })
    }

    /// The one audience of a token of ours.
    pub(crate) fn audience(&self) -> &str {
        self.audiences.iter().flatten().next().map_or("", String::as_str)
    }
}

/// The `Conditions` of either version of SAML.
pub(super) struct Conditions {
    pub(super) not_before: Option<Timestamp>,
    pub(super) expires_at: Option<Timestamp>,
    pub(super) audiences: Vec<Vec<String>>,
}

impl Conditions {
    /// SAML says that a condition which is not understood makes the assertion unusable.
    pub(super) fn read(assertion: &Element, restriction: &str) -> Result<Self, XmlError> {
        let conditions = assertion.required(&assertion.namespace, "Conditions")?;
        let audiences = conditions.children.iter().map(|condition| {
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
            not_before: time(conditions, "NotBefore")?,
            expires_at: time(conditions, "NotOnOrAfter")?,
            audiences,
        })
    }
}

pub(super) fn time(element: &Element, attribute: &str) -> Result<Option<Timestamp>, XmlError> {
    let parsed = element.attribute(attribute).map(str::parse).transpose();
    parsed.map_err(|problem| XmlError::Shape(format!("{attribute}: {problem}")))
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
    let mut places = std::collections::HashMap::new();
    for attribute in assertion.all(namespace, "AttributeStatement").flat_map(|all| all.all(namespace, "Attribute")) {
        let place = *places.entry(name(attribute)?).or_insert_with_key(|name| {
            merged.push((name.clone(), Vec::new()));
            merged.len() - 1
        });
        // A value may be a NameID, as eduPersonTargetedID is. Other structured values have no text to give.
        let values = attribute
            .all(namespace, "AttributeValue")
            .filter_map(|value| value.only_child().unwrap_or(value).text().ok());
        merged.get_mut(place).into_iter().for_each(|(_, all)| all.extend(values.clone().map(str::to_owned)));
    }
    Ok(merged)
}
