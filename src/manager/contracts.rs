//! Contracts, their approval, and API keys.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::activity::{About, audit, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Contract, Discoverability, OfferedPlan, Status, Version};
use super::place::{Kind, Place};
use super::store::{self as stored, Sequence, Stored};
use super::{ManagerCaller, actions, privileges, publishing, quotas, versions};
use crate::gateway::{Client, check_key, key_digest};
use crate::identity::{Reader, Writer};

/// A key that is taken, by its digest.
#[derive(Serialize, Deserialize)]
struct Key(String);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Verdict {
    contract_id: i64,
    status: Decision,
    /// Registers the client, once it has no contract that waits.
    #[serde(default)]
    auto_promote: bool,
    rejection_reason: Option<String>,
}

/// Where a contract moves to. It may name the API too, as the body that made the contract does.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Move {
    #[serde(alias = "serviceOrgId")]
    api_org_id: Option<String>,
    #[serde(alias = "serviceId")]
    api_id: Option<String>,
    #[serde(alias = "serviceVersion")]
    api_version: String,
    plan_id: Option<String>,
}

#[derive(PartialEq, Deserialize)]
enum Decision {
    Created,
    Rejected,
}

/// Both sides see it.
pub(super) fn show(store: &mut Reader, caller: &ManagerCaller, client: &Place, id: &str) -> Result<Contract> {
    let found = Contract::find(store, &format!("{}/{id}", client.name()))?;
    if !found.as_ref().is_some_and(|contract| caller.may_at(&contract.api, Level::View)) {
        caller.require_at(client, Level::View)?;
    }
    found.ok_or_else(|| missing(id))
}

/// A plan that the caller may not see is answered as one that does not exist.
pub(super) fn create(
    store: &mut Writer,
    caller: &ManagerCaller,
    client: &Place,
    api: &Place,
    plan: &str,
    key: Option<&str>,
) -> Result<Contract> {
    caller.require_at(client, Level::Edit)?;
    let mut version = stored::version(store, client)?;
    let is_insider = caller.may_at(api, Level::View);
    let offered = Version::find(store, &api.name())?
        .filter(|found| found.place == *api && (is_insider || found.is_discoverable()));
    let offered = offered.ok_or_else(|| ManagerError::no_entity(api))?;
    if offered.status != Status::Published {
        return Err(ManagerError::wrong_status(Kind::Api));
    }
    // The draft can withhold a plan or ask for approval. Only what is served can grant either.
    let is_wanted =
        |it: &&OfferedPlan| it.plan_id == plan && (is_insider || it.discoverability != Discoverability::OrgMembers);
    let no_plan = || ManagerError::no_entity(&Place::new("", Kind::Plan, plan, ""));
    let drafted = offered.offer.plans.iter().find(is_wanted).ok_or_else(no_plan)?;
    let served = privileges::served_plans(store, caller, &offered)?;
    let terms = served.iter().find(is_wanted).ok_or_else(|| {
        let message = "The API has not been published with that plan. Only an administrator may, if it is privileged.";
        if is_insider { ManagerError::forbidden(message) } else { no_plan() }
    })?;
    let others = stored::contracts(store, client)?;
    let most = store.node.settings().manager.quotas.contracts_per_client;
    if !caller.is_administrator && others.len() >= most {
        return Err(quotas::exceeded("contracts_per_client", format_args!("A client can have {most} contracts")));
    }
    if others.iter().any(|other| other.api == *api && other.plan.id == plan) {
        return Err(ManagerError::new(
            409,
            4005,
            "ContractAlreadyExists",
            "Error creating contract: duplicate contract detected.",
        ));
    }
    if version.status == Status::Retired {
        return Err(ManagerError::wrong_status(Kind::Client));
    }
    let plan = Place::new(&api.organization, Kind::Plan, plan, &terms.version);
    let must_wait = (terms.requires_approval || drafted.requires_approval) && !caller.may_at(&plan, Level::Admin);
    let contract = Contract {
        id: Sequence::next(store)?,
        client: client.clone(),
        api: api.clone(),
        plan,
        status: if must_wait { Status::AwaitingApproval } else { Status::Created },
        key: claim_key(store, caller, key, client)?,
        stamps: caller.stamps(store),
        is_live: false,
    };
    contract.save(store)?;
    version.live.has_changes_by_member |= !caller.is_administrator;
    versions::modify(store, caller, &mut version)?;
    note(store, caller, &contract, "CreateContract", None).map(|()| contract)
}

/// Moves a contract to another version of its API, or to another plan. It keeps its id and its key.
///
/// It gets no more than a new contract would. So where that needs approval, the client asks for one first, and the moved
/// contract then takes its place. Until then the key works as it did.
pub(super) fn move_to(
    store: &mut Writer,
    caller: &ManagerCaller,
    client: &Place,
    id: &str,
    wanted: &Move,
) -> Result<Contract> {
    caller.require_at(client, Level::Edit)?;
    let status = stored::version(store, client)?.status;
    let all = stored::contracts(store, client)?;
    let old = all.iter().find(|contract| contract.id.to_string() == id).ok_or_else(|| missing(id))?;
    if wanted.api_org_id.as_ref().is_some_and(|it| *it != old.api.organization)
        || wanted.api_id.as_ref().is_some_and(|it| *it != old.api.id)
    {
        return Err(ManagerError::invalid("A contract can move only to another version or plan of its own API."));
    }
    let api = old.api.at(&wanted.api_version);
    let plan = wanted.plan_id.as_ref().unwrap_or(&old.plan.id);
    let agreed = all.iter().find(|contract| contract.api == api && contract.plan.id == *plan);
    if agreed.is_some_and(|agreed| agreed.id == old.id) {
        return Ok(old.clone());
    }
    if status == Status::Retired {
        return Err(ManagerError::wrong_status(Kind::Client));
    }
    // What the gateways have changes at once, which is for those who may register the client.
    let is_served = status == Status::Registered && (old.is_live || agreed.is_some_and(|agreed| agreed.is_live));
    if is_served {
        caller.require_at(client, Level::Admin)?;
    }
    old.remove(store)?;
    note(store, caller, old, "BreakContract", None)?;
    let new = match agreed {
        Some(_) if !stored::version(store, &api)?.is_active() => return Err(ManagerError::wrong_status(Kind::Api)),
        Some(agreed) => agreed.clone(),
        None => create(store, caller, client, &api, plan, None)?,
    };
    if new.status != Status::Created {
        return Err(wrong_status(
            "That plan needs approval. Ask for a contract through it, and move this one when that has been approved.",
        ));
    }
    new.remove(store)?;
    release_key(store, Some(&new.key))?;
    let moved = Contract { id: old.id, key: old.key.clone(), is_live: false, ..new };
    moved.save(store)?;
    let mut version = stored::version(store, client)?;
    version.live.has_changes_by_member |= !caller.is_administrator;
    versions::modify(store, caller, &mut version)?;
    if is_served {
        serve(store, caller, &mut version, &moved)?;
    }
    Ok(moved)
}

/// Either side can end it.
pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, client: &Place, id: &str) -> Result<()> {
    let found = Contract::find(store, &format!("{}/{id}", client.name()))?;
    if !found.as_ref().is_some_and(|contract| caller.may_at(&contract.api, Level::Admin)) {
        caller.require_at(client, Level::Edit)?;
    }
    end(store, caller, &found.ok_or_else(|| missing(id))?)
}

pub(super) fn remove_all(store: &mut Writer, caller: &ManagerCaller, client: &Place) -> Result<()> {
    caller.require_at(client, Level::Edit)?;
    stored::version(store, client)?;
    let all = stored::contracts(store, client)?;
    // The gateways are told once, and not of each contract.
    for contract in &all {
        end(store, caller, &Contract { is_live: false, ..contract.clone() })?;
    }
    let mut version = stored::version(store, client)?;
    if version.is_active() {
        publishing::push_client(store, caller, &mut version, false)?;
    }
    Ok(())
}

/// With no check of the caller. The gateways learn of it at once.
pub(super) fn end(store: &mut Writer, caller: &ManagerCaller, contract: &Contract) -> Result<()> {
    discard(store, caller, contract).and_then(|()| note(store, caller, contract, "BreakContract", None))
}

pub(super) fn decide(store: &mut Writer, caller: &ManagerCaller, verdict: &Verdict) -> Result<()> {
    let mut contract = to_decide(store, caller, verdict.contract_id)?;
    if contract.status != Status::AwaitingApproval {
        return Err(wrong_status("The contract is not waiting for approval."));
    }
    if verdict.status == Decision::Rejected {
        discard(store, caller, &contract)?;
        return note(store, caller, &contract, "BreakContract", verdict.rejection_reason.as_deref());
    }
    contract.status = Status::Created;
    contract.save(store)?;
    let mut client = stored::version(store, &contract.client)?;
    versions::modify(store, caller, &mut client).and_then(|()| audit(store, "Approve", &contract.name()))?;
    let others_wait = stored::contracts(store, &client.place)?.iter().any(|other| other.status != Status::Created);
    // An administrator who approves a contract has not looked at the client.
    if !verdict.auto_promote || caller.is_administrator && privileges::needs_review(store, caller, &client)? {
        return Ok(());
    }
    let member = caller.as_member_of(&client.place.organization);
    let caller = if caller.is_administrator && client.live.has_changes_by_member { &member } else { caller };
    match client.status {
        Status::Ready if !others_wait => actions::go_live(store, caller, client),
        Status::Registered => serve(store, caller, &mut client, &contract),
        _ => Ok(()),
    }
}

/// With no key given, a new one is made. Whoever had the old one may have the contracts' too, so they are replaced.
pub(super) fn set_key(
    store: &mut Writer,
    caller: &ManagerCaller,
    client: &Place,
    key: Option<&str>,
) -> Result<Option<String>> {
    caller.require_at(client, Level::Edit)?;
    let mut version = stored::version(store, client)?;
    if key.is_none() || key != version.key.as_deref() {
        if version.status == Status::Registered {
            return Err(ManagerError::wrong_status(Kind::Client));
        }
        release_key(store, version.key.as_deref())?;
        version.key = Some(claim_key(store, caller, key, client)?);
        for mut contract in stored::contracts(store, client)? {
            release_key(store, Some(&contract.key))?;
            contract.key = claim_key(store, caller, None, client)?;
            contract.save(store)?;
        }
        versions::modify(store, caller, &mut version).and_then(|()| audit(store, "ChangeKey", &client.name()))?;
    }
    Ok(version.key)
}

/// Otherwise one client could take another's key at the gateway.
pub(super) fn claim_key(
    store: &mut Writer,
    caller: &ManagerCaller,
    wanted: Option<&str>,
    client: &Place,
) -> Result<String> {
    let key = wanted.map_or_else(|| caller.effects.new_key(), Into::into);
    check_key(&key)?;
    let claim = Key(hex::encode(key_digest(store.node, &key)));
    if Key::find(store, &claim.0)?.is_some()
        || Client::holder_of(store, &key)?.is_some_and(|name| name != client.at_gateway())
    {
        return Err(ManagerError::invalid("apiKey: this key cannot be used"));
    }
    claim.save(store).map(|()| key)
}

pub(super) fn release_key(store: &mut Writer, key: Option<&str>) -> Result<()> {
    key.map_or(Ok(()), |key| Key(hex::encode(key_digest(store.node, key))).remove(store))
}

pub(super) fn wrong_status(message: &str) -> ManagerError {
    ManagerError::new(409, 4008, "InvalidContractStatus", message)
}

/// Only the caller's own organizations are searched, since all other writes wait meanwhile.
fn to_decide(store: &mut Reader, caller: &ManagerCaller, id: i64) -> Result<Contract> {
    let mut apis = if caller.is_administrator { Version::with_target(store, stored::PUBLISHED)? } else { Vec::new() };
    for (organization, _) in caller.permissions.iter().filter(|(_, name)| name == "planAdmin") {
        apis.extend(Version::within(store, &Kind::Api.folder(organization))?);
    }
    for api in apis.iter().filter(|api| api.is_active()) {
        if let Some(contract) = Contract::with_target(store, &api.name())?.into_iter().find(|it| it.id == id) {
            return Ok(contract);
        }
    }
    Err(missing(&id.to_string()))
}

/// Adds only this contract to a registered client. What else has changed in it is for its own people to register.
fn serve(store: &mut Writer, caller: &ManagerCaller, client: &mut Version, contract: &Contract) -> Result<()> {
    let registered = Version { policies: client.live.policies.clone(), ..client.clone() };
    privileges::check(store, caller, &registered)?;
    quotas::add_served(store, caller, &registered)?;
    Contract { is_live: true, ..contract.clone() }.save(store)?;
    publishing::push_client(store, caller, client, true)
}

fn discard(store: &mut Writer, caller: &ManagerCaller, contract: &Contract) -> Result<()> {
    contract.remove(store).and_then(|()| release_key(store, Some(&contract.key)))?;
    let mut client = stored::version(store, &contract.client)?;
    versions::modify(store, caller, &mut client)?;
    if contract.is_live && client.is_active() {
        publishing::push_client(store, caller, &mut client, false)
    } else {
        Ok(())
    }
}

fn note(
    store: &mut Writer,
    caller: &ManagerCaller,
    Contract { client, api, plan, .. }: &Contract,
    what: &str,
    reason: Option<&str>,
) -> Result<()> {
    let data = json!({
        "clientOrgId": client.organization, "clientId": client.id, "clientVersion": client.version,
        "apiOrgId": api.organization, "apiId": api.id, "apiVersion": api.version, "planId": plan.id, "planVersion": plan.version,
    });
    let data = super::views::merged(data, reason.map(|reason| json!({"rejectionReason": reason})).unwrap_or_default());
    [client, api].into_iter().try_for_each(|side| record(store, caller, About::Entity(side), what, Some(data.clone())))
}

fn missing(id: &str) -> ManagerError {
    ManagerError::missing(4004, "Contract", "Contract", id)
}

impl Stored for Key {
    const KIND: &'static str = "key";

    fn name(&self) -> String {
        self.0.clone()
    }
}
