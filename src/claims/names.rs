//! What a token calls its subject.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::xml::{Element, XmlError};

/// What a token calls its subject.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NameId {
    /// The login name
    #[default]
    Login,
    /// The e-mail address
    Email,
    /// A value that never changes, and is different for each party
    Persistent,
    /// A value that is different for each sign-in
    Transient,
}

impl NameId {
    pub(crate) const ALL: [Self; 4] = [Self::Login, Self::Email, Self::Persistent, Self::Transient];

    pub(crate) fn uri(self) -> &'static str {
        match self {
            Self::Login => "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
            Self::Email => "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
            Self::Persistent => "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
            Self::Transient => "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
        }
    }
}

/// A NameID with all its attributes. AD FS refuses a logout in which any has changed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PersonName {
    pub(crate) value: String,
    pub(crate) format: Option<String>,
    pub(crate) qualifiers: BTreeMap<String, String>,
}

impl PersonName {
    pub(crate) fn read(name_id: &Element) -> Result<Self, XmlError> {
        let qualifiers = ["NameQualifier", "SPNameQualifier", "SPProvidedID"].into_iter();
        Ok(Self {
            value: name_id.text()?.into(),
            format: name_id.attribute("Format").map(str::to_owned),
            qualifiers: qualifiers.filter_map(|name| Some((name.into(), name_id.attribute(name)?.into()))).collect(),
        })
    }
}
