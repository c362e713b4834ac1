//! Identities: users, agents, roles, groups, and those of custom types.

use serde::{Deserialize, Serialize};

use super::attributes::{self, AttributeValue, Attributes};
use super::names::{check_name, check_path, group_path, split_qualifier};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::{Error, Result};

pub(crate) const USER: &str = "user";
pub(crate) const AGENT: &str = "agent";
pub(crate) const ROLE: &str = "role";
pub(crate) const GROUP: &str = "group";
/// Stands for every type that can sign in.
pub(crate) const ACCOUNT: &str = "account";

/// A user, an agent (a service account), a role, a group, or an identity of a custom type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Identity {
    /// Set by the store, and never reused.
    #[serde(default)]
    #[schema(read_only)]
    pub id: String,
    /// The name of the partition that holds it. Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub partition: String,
    /// `user`, `agent`, `role`, `group`, or a custom type. It never changes.
    #[serde(default, rename = "type")]
    #[schema(read_only)]
    pub kind: String,
    /// An account's login name, a role's name, or a group's path such as `/sales/eu`.
    #[schema(min_length = 1)]
    pub name: String,
    /// A user's first name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_name: Option<String>,
    /// A user's last name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_name: Option<String>,
    /// A user's e-mail address. It need not be unique.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// A disabled account cannot sign in, and a disabled role or group gives nothing.
    #[serde(default = "enabled")]
    pub enabled: bool,
    /// Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub created_at: Timestamp,
    /// From this time on it counts as disabled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// The named permissions of a role, such as `app_edit`. A qualified grant qualifies them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// Ad-hoc attributes.
    #[serde(default, deserialize_with = "attributes::deserialize")]
    #[schema(value_type = BTreeMap<String, Vec<AttributeValue>>)]
    pub attributes: Attributes,
    /// The directory that it comes from, if it is not kept in Palisade's own database. Set by the store.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(read_only)]
    pub directory: Option<String>,
    /// Counts changes. An update with an older version is refused; zero skips that check.
    #[serde(default)]
    #[schema(read_only)]
    pub version: i64,
}

/// Points at an identity: by `id`, or else by partition, type and name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Reference {
    /// The identity's id.
    pub id: String,
    /// Its partition.
    pub partition: String,
    /// Its type. When looking by name, `account` stands for any type that can sign in.
    #[serde(rename = "type")]
    pub kind: String,
    /// Its name.
    pub name: String,
}

impl Identity {
    /// An enabled identity of any type, not yet stored.
    pub fn new(kind: &str, name: &str) -> Self {
        Self {
            id: String::new(),
            partition: String::new(),
            kind: kind.into(),
            name: name.into(),
            first_name: None,
            last_name: None,
            email: None,
            enabled: true,
            created_at: Timestamp::default(),
            expires_at: None,
            permissions: Vec::new(),
            attributes: Attributes::new(),
            directory: None,
            version: 0,
        }
    }

    /// A person's account.
    pub fn user(login: &str) -> Self {
        Self::new(USER, login)
    }

    /// A service account.
    pub fn agent(login: &str) -> Self {
        Self::new(AGENT, login)
    }

    /// A role.
    pub fn role(name: &str) -> Self {
        Self::new(ROLE, name)
    }

    /// A group. The group above it must exist.
    pub fn group(path: &str) -> Self {
        Self::new(GROUP, path)
    }

    pub(crate) fn is_active(&self, now: Timestamp) -> bool {
        self.enabled && self.expires_at.is_none_or(|end| now < end)
    }

    /// The fields that a directory can map, as it can any attribute.
    pub(super) const TEXT_FIELDS: [&'static str; 4] = ["name", "first_name", "last_name", "email"];

    /// The values of one of those fields, or of an attribute.
    pub(super) fn field(&self, name: &str) -> Vec<AttributeValue> {
        let text = match name {
            "name" => Some(&self.name),
            "first_name" => self.first_name.as_ref(),
            "last_name" => self.last_name.as_ref(),
            "email" => self.email.as_ref(),
            attribute => return self.attributes.get(attribute).cloned().unwrap_or_default(),
        };
        text.map(|text| text.as_str().into()).into_iter().collect()
    }

    /// Sets any of them but the name. A value that the field could not be given by hand is left out.
    pub(crate) fn set_field(&mut self, name: &str, values: Vec<AttributeValue>) {
        let text = values.first().map(ToString::to_string).filter(|text| check_name(name, text).is_ok());
        match name {
            "name" => {}
            "first_name" => self.first_name = text,
            "last_name" => self.last_name = text,
            "email" => self.email = text,
            attribute if values.is_empty() => drop(self.attributes.remove(attribute)),
            attribute => drop(self.attributes.insert(attribute.into(), values)),
        }
    }

    /// Such as `the user 'alice'`.
    pub(crate) fn described(&self) -> String {
        format!("the {} {}", self.kind, quoted(&self.name))
    }

    /// Brings the fields that people write into their stored form, and checks them.
    pub(super) fn normalise(&mut self) -> Result<()> {
        if self.kind == GROUP {
            self.name = group_path(&self.name);
            check_path(&self.name)?;
        }
        check_name("name", &self.name)?;
        if self.kind == ROLE && (split_qualifier(&self.name).1.is_some() || self.name.starts_with('@')) {
            return Err(Error::Invalid(format!(
                "{} would read in tokens as a qualified role or one of another partition",
                self.described()
            )));
        }
        let personal =
            [("first name", &mut self.first_name), ("last name", &mut self.last_name), ("email", &mut self.email)];
        for (what, field) in personal {
            *field = field.take().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty());
            match field {
                Some(_) if self.kind != USER => return Err(Error::Invalid(format!("only a user has a {what}"))),
                Some(text) => check_name(what, text)?,
                None => {}
            }
        }
        if self.kind != ROLE && !self.permissions.is_empty() {
            return Err(Error::Invalid("only a role has named permissions".into()));
        }
        self.permissions.sort();
        self.permissions.dedup();
        self.permissions.iter().try_for_each(|permission| check_name("permission", permission))?;
        self.expires_at = self.expires_at.map(Timestamp::to_millis);
        attributes::normalise(&mut self.attributes)
    }
}

impl Reference {
    /// Points at an identity by name.
    pub fn named(partition: &str, kind: &str, name: &str) -> Self {
        Self { id: String::new(), partition: partition.into(), kind: kind.into(), name: name.into() }
    }

    /// Fills in the partition, if none was given.
    pub(crate) fn default_to(&mut self, partition: &str) {
        if self.partition.is_empty() {
            self.partition = partition.into();
        }
    }

    /// The name as seen from a partition: an identity of another one has `@PARTITION/` in front.
    pub(crate) fn name_from(&self, partition: &str) -> String {
        if self.partition == partition {
            self.name.clone()
        } else {
            format!(
                "@{}/{}",
                self.partition,
                self.name.strip_prefix('/').filter(|_| self.kind == GROUP).unwrap_or(&self.name)
            )
        }
    }

    /// The name for a partition's audit log, whose readers may not know the names of another.
    pub(super) fn name_in_log(&self, partition: &str) -> String {
        if self.partition == partition { self.name.clone() } else { format!("id {}", self.id) }
    }
}

/// Reads `TYPE:NAME` or `PARTITION/TYPE:NAME`, such as `user:alice` or `billing/role:clerk`.
impl std::str::FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || format!("{} is not like user:alice, group:/sales or billing/role:clerk", quoted(text));
        let (place, name) = text.split_once(':').ok_or_else(wrong)?;
        let (partition, kind) = place.split_once('/').unwrap_or(("", place));
        Ok(Self::named(partition, kind, name))
    }
}

/// As `PARTITION/TYPE:NAME`.
impl std::fmt::Display for Reference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}:{}", self.partition, self.kind, self.name)
    }
}

impl From<&Identity> for Reference {
    fn from(identity: &Identity) -> Self {
        Self { id: identity.id.clone(), ..Self::named(&identity.partition, &identity.kind, &identity.name) }
    }
}

pub(crate) fn enabled() -> bool {
    true
}
