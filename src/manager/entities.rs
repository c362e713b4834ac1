//! Plans, APIs and clients, apart from their versions.

use serde_json::{Value, json};

use super::activity::{self, About, changes, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Contract, Entity, Status, Tag, Version};
use super::organizations::Naming;
use super::place::{Kind, Place, id_from};
use super::store::{self as stored, Stored};
use super::{ManagerCaller, contracts, views};
use crate::gateway::usage;
use crate::identity::{Reader, Writer};

/// An API is also seen by anyone who can see one of its versions.
pub(super) fn show(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<Entity> {
    if !is_visible(store, caller, place)? {
        return Err(ManagerError::denied());
    }
    stored::entity(store, place)
}

pub(super) fn list(store: &mut Reader, caller: &ManagerCaller, organization: &str, kind: Kind) -> Result<Value> {
    super::organizations::show(store, caller, organization)?;
    if kind != Kind::Api {
        caller.require(organization, Some(kind), Level::View)?;
    }
    let mut all = Vec::new();
    for entity in Entity::below(store, &kind.folder(organization))? {
        if is_visible(store, caller, &entity.place)? {
            all.push(entity);
        }
    }
    Ok(views::entity_summaries(store, &kind.folder(organization), &all)?.into())
}

pub(super) fn create(
    store: &mut Writer,
    caller: &ManagerCaller,
    organization: &str,
    kind: Kind,
    naming: Naming,
) -> Result<Entity> {
    caller.require(organization, Some(kind), Level::Edit)?;
    stored::organization(store, organization)?;
    let place = Place::new(organization, kind, &id_from(&naming.name)?, "");
    if Entity::find(store, &place.entity())?.is_some() {
        return Err(ManagerError::exists(kind.code(1), kind.name(), kind.noun(), &naming.name));
    }
    let name = naming.name.trim().into();
    let stamps = caller.stamps(store);
    let entity = Entity { place, name, description: naming.description, tags: Vec::new(), stamps };
    entity.save(store)?;
    record(store, caller, About::Entity(&entity.place), "Create", None).map(|()| entity)
}

pub(super) fn update(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    description: Option<String>,
) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    let entity = stored::entity(store, place)?;
    if description.is_none() || description == entity.description {
        return Ok(());
    }
    let data = changes(vec![("description", json!(entity.description), json!(description))]);
    Entity { description, ..entity }
        .save(store)
        .and_then(|()| record(store, caller, About::Entity(place), "Update", data))
}

pub(super) fn tag(store: &mut Writer, caller: &ManagerCaller, place: &Place, tag: Tag) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    let mut entity = stored::entity(store, place)?;
    entity.tags.retain(|old| old.key != tag.key);
    entity.tags.push(tag);
    entity.save(store).and_then(|()| activity::audit(store, "Tag", &place.name()))
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
    caller.require_at(place, Level::Admin)?;
    let entity = stored::entity(store, place)?;
    let versions = Version::below(store, &place.entity())?;
    if versions.iter().any(Version::is_active) {
        return Err(ManagerError::still_active(format!("A gateway still has a version of the {}.", place.kind.noun())));
    }
    if versions.iter().any(|version| version.status == Status::Locked) {
        return Err(ManagerError::wrong_status(Kind::Plan));
    }
    discard(store, caller, &entity)
}

/// Removes all that belongs to it. Its contracts end, so that they do not hold for a new API of the same name.
pub(super) fn discard(store: &mut Writer, caller: &ManagerCaller, entity: &Entity) -> Result<()> {
    let place = &entity.place;
    for version in Version::below(store, &place.entity())? {
        let ended = [Contract::with_target(store, &version.name())?, stored::contracts(store, &version.place)?];
        ended.iter().flatten().try_for_each(|contract| contracts::end(store, caller, contract))?;
        contracts::release_key(store, version.key.as_deref())?;
        if place.kind == Kind::Api {
            // From here on they count towards no quota.
            let now = store.now;
            usage::merge_into_days(store.conn, &version.place.at_gateway(), now)?;
        }
    }
    stored::remove_within(store, &place.entity())?;
    entity.remove(store).and_then(|()| activity::forget(store, About::Entity(place)))
}

fn is_visible(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<bool> {
    Ok(caller.may_at(place, Level::View)
        || Version::below(store, &place.entity())?.iter().any(Version::is_discoverable))
}
