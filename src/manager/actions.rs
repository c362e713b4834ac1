//! The life cycle: lock, publish, retire, register, unregister.

use serde::Deserialize;

use super::activity::{About, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Contract, Status, Version, When};
use super::place::{Kind, Place};
use super::store::{self as stored, Stored};
use super::{ManagerCaller, contracts, privileges, publishing, quotas, versions};
use crate::identity::Writer;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Action {
    #[serde(rename = "type")]
    step: ActionKind,
    organization_id: String,
    entity_id: String,
    entity_version: String,
    /// That of the version as the caller has read it. Whoever vouches for a draft must not vouch for a later one.
    modified_on: Option<When>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum ActionKind {
    LockPlan,
    #[serde(rename = "publishAPI", alias = "publishService")]
    Publish,
    #[serde(rename = "retireAPI", alias = "retireService")]
    Retire,
    #[serde(alias = "registerApplication")]
    RegisterClient,
    #[serde(alias = "unregisterApplication")]
    UnregisterClient,
}

impl Action {
    pub(super) fn run(&self, store: &mut Writer, caller: &ManagerCaller) -> Result<()> {
        let place = |kind| Place::new(&self.organization_id, kind, &self.entity_id, &self.entity_version);
        let mut begin_as_read = |kind| {
            self.check_is_as_read(store, caller, &place(kind))?;
            begin(store, caller, &place(kind))
        };
        match self.step {
            ActionKind::LockPlan => begin_as_read(Kind::Plan),
            ActionKind::Publish => begin_as_read(Kind::Api),
            ActionKind::RegisterClient => begin_as_read(Kind::Client),
            ActionKind::Retire => end(store, caller, &place(Kind::Api)),
            ActionKind::UnregisterClient => end(store, caller, &place(Kind::Client)),
        }
    }

    fn check_is_as_read(&self, store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
        let Some(read) = self.modified_on else { return Ok(()) };
        caller.require_at(place, Level::Admin)?;
        if stored::version(store, place)?.stamps.modified_on == read {
            return Ok(());
        }
        Err(ManagerError::new(409, 8001, "Action", "The version has changed since you read it. Read it again."))
    }
}

/// Locks a plan, publishes an API or registers a client.
pub(super) fn begin(store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
    caller.require_at(place, Level::Admin)?;
    let version = stored::version(store, place)?;
    if stored::contracts(store, place)?.iter().any(|contract| contract.status != Status::Created) {
        return Err(contracts::wrong_status("A contract of the client is waiting for approval."));
    }
    // An administrator approves an API by publishing it, also one that cannot change.
    let is_approval = caller.is_administrator && !version.live.is_approved;
    let problem = match (place.kind, version.status) {
        (_, Status::Locked) => "The plan is locked already.",
        (Kind::Api, Status::Published) if !version.live.has_changed && !is_approval => {
            "The API has not changed since it was last published."
        }
        (_, Status::Registered) if !version.live.has_changed => {
            "The client has not changed since it was last registered."
        }
        (Kind::Api, Status::Retired) => "A retired version cannot be published again. Clone it.",
        (Kind::Api, _) if !versions::is_ready(&version) => {
            "The API needs an endpoint and its type, a gateway, and a plan unless it is public."
        }
        (Kind::Client, Status::Created) => "The client has no contract.",
        _ => return go_live(store, caller, version),
    };
    Err(ManagerError::action(problem))
}

/// With no check of the caller's role or of the status.
pub(super) fn go_live(store: &mut Writer, caller: &ManagerCaller, mut version: Version) -> Result<()> {
    version.live.patterns = privileges::check(store, caller, &version)?;
    quotas::add_served(store, caller, &version)?;
    version.published_on = Some(caller.stamps(store).created_on);
    version.retired_on = None;
    for contract in stored::contracts(store, &version.place)? {
        Contract { is_live: contract.status == Status::Created, ..contract }.save(store)?;
    }
    activate(store, caller, &mut version, true)?;
    record(store, caller, About::Entity(&version.place), version.place.kind.pick(["Lock", "Publish", "Register"]), None)
}

/// Unless it `is_checked`, what the built-in gateway cannot load is put on it all the same, and refuses its calls.
pub(super) fn activate(
    store: &mut Writer,
    caller: &ManagerCaller,
    version: &mut Version,
    is_checked: bool,
) -> Result<()> {
    let kind = version.place.kind;
    version.status = kind.pick([Status::Locked, Status::Published, Status::Registered]);
    version.live.policies = version.policies.clone();
    version.live.has_changed = false;
    version.live.is_frozen = kind == Kind::Api && !version.offer.public;
    version.live.has_changes_by_member = !caller.is_administrator;
    version.live.is_approved = kind == Kind::Api && caller.is_administrator;
    version.live.offer = (kind == Kind::Api).then(|| version.offer.clone());
    let passed_as_members = is_checked && !caller.is_administrator;
    version.live.is_privileged = Some(!passed_as_members && privileges::is_privileged(store, caller, version)?);
    match kind {
        Kind::Plan => version.save(store),
        Kind::Api => publishing::push_api(store, caller, version, is_checked),
        Kind::Client => publishing::push_client(store, caller, version, is_checked),
    }
}

/// Retires an API or unregisters a client.
pub(super) fn end(store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
    caller.require_at(place, Level::Admin)?;
    let mut version = stored::version(store, place)?;
    if !version.is_active() {
        return Err(ManagerError::action(if place.kind == Kind::Api {
            "The API is not published."
        } else {
            "The client is not registered."
        }));
    }
    version.status = Status::Retired;
    version.retired_on = Some(caller.stamps(store).created_on);
    publishing::withdraw(store, caller, &mut version, &[])?;
    quotas::remove_served(store, place)?;
    record(store, caller, About::Entity(place), if place.kind == Kind::Api { "Retire" } else { "Unregister" }, None)
}
