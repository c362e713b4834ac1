//! Partition, identity and relationship types of the user's own, declared as data.

use std::collections::BTreeMap;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::partition::TIER;
use super::{ACCOUNT, AGENT, AttributeType, Attributes, GRANT, GROUP, GROUP_ROLE, MEMBERSHIP, REALM, ROLE, USER};
use super::{Reader, Writer, check_id, check_name};
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db::tables::{custom_types, identities, relationships};
use crate::db::{self, Error, Result, searchable};

const IDENTITY_TYPES: [&str; 5] = [ACCOUNT, USER, AGENT, ROLE, GROUP];
const OTHER_TYPES: [&str; 5] = [REALM, TIER, GRANT, MEMBERSHIP, GROUP_ROLE];

/// What a custom type is a type of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Category {
    /// Beside `realm` and `tier`.
    Partition,
    /// Beside `user`, `agent`, `role` and `group`.
    Identity,
    /// Beside `grant`, `membership` and `group-role`.
    Relationship,
}

/// A type such as `device` or `owns`. It is known in every partition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CustomType {
    /// Unique among all types.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    pub name: String,
    /// What it is a type of.
    pub category: Category,
    /// A partition of this type works as a realm does. Otherwise it holds no accounts.
    #[serde(default)]
    pub realm: bool,
    /// An identity of this type is an account: it can have credentials and sign in.
    #[serde(default)]
    pub account: bool,
    /// The identity types that a relationship may lead from. `account` stands for all accounts.
    #[serde(default)]
    pub subjects: Vec<String>,
    /// The identity types that a relationship may lead to.
    #[serde(default)]
    pub objects: Vec<String>,
    /// The types of a third identity that takes part. If any are listed, one is needed.
    #[serde(default)]
    pub contexts: Vec<String>,
    /// The attributes that each object of this type must have when it is written.
    #[serde(default)]
    pub required_attributes: BTreeMap<String, AttributeType>,
    /// Counts changes. An update with an older version is refused; zero skips that check.
    #[serde(default)]
    #[schema(read_only)]
    pub version: i64,
}

impl CustomType {
    /// A type with no constraints, not yet stored.
    pub fn new(category: Category, name: &str) -> Self {
        let (subjects, objects, contexts, required_attributes) = Default::default();
        let name = name.into();
        Self {
            name,
            category,
            realm: false,
            account: false,
            subjects,
            objects,
            contexts,
            required_attributes,
            version: 0,
        }
    }

    fn ends(&self) -> impl Iterator<Item = &String> {
        self.subjects.iter().chain(&self.objects).chain(&self.contexts)
    }

    fn check(&self) -> Result<()> {
        check_id("type name", &self.name)?;
        let problem = match self.category {
            _ if IDENTITY_TYPES.iter().chain(&OTHER_TYPES).any(|own| own.eq_ignore_ascii_case(&self.name)) => {
                "is built in"
            }
            Category::Identity | Category::Relationship if self.realm => {
                "is no partition type, so it cannot be a realm"
            }
            Category::Partition | Category::Relationship if self.account => {
                "is no identity type, so it cannot be an account"
            }
            Category::Relationship if self.subjects.is_empty() || self.objects.is_empty() => {
                "needs subjects and objects"
            }
            Category::Partition | Category::Identity if self.ends().next().is_some() => {
                "is no relationship type, so it has no subjects, objects or contexts"
            }
            _ => return self.required_attributes.keys().try_for_each(|name| check_name("attribute name", name)),
        };
        Err(Error::Invalid(format!("{} {problem}", described(&self.name))))
    }
}

impl Reader<'_> {
    /// Lists the custom types by name.
    pub fn custom_types(&mut self) -> Result<Vec<CustomType>> {
        let rows = custom_types::table.order(custom_types::name).select(custom_types::document);
        db::documents(rows.load::<String>(self.conn)?)
    }

    pub(crate) fn find_type(&mut self, name: &str) -> Result<Option<CustomType>> {
        db::document(custom_types::table.find(searchable(name)).select(custom_types::document).first(self.conn))
    }

    pub(crate) fn custom_type(&mut self, category: Category, name: &str) -> Result<CustomType> {
        let found = self.find_type(name)?.filter(|found| found.category == category);
        found.ok_or_else(|| {
            Error::NotFound(format!("the {} type {}", format!("{category:?}").to_lowercase(), quoted(name)))
        })
    }

    /// The type, if `attributes` has what it requires.
    pub(super) fn conforming_type(
        &mut self,
        category: Category,
        name: &str,
        attributes: &Attributes,
    ) -> Result<CustomType> {
        let declared = self.custom_type(category, name)?;
        for (attribute, kind) in &declared.required_attributes {
            if attributes.get(attribute).and_then(|values| values.first()).map(|value| value.kind()) != Some(*kind) {
                let kind = format!("{kind:?}").to_lowercase();
                return Err(Error::Invalid(format!("a {name} needs the {kind} attribute {}", quoted(attribute))));
            }
        }
        Ok(declared)
    }

    /// Whether identities of this type can sign in.
    pub(crate) fn is_account_type(&mut self, kind: &str) -> Result<bool> {
        match kind {
            ACCOUNT | USER | AGENT => Ok(true),
            ROLE | GROUP => Ok(false),
            custom => Ok(self.custom_type(Category::Identity, custom)?.account),
        }
    }

    fn check_type_unused(&mut self, name: &str) -> Result<()> {
        let identity = identities::table.filter(identities::kind.eq(name)).select(identities::id);
        let relationship = relationships::table.filter(relationships::kind.eq(name)).select(relationships::id);
        let used = identity.first::<String>(self.conn).optional()?.is_some()
            || relationship.first::<String>(self.conn).optional()?.is_some()
            || self.partitions()?.iter().any(|partition| partition.kind == name)
            || self.custom_types()?.iter().any(|other| other.ends().any(|end| end == name));
        if used { Err(Error::Conflict(format!("{} is in use", described(name)))) } else { Ok(()) }
    }
}

impl Writer<'_> {
    /// Stores a type, or replaces the one of its name. While it is in use, its category and flags cannot change.
    pub fn declare_type(&mut self, mut declared: CustomType) -> Result<CustomType> {
        declared.check()?;
        for end in declared.ends().filter(|end| !IDENTITY_TYPES.contains(&end.as_str())) {
            self.custom_type(Category::Identity, end)?;
        }
        let old = self.find_type(&declared.name)?;
        let stored = old.as_ref().map_or(0, |old| old.version);
        declared.version = db::next_version(declared.version, stored, || described(&declared.name))?;
        if let Some(old) = old {
            if Self::difference(&old, &declared)?.is_none() {
                return Ok(old);
            }
            if (old.category, old.realm, old.account) != (declared.category, declared.realm, declared.account) {
                self.check_type_unused(&old.name)?;
            }
            diesel::delete(custom_types::table.find(&old.name)).execute(self.conn)?;
        }
        let row = (custom_types::name.eq(&declared.name), custom_types::document.eq(serde_json::to_string(&declared)?));
        diesel::insert_into(custom_types::table).values(row).execute(self.conn)?;
        self.audit(DEFAULT_REALM, "type.declare", &declared.name, "")?;
        Ok(declared)
    }

    /// Removes a type that nothing uses.
    pub fn remove_type(&mut self, name: &str) -> Result<()> {
        self.find_type(name)?.ok_or_else(|| Error::NotFound(described(name)))?;
        self.check_type_unused(name)?;
        diesel::delete(custom_types::table.find(name)).execute(self.conn)?;
        self.audit(DEFAULT_REALM, "type.remove", name, "")
    }
}

fn described(name: &str) -> String {
    format!("the type {}", quoted(name))
}
