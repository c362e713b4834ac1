//! Where the values of a released attribute come from.

use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::federation::Visitor;
use crate::identity::{Partition, Profile};

pub(crate) enum AttributeSource<'a> {
    Login,
    Id,
    Email,
    FirstName,
    LastName,
    Groups,
    Attribute(&'a str),
    Text(&'a str),
    /// The values of another source, each with `@` and the realm's scope after it.
    Scoped(Box<Self>),
}

impl<'a> AttributeSource<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self> {
        Ok(match (text, text.split_once(':')) {
            ("login", _) => Self::Login,
            ("id", _) => Self::Id,
            ("email", _) => Self::Email,
            ("first_name", _) => Self::FirstName,
            ("last_name", _) => Self::LastName,
            ("groups", _) => Self::Groups,
            (_, Some(("attribute", name))) => Self::Attribute(name),
            (_, Some(("text", value))) => Self::Text(value),
            (_, Some(("scoped", inner))) if !inner.starts_with("scoped:") => Self::Scoped(Self::parse(inner)?.into()),
            _ => {
                let known =
                    "login, id, email, first_name, last_name, groups, attribute:NAME, text:VALUE and scoped:SOURCE";
                return Err(Error::Invalid(format!("the attribute source {} is none of {known}", quoted(text))));
            }
        })
    }

    pub(crate) fn of_visitor(&self, visitor: &Visitor, realm: &Partition) -> Vec<String> {
        let mapped = |name: &str| visitor.attributes.get(name).cloned().unwrap_or_default();
        match self {
            Self::Login | Self::Id => vec![visitor.name.clone()],
            Self::Email => mapped("email"),
            Self::FirstName => mapped("first_name"),
            Self::LastName => mapped("last_name"),
            Self::Groups => Vec::new(),
            Self::Attribute(name) => mapped(name),
            Self::Scoped(inner) => scoped(inner.of_visitor(visitor, realm), realm),
            Self::Text(value) => vec![(*value).to_owned()],
        }
    }

    pub(crate) fn of_account(&self, profile: &Profile, realm: &Partition) -> Vec<String> {
        let account = &profile.account;
        match self {
            Self::Login => vec![account.name.clone()],
            Self::Id => vec![account.id.clone()],
            Self::Email => account.email.iter().cloned().collect(),
            Self::FirstName => account.first_name.iter().cloned().collect(),
            Self::LastName => account.last_name.iter().cloned().collect(),
            Self::Groups => profile.groups.iter().map(|group| group.name_from(&account.partition)).collect(),
            Self::Scoped(inner) => scoped(inner.of_account(profile, realm), realm),
            Self::Attribute(name) => {
                account.attributes.get(*name).into_iter().flatten().map(ToString::to_string).collect()
            }
            Self::Text(value) => vec![(*value).to_owned()],
        }
    }
}

/// A value that has an `@` is left out. Passed as it is, `ann@example.com` would be taken for `ann`.
fn scoped(values: Vec<String>, realm: &Partition) -> Vec<String> {
    let Some(scope) = realm.scopes_or_host().into_iter().next() else { return Vec::new() };
    values
        .iter()
        .filter(|value| !value.is_empty() && !value.contains('@'))
        .map(|value| format!("{value}@{scope}"))
        .collect()
}
