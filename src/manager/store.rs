//! Keeping the manager's objects. Each is one encrypted document, under a name that is a path.

use diesel::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::{ManagerError, Result};
use super::model::{Contract, Entity, Organization, Version};
use super::place::Place;
use crate::db::tables::manager_objects::{self, document, kind, name, parent, target};
use crate::db::{self, searchable};
use crate::identity::{Reader, Writer};

pub(super) trait Stored: Serialize + DeserializeOwned {
    const KIND: &'static str;

    fn name(&self) -> String;

    /// What else it can be found by.
    fn target(&self) -> String {
        String::new()
    }

    fn find(store: &mut Reader, wanted: &str) -> Result<Option<Self>> {
        let row =
            manager_objects::table.find((searchable(wanted), Self::KIND)).select((name, document)).load(store.conn)?;
        Ok(open(store, row)?.pop())
    }

    /// Those whose names are one step below `path`, in their order.
    fn below(store: &mut Reader, path: &str) -> Result<Vec<Self>> {
        let rows = manager_objects::table.filter(kind.eq(Self::KIND).and(parent.eq(searchable(path))));
        let rows = rows.order(name).select((name, document)).load(store.conn)?;
        open(store, rows)
    }

    /// Those whose names are anywhere below `path`; or all, if it is empty.
    fn within(store: &mut Reader, path: &str) -> Result<Vec<Self>> {
        let (first, last) = range(path);
        let rows = manager_objects::table.filter(name.between(first, last).and(kind.eq(Self::KIND)));
        let rows = rows.order(name).select((name, document)).load(store.conn)?;
        open(store, rows)
    }

    fn with_target(store: &mut Reader, wanted: &str) -> Result<Vec<Self>> {
        let rows = manager_objects::table.filter(target.eq(searchable(wanted)).and(kind.eq(Self::KIND)));
        let rows = rows.order(name).select((name, document)).load(store.conn)?;
        open(store, rows)
    }

    fn save(&self, store: &mut Writer) -> Result<()> {
        let own = self.name();
        let plain = zeroize::Zeroizing::new(serde_json::to_vec(self).map_err(db::Error::from)?);
        let sealed = store.node.root_key().seal_column(&context::<Self>(&own), &plain)?;
        self.remove(store)?;
        let above = own.rsplit_once('/').map_or("", |(above, _)| above);
        let row = (name.eq(&own), kind.eq(Self::KIND), parent.eq(above), target.eq(self.target()), document.eq(sealed));
        Ok(diesel::insert_into(manager_objects::table).values(row).execute(store.conn).map(drop)?)
    }

    fn remove(&self, store: &mut Writer) -> Result<()> {
        Ok(diesel::delete(manager_objects::table.find((self.name(), Self::KIND))).execute(store.conn).map(drop)?)
    }
}

/// The last number that was given to a version, a policy, a contract or an event.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sequence(pub(super) i64);

impl Sequence {
    pub(super) fn next(store: &mut Writer) -> Result<i64> {
        let next = Self(Self::find(store, "")?.unwrap_or_default().0 + 1);
        next.save(store).map(|()| next.0)
    }
}

/// The first and the last name that can be below `path`.
pub(super) fn range(path: &str) -> (String, String) {
    let start = if path.is_empty() { String::new() } else { searchable(path) + "/" };
    (start.clone(), start + "\u{7f}")
}

pub(super) fn remove_within(store: &mut Writer, path: &str) -> Result<()> {
    let (first, last) = range(path);
    Ok(diesel::delete(manager_objects::table.filter(name.between(first, last))).execute(store.conn).map(drop)?)
}

pub(super) fn organization(store: &mut Reader, id: &str) -> Result<Organization> {
    Organization::find(store, id)?.ok_or_else(|| ManagerError::missing(3002, "Organization", "Organization", id))
}

pub(super) fn entity(store: &mut Reader, place: &Place) -> Result<Entity> {
    Entity::find(store, &place.entity())?.ok_or_else(|| ManagerError::no_entity(place))
}

pub(super) fn version(store: &mut Reader, place: &Place) -> Result<Version> {
    Version::find(store, &place.name())?
        .filter(|found| found.place == *place)
        .ok_or_else(|| ManagerError::no_version(place))
}

/// A client version's, in the order in which they were made.
pub(super) fn contracts(store: &mut Reader, client: &Place) -> Result<Vec<Contract>> {
    let mut all = Contract::below(store, &client.name())?;
    all.sort_by_key(|contract| contract.id);
    Ok(all)
}

fn context<T: Stored>(own: &str) -> String {
    format!("manager {} {own}", T::KIND)
}

fn open<T: Stored>(store: &Reader, rows: Vec<(String, String)>) -> Result<Vec<T>> {
    let open = |(own, sealed): &(String, String)| {
        let plain = store.node.root_key().open_column(&context::<T>(own), sealed)?;
        Ok(serde_json::from_slice(&plain).map_err(db::Error::from)?)
    };
    rows.iter().map(open).collect()
}

impl Stored for Sequence {
    const KIND: &'static str = "sequence";

    fn name(&self) -> String {
        String::new()
    }
}

impl Stored for Organization {
    const KIND: &'static str = "organization";

    fn name(&self) -> String {
        self.id.clone()
    }
}

impl Stored for Entity {
    const KIND: &'static str = "entity";

    fn name(&self) -> String {
        self.place.entity()
    }

    fn target(&self) -> String {
        self.place.kind.word().into()
    }
}

impl Stored for Version {
    const KIND: &'static str = "version";

    fn name(&self) -> String {
        self.place.name()
    }

    /// So that the catalogue need not read every version.
    fn target(&self) -> String {
        if self.status == super::model::Status::Published { PUBLISHED.into() } else { String::new() }
    }
}

pub(super) const PUBLISHED: &str = "published";

impl Stored for Contract {
    const KIND: &'static str = "contract";

    fn name(&self) -> String {
        format!("{}/{}", self.client.name(), self.id)
    }

    fn target(&self) -> String {
        self.api.name()
    }
}
