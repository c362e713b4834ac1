//! Where the values of a released attribute come from.

use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::federation::Visitor;
use crate::identity::{Partition, Profile, check_name, has_hidden_characters};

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
            // Another issuer chooses these values, and could name one of the realm's own people.
            Self::Scoped(inner) if !matches!(**inner, Self::Login | Self::Id | Self::Text(_)) => Vec::new(),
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
        .filter(|value| check_name("value", value).is_ok() && !has_hidden_characters(value) && !value.contains('@'))
        .map(|value| format!("{value}@{scope}"))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_other_realm_outsider_or_padded_value_gets_the_scoped_name_of_an_account() {
        let realm =
            |name| Partition { issuer: Some(format!("https://sts.example/realms/{name}")), ..Partition::realm(name) };
        let values = || ["ann", " ann", "ann\u{200e}"].map(String::from).to_vec();
        assert_eq!(scoped(values(), &realm("default")), ["ann@sts.example"]);
        assert_eq!(scoped(values(), &realm("Other")), ["ann@other.sts.example"]);
        let attributes = [("uid".to_owned(), values())].into();
        let visitor = Visitor { name: "outside:a:b".into(), issuer: None, roles: Vec::new(), attributes };
        assert!(
            AttributeSource::parse("scoped:attribute:uid").unwrap().of_visitor(&visitor, &realm("default")).is_empty()
        );
    }
}
