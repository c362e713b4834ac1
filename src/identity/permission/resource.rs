//! Resources, and the operations that their types allow.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::rights;
use crate::base::text::quoted;
use crate::db::tables::{permissions, resource_types};
use crate::db::{self, Error, Result, searchable};
use crate::identity::{Reader, Writer, check_name};

/// What a permission is about: a class of things, one instance of it, or every instance.
///
/// The class is a resource of its own, for operations such as `CREATE`. It says nothing about instances.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Resource {
    /// The class, such as `Country`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The instance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// Every instance, present and future.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub every_instance: bool,
}

/// The operations that may be granted on a class of resources. A class without one allows any.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ResourceType {
    /// The class.
    pub name: String,
    /// Its operations.
    #[schema(min_items = 1)]
    pub operations: Vec<Operation>,
    /// Counts changes. An update with an older version is refused; zero skips that check.
    #[serde(default)]
    #[schema(read_only)]
    pub version: i64,
}

/// An operation that a resource type allows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Operation {
    /// Such as `READ`.
    pub name: String,
    /// One bit, by which the operation can be granted together with others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mask: Option<u64>,
    /// It is granted on the class, and not on instances.
    #[serde(default)]
    pub class_operation: bool,
}

/// Maps a type of your own to resources.
pub trait PermissionHandler<T: ?Sized> {
    /// The class of `T`, and its operations. Store it with [`Writer::declare_resource_type`] to have them enforced.
    fn resource_type(&self) -> ResourceType;

    /// What tells this instance from the others, for good.
    fn identify(&self, value: &T) -> String;

    /// The resource that `value` is.
    fn resource(&self, value: &T) -> Resource {
        Resource::instance(&self.resource_type().name, &self.identify(value))
    }
}

impl Resource {
    /// The class itself.
    pub fn class(kind: &str) -> Self {
        Self { kind: kind.into(), id: None, every_instance: false }
    }

    /// One instance.
    pub fn instance(kind: &str, id: &str) -> Self {
        Self { id: Some(id.into()), ..Self::class(kind) }
    }

    /// Every instance.
    pub fn every_instance(kind: &str) -> Self {
        Self { every_instance: true, ..Self::class(kind) }
    }

    /// The stored form. An instance has a mark in front, so that no id can pose as one of the others.
    pub(super) fn target(&self) -> Result<String> {
        match (&self.id, self.every_instance) {
            (Some(_), true) => Err(Error::Invalid("a resource has an id or every_instance, not both".into())),
            (Some(id), false) => Ok(format!("={}", searchable(id))),
            (None, true) => Ok(EVERY_INSTANCE.into()),
            (None, false) => Ok(String::new()),
        }
    }

    pub(super) fn from_target(kind: String, target: &str) -> Self {
        Self { kind, id: target.strip_prefix('=').map(str::to_owned), every_instance: target == EVERY_INSTANCE }
    }
}

pub(super) const EVERY_INSTANCE: &str = "*";

impl std::fmt::Display for Resource {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.id, self.every_instance) {
            (Some(id), _) => write!(f, "{} {id}", self.kind),
            (None, true) => write!(f, "every {}", self.kind),
            (None, false) => write!(f, "the class {}", self.kind),
        }
    }
}

impl Operation {
    /// An operation on instances, with no mask.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), mask: None, class_operation: false }
    }
}

impl ResourceType {
    /// A type that is not yet stored.
    pub fn new(name: &str, operations: Vec<Operation>) -> Self {
        Self { name: name.into(), operations, version: 0 }
    }

    /// The operations whose bits are set in `mask`. A bit that no operation has is an error.
    pub fn operations_in(&self, mask: u64) -> Result<Vec<String>> {
        let chosen = self.operations.iter().filter(|operation| operation.mask.is_some_and(|bit| mask & bit != 0));
        let names: Vec<String> = chosen.map(|operation| operation.name.clone()).collect();
        if mask == 0 || self.mask_of(&names) != mask {
            return Err(Error::Invalid(format!("the mask {mask} is not a sum of the masks of {}", quoted(&self.name))));
        }
        Ok(names)
    }

    /// The bits of these operations together.
    pub fn mask_of(&self, operations: &[String]) -> u64 {
        self.operations.iter().filter(|known| operations.contains(&known.name)).filter_map(|known| known.mask).sum()
    }

    pub(super) fn admit(&self, operation: &str, target: &str) -> Result<()> {
        let name = quoted(&self.name);
        let asked = quoted(operation);
        match self.operations.iter().find(|known| known.name == operation) {
            Some(known) if known.class_operation == target.is_empty() => Ok(()),
            Some(_) if target.is_empty() => {
                Err(Error::Invalid(format!("{asked} is granted on instances of {name}, not on the class")))
            }
            Some(_) => Err(Error::Invalid(format!("{asked} is granted on the class {name}, not on instances"))),
            None => {
                let known: Vec<&str> = self.operations.iter().map(|known| known.name.as_str()).collect();
                Err(Error::Invalid(format!("{name} has no operation {asked}; it has {}", known.join(", "))))
            }
        }
    }

    fn check(&self) -> Result<()> {
        check_short("resource type", &self.name)?;
        let refuse = |problem: &str| Err(Error::Invalid(format!("the resource type {} {problem}", quoted(&self.name))));
        if rights::built_in_type(&self.name).is_some() {
            return refuse("is built in");
        }
        if !(1..=256).contains(&self.operations.len()) {
            return refuse("needs from 1 to 256 operations");
        }
        for (index, operation) in self.operations.iter().enumerate() {
            check_short("operation", &operation.name)?;
            let clashes = |other: &Operation| {
                other.name == operation.name || (other.mask.is_some() && other.mask == operation.mask)
            };
            if operation.mask.is_some_and(|mask| !mask.is_power_of_two())
                || self.operations.iter().take(index).any(clashes)
            {
                return refuse("needs operations with different names, and masks that are different powers of two");
            }
        }
        Ok(())
    }
}

impl Reader<'_> {
    /// Lists the resource types that a partition has declared.
    pub fn resource_types(&mut self, partition: &str) -> Result<Vec<ResourceType>> {
        self.shared_partition(partition)?;
        let rows = resource_types::table.filter(resource_types::partition.eq(partition)).order(resource_types::name);
        db::documents(rows.select(resource_types::document).load::<String>(self.conn)?)
    }

    pub(crate) fn find_resource_type(&mut self, partition: &str, name: &str) -> Result<Option<ResourceType>> {
        if let Some(built_in) = rights::built_in_type(name) {
            return Ok(Some(built_in));
        }
        let row = resource_types::table.find((searchable(partition), searchable(name)));
        db::document(row.select(resource_types::document).first(self.conn))
    }

    /// The operations that are named, and those of a mask. There must be at least one.
    pub(crate) fn operations(
        &mut self,
        partition: &str,
        resource: &Resource,
        named: &[String],
        mask: Option<u64>,
    ) -> Result<Vec<String>> {
        let masked = mask.map(|mask| self.resource_type(partition, &resource.kind)?.operations_in(mask)).transpose()?;
        let all: Vec<String> = named.iter().cloned().chain(masked.into_iter().flatten()).collect();
        if (1..=256).contains(&all.len()) {
            Ok(all)
        } else {
            Err(Error::Invalid("give from 1 to 256 operations, or a mask".into()))
        }
    }

    pub(crate) fn resource_type(&mut self, partition: &str, name: &str) -> Result<ResourceType> {
        self.find_resource_type(partition, name)?
            .ok_or_else(|| Error::NotFound(format!("the resource type {}", quoted(name))))
    }
}

impl Writer<'_> {
    /// Stores a resource type, or replaces the one of its name. It must allow all that has been granted.
    pub fn declare_resource_type(&mut self, partition: &str, mut declared: ResourceType) -> Result<ResourceType> {
        self.shared_partition(partition)?;
        declared.check()?;
        let old = self.find_resource_type(partition, &declared.name)?;
        let stored = old.as_ref().map_or(0, |old| old.version);
        declared.version = db::next_version(declared.version, stored, || "the resource type".into())?;
        if let Some(old) = old.filter(|old| old.operations == declared.operations) {
            return Ok(old);
        }
        let granted = permissions::table.filter(permissions::partition.eq(partition));
        let granted = granted.filter(permissions::resource_type.eq(&declared.name));
        let uses = granted.select((permissions::operation, permissions::target.eq(""))).distinct();
        for (operation, on_class) in uses.load::<(String, bool)>(self.conn)? {
            let admitted = declared.admit(&operation, if on_class { "" } else { EVERY_INSTANCE });
            admitted.map_err(|problem| {
                Error::Conflict(format!("a permission would have to be revoked first: {problem}"))
            })?;
        }

        diesel::delete(resource_types::table.find((partition, &declared.name))).execute(self.conn)?;
        let key = (resource_types::partition.eq(partition), resource_types::name.eq(&declared.name));
        let row = (key, resource_types::document.eq(serde_json::to_string(&declared)?));
        diesel::insert_into(resource_types::table).values(row).execute(self.conn)?;
        self.audit(partition, "resource-type.declare", &declared.name, "")?;
        Ok(declared)
    }

    /// Removes the declaration. Permissions on the class stay, and any operation can then be granted.
    pub fn remove_resource_type(&mut self, partition: &str, name: &str) -> Result<()> {
        self.resource_type(partition, name)?.check()?;
        diesel::delete(resource_types::table.find((partition, name))).execute(self.conn)?;
        self.audit(partition, "resource-type.remove", name, "")
    }
}

/// Types and operations share an index entry with the instance's id.
pub(super) fn check_short(what: &str, name: &str) -> Result<()> {
    check_name(what, name)?;
    if name.len() > 256 { Err(Error::Invalid(format!("the {what} is longer than 256 bytes"))) } else { Ok(()) }
}
