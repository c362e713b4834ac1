//! What a party is told about a subject.

use std::collections::BTreeSet;

use super::subject::{GUEST, OUTSIDE, Visitor, is_like_a_visitor};
use super::{NameId, Party, Realm, Subject, TokenError};
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::Profile;

type Attributes = Vec<(String, Vec<String>)>;

/// A claim that a request names.
pub(crate) struct AskedClaim {
    pub(crate) name: String,
    pub(crate) optional: bool,
    /// The value that the subject must have, or that a guest chooses.
    pub(crate) value: Option<String>,
}

impl AskedClaim {
    pub(super) fn optional(name: &str) -> Self {
        Self { name: name.into(), optional: true, value: None }
    }
}

/// Where a released attribute's values come from.
pub(super) enum Origin<'a> {
    Login,
    Id,
    Email,
    FirstName,
    LastName,
    Groups,
    Attribute(&'a str),
    Text(&'a str),
}

impl<'a> Origin<'a> {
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

    fn of_visitor(&self, visitor: &Visitor) -> Vec<String> {
        let mapped = |name: &str| visitor.attributes.get(name).cloned().unwrap_or_default();
        match self {
            Self::Login | Self::Id => vec![visitor.name.clone()],
            Self::Email => mapped("email"),
            Self::FirstName => mapped("first_name"),
            Self::LastName => mapped("last_name"),
            Self::Groups => Vec::new(),
            Self::Attribute(name) => mapped(name),
            Self::Text(value) => vec![(*value).to_owned()],
        }
    }

    fn of_account(&self, profile: &Profile) -> Vec<String> {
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
        subject: &Subject,
        name_id: NameId,
        sign_in_id: &[u8],
    ) -> Result<(String, &'static str), TokenError> {
        let pairwise = |salt: &[u8]| {
            let who: [&[u8]; 2] = match subject {
                Subject::Account(profile) => [b"", profile.account.id.as_bytes()],
                Subject::Visitor(visitor) => [b"visitor", visitor.name.as_bytes()],
            };
            // Hex, because many parties compare names without regard to case.
            hex::encode(realm.pairwise_key.mac(&[self.id.as_bytes(), who[0], who[1], salt]))
        };
        let no_email =
            || TokenError::Refused("this party knows people by e-mail address, and the account has none".into());
        let (name, format) = match (name_id, subject) {
            (_, Subject::Visitor(guest)) if subject.is_guest() => (guest.name.clone(), NameId::Login),
            (NameId::Persistent, _) => (pairwise(&[]), name_id),
            (NameId::Transient, _) => (pairwise(sign_in_id), name_id),
            (NameId::Email, Subject::Account(profile)) => {
                (profile.account.email.clone().ok_or_else(no_email)?, name_id)
            }
            // Not a visitor's e-mail address, which could be that of an account.
            _ => (subject.name().to_owned(), NameId::Login),
        };
        if subject.account().is_some() && is_like_a_visitor(&name) {
            return Err(TokenError::Refused(format!(
                "names that begin with {OUTSIDE} or {GUEST} are not for accounts"
            )));
        }
        Ok((name, format.uri()))
    }

    /// The roles, and the attributes that have values. `asked` narrows the attributes, and never adds to them.
    pub(super) fn release(
        &self,
        subject: &Subject,
        asked: Option<&[AskedClaim]>,
    ) -> Result<(Vec<String>, Attributes), TokenError> {
        if !self.admits(subject) {
            return Err(TokenError::Refused(format!(
                "the party {} is only for holders of certain roles",
                quoted(&self.id)
            )));
        }
        let (roles, mut attributes) = (self.released_roles(subject), self.released_attributes(subject)?);
        let Some(asked) = asked else { return Ok((roles, attributes)) };
        let is_met = |claim: &&AskedClaim| {
            let mut all =
                attributes.iter().map(|(name, values)| (name, values)).chain([(&self.role_attribute, &roles)]);
            let is_wanted = |value: &String| claim.value.as_ref().is_none_or(|wanted| wanted == value);
            all.any(|(name, values)| *name == claim.name && values.iter().any(is_wanted))
        };
        let (met, missed): (Vec<_>, Vec<_>) = asked.iter().partition(is_met);
        if let Some(claim) = missed.iter().find(|claim| !claim.optional) {
            let problem = "is not released to this party, or the subject does not have it";
            return Err(TokenError::Refused(format!("the required claim {} {problem}", quoted(&claim.name))));
        }
        attributes.retain(|(name, _)| met.iter().any(|claim| claim.name == *name));
        Ok((roles, attributes))
    }

    pub(crate) fn admits(&self, subject: &Subject) -> bool {
        let is_allowed = |roles: &[String]| roles.iter().any(|role| self.allowed_roles.contains(role));
        match subject {
            _ if self.allowed_roles.is_empty() => true,
            Subject::Account(profile) => is_allowed(&profile.role_names()),
            Subject::Visitor(visitor) => is_allowed(&visitor.roles),
        }
    }

    fn released_roles(&self, subject: &Subject) -> Vec<String> {
        let rename = |role: String| match &self.roles {
            None => Some(role),
            Some(names) => names.get(&role).cloned().or_else(|| names.contains_key("*").then_some(role)),
        };
        match subject {
            Subject::Account(profile) => profile.role_names_as(rename),
            Subject::Visitor(visitor) => {
                visitor.roles.iter().cloned().filter_map(rename).collect::<BTreeSet<_>>().into_iter().collect()
            }
        }
    }

    fn released_attributes(&self, subject: &Subject) -> Result<Attributes> {
        if let Some(guest) = subject.visitor().filter(|_| subject.is_guest()) {
            return Ok(guest.attributes.clone().into_iter().collect());
        }
        let values = |origin: Origin| match subject {
            Subject::Account(profile) => origin.of_account(profile),
            Subject::Visitor(visitor) => origin.of_visitor(visitor),
        };
        let all = self.attributes.iter().map(|(name, origin)| Ok((name.clone(), values(Origin::parse(origin)?))));
        all.filter(|attribute| !matches!(attribute, Ok((_, values)) if values.is_empty())).collect()
    }
}
