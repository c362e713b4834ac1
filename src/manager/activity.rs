//! What has happened in an organization. Each event also goes to the audit log, without its data.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::ManagerCaller;
use super::caller::Level;
use super::error::Result;
use super::model::When;
use super::place::{Kind, Place};
use super::store::{Sequence, range};
use crate::base::config::DEFAULT_REALM;
use crate::db;
use crate::db::tables::manager_activity::{self as table, document, id, kind, place};
use crate::identity::{Reader, Writer};

const ORGANIZATION: &str = "Organization";
/// Ends the place of an event about a contract. Strangers cause those, so they push out only each other.
const OF_CONTRACT: &str = "#";
/// An event with more data is kept without it.
const LONGEST_DATA: usize = 4 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Event {
    pub(super) id: i64,
    pub(super) who: String,
    pub(super) organization_id: String,
    pub(super) entity_type: String,
    pub(super) entity_id: Option<String>,
    pub(super) entity_version: Option<String>,
    pub(super) created_on: When,
    pub(super) what: String,
    /// JSON.
    pub(super) data: Option<String>,
}

/// What an event is about.
#[derive(Clone, Copy)]
pub(super) enum About<'a> {
    Organization(&'a str),
    Entity(&'a Place),
}

impl About<'_> {
    fn path(self) -> String {
        match self {
            Self::Organization(name) => name.into(),
            Self::Entity(entity) => entity.name(),
        }
    }
}

impl Event {
    pub(super) fn save(&self, store: &mut Writer) -> Result<()> {
        let own_kind = self.kind();
        let entity = own_kind.map(|it| {
            Place::new(
                &self.organization_id,
                it,
                self.entity_id.as_deref().unwrap_or_default(),
                self.entity_version.as_deref().unwrap_or_default(),
            )
        });
        let path = entity.as_ref().map_or(About::Organization(&self.organization_id), About::Entity).path() + "/";
        let path = if self.is_of_contract() { path + OF_CONTRACT } else { path };
        let text = serde_json::to_string(self).map_err(db::Error::from)?;
        let row = (
            id.eq(self.id),
            place.eq(db::searchable(&path)),
            kind.eq(own_kind.map_or(ORGANIZATION, Kind::name)),
            document.eq(text),
        );
        Ok(diesel::insert_into(table::table).values(row).execute(store.conn).map(drop)?)
    }

    fn is_of_contract(&self) -> bool {
        self.what.ends_with("Contract")
    }

    /// Drops the oldest events of its sort, if its organization has more than `manager.quotas.history`.
    fn make_room(&self, store: &mut Writer) -> Result<()> {
        let most = store.node.settings().manager.quotas.history as i64;
        let (first, last) = range(&self.organization_id);
        let of_its_sort = place.like(format!("%{OF_CONTRACT}")).eq(self.is_of_contract());
        let rows = table::table.filter(place.between(first, last).and(of_its_sort));
        if rows.clone().count().get_result::<i64>(store.conn)? <= most {
            return Ok(());
        }
        // A tenth goes at once, so that few changes have to sort them.
        let newest_dropped: i64 =
            rows.clone().order(id.desc()).offset(most - most / 10).select(id).first(store.conn)?;
        diesel::delete(rows.filter(id.le(newest_dropped))).execute(store.conn)?;
        Ok(())
    }

    /// None if it is about the organization itself.
    fn kind(&self) -> Option<Kind> {
        Kind::of(&format!("{}s", self.entity_type.to_lowercase()))
    }

    /// The oldest first.
    pub(super) fn all_in(store: &mut Reader, organization: &str) -> Result<Vec<Self>> {
        let (first, last) = range(organization);
        Ok(db::documents(
            table::table.filter(place.between(first, last)).order(id).select(document).load::<String>(store.conn)?,
        )?)
    }
}

pub(super) fn record(
    store: &mut Writer,
    caller: &ManagerCaller,
    about: About,
    what: &str,
    data: Option<Value>,
) -> Result<()> {
    let (organization, entity) = match about {
        About::Organization(name) => (name, None),
        About::Entity(entity) => (entity.organization.as_str(), Some(entity)),
    };
    let event = Event {
        id: Sequence::next(store)?,
        who: caller.name.clone(),
        organization_id: organization.into(),
        entity_type: entity.map_or(ORGANIZATION, |it| it.kind.name()).into(),
        entity_id: entity.map(|it| it.id.clone()),
        entity_version: entity.map(|it| it.version.clone()).filter(|it| !it.is_empty()),
        created_on: caller.stamps(store).created_on,
        what: what.into(),
        data: data.map(|data| data.to_string()).filter(|text| text.len() <= LONGEST_DATA),
    };
    event.save(store)?;
    if !caller.is_administrator {
        event.make_room(store)?;
    }
    audit(store, what, &about.path())
}

/// `what` is like `AddPolicy`, which the log calls `manager.add-policy`.
pub(super) fn audit(store: &mut Writer, what: &str, target: &str) -> Result<()> {
    let words: String =
        what.chars().flat_map(|c| c.is_uppercase().then_some('-').into_iter().chain(c.to_lowercase())).collect();
    Ok(store.audit(DEFAULT_REALM, &format!("manager.{}", words.trim_start_matches('-')), target, "")?)
}

/// The data of an update: each field with its value before and after.
pub(super) fn changes(fields: Vec<(&str, Value, Value)>) -> Option<Value> {
    let all = fields.into_iter().map(|(name, before, after)| json!({"name": name, "before": before, "after": after}));
    Some(json!({"changes": all.collect::<Vec<_>>()}))
}

/// The newest first, of the kinds that the caller may see.
pub(super) fn list(
    store: &mut Reader,
    caller: &ManagerCaller,
    about: About,
    (skip, take): (i64, i64),
) -> Result<Value> {
    let kinds = match about {
        About::Organization(name) => {
            caller.require(name, None, Level::View)?;
            let visible = Kind::ALL.into_iter().filter(|it| caller.may(name, Some(*it), Level::View));
            visible.map(Kind::name).chain([ORGANIZATION]).collect()
        }
        About::Entity(entity) => caller.require_at(entity, Level::View).map(|()| vec![entity.kind.name()])?,
    };
    let (first, last) = range(&about.path());
    let rows = table::table.filter(place.between(&first, &last).and(kind.eq_any(&kinds)));
    let total: i64 = rows.clone().count().get_result(store.conn)?;
    let page: Vec<Value> =
        db::documents(rows.order(id.desc()).limit(take).offset(skip).select(document).load::<String>(store.conn)?)?;
    Ok(json!({"beans": page, "totalSize": total}))
}

/// What one person has done in the organizations of which they are a member.
pub(super) fn of_user(store: &mut Reader, user: &ManagerCaller, (skip, take): (i64, i64)) -> Result<Value> {
    let mut all = Vec::new();
    for organization in
        std::collections::BTreeSet::from_iter(user.permissions.iter().map(|(organization, _)| organization))
    {
        // An event has only a name, which an earlier account with other rights may have had.
        let is_shown = |event: &Event| event.who == user.name && user.may(organization, event.kind(), Level::View);
        all.extend(Event::all_in(store, organization)?.into_iter().filter(is_shown));
    }
    all.sort_by_key(|event| -event.id);
    Ok(json!({"totalSize": all.len(), "beans": Vec::from_iter(all.iter().skip(skip as usize).take(take as usize))}))
}

pub(super) fn forget(store: &mut Writer, about: About) -> Result<()> {
    let (first, last) = range(&about.path());
    diesel::delete(table::table.filter(place.between(first, last))).execute(store.conn)?;
    audit(store, "Delete", &about.path())
}
