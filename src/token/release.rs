//! What a party is told about an account.

use super::{NameId, Party, Realm, TokenError};
use crate::db::{Error, Result};
use crate::identity::Profile;
use crate::text::quoted;

/// Where a released attribute's values come from.
pub(super) enum Source<'a> {
    Login,
    Id,
    Email,
    FirstName,
    LastName,
    Groups,
    Attribute(&'a str),
    Text(&'a str),
}

impl<'a> Source<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self> {
        Ok(match (text, text.split_once(':')) {
            ("login", _) => Self::Login,
            ("id", _) => Self::Id,
            ("email", _) => Self::Email,
            ("first_name", _) => Self::FirstName,
            ("last_name", _) => Self::LastName,
            ("groups", _) => Self::Groups,
            (_, Some(("attribute", name))) => Self::Attribute(name),
            (_, Some(("text", value))) => Self::Text(value),
            _ => {
                let known = "login, id, email, first_name, last_name, groups, attribute:NAME and text:VALUE";
                return Err(Error::Invalid(format!("the attribute source {} is none of {known}", quoted(text))));
            }
        })
    }

    fn values(&self, profile: &Profile) -> Vec<String> {
        let account = &profile.account;
        match self {
            Self::Login => vec![account.name.clone()],
            Self::Id => vec![account.id.clone()],
            Self::Email => account.email.iter().cloned().collect(),
            Self::FirstName => account.first_name.iter().cloned().collect(),
            Self::LastName => account.last_name.iter().cloned().collect(),
            Self::Groups => profile.groups.iter().map(|group| group.name_from(&account.partition)).collect(),
            Self::Attribute(name) => {
                account.attributes.get(*name).into_iter().flatten().map(ToString::to_string).collect()
            }
            Self::Text(value) => vec![(*value).to_owned()],
        }
    }
}

impl Party {
    /// The subject's name, and the URI of its format.
    pub(super) fn subject(
        &self,
        realm: &Realm,
        profile: &Profile,
        sign_in_id: &[u8],
    ) -> Result<(String, &'static str), TokenError> {
        let account = &profile.account;
        let pairwise = |salt: &[u8]| {
            // Hex, because many parties compare names without regard to case.
            hex::encode(realm.pairwise_key.mac(&[self.id.as_bytes(), account.id.as_bytes(), salt]))
        };
        let no_email =
            || TokenError::Refused("this party knows people by e-mail address, and the account has none".into());
        Ok(match self.name_id {
            NameId::Login => (account.name.clone(), "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified"),
            NameId::Email => {
                (account.email.clone().ok_or_else(no_email)?, "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress")
            }
            NameId::Persistent => (pairwise(&[]), "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"),
            NameId::Transient => (pairwise(sign_in_id), "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"),
        })
    }

    pub(super) fn released_roles(&self, profile: &Profile) -> Vec<String> {
        let Some(names) = &self.roles else { return profile.role_names() };
        profile.role_names_as(|role| names.get(&role).cloned().or_else(|| names.contains_key("*").then_some(role)))
    }

    /// The attributes that have values.
    pub(super) fn released_attributes(&self, profile: &Profile) -> Result<Vec<(String, Vec<String>)>> {
        let all =
            self.attributes.iter().map(|(name, source)| Ok((name.clone(), Source::parse(source)?.values(profile))));
        all.filter(|attribute| !matches!(attribute, Ok((_, values)) if values.is_empty())).collect()
    }
}
