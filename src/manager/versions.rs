//! Versions of plans, APIs and clients.

use serde::Deserialize;
use serde_json::{Value, json};

use super::activity::{About, changes, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::gateways::Gateway;
use super::model::{DefinitionType, GatewayLink, Offer, Status, Version};
use super::place::{Kind, Place, check_version};
use super::store::{self as stored, Sequence, Stored};
use super::{ManagerCaller, contracts, definitions, entities, policies, privileges, publishing, views};
use crate::base::config::Reach;
use crate::gateway::usage::{self, Of};
use crate::guard::{References, read_config};
use crate::identity::{Reader, Writer};

/// What a new version starts from. A text that is empty is not given.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Origin {
    clone: bool,
    clone_version: String,
    api_key: String,
    definition_url: String,
}

pub(super) fn show(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<Version> {
    let found = stored::version(store, place);
    if !found.as_ref().is_ok_and(Version::is_discoverable) {
        caller.require_at(place, Level::View)?;
    }
    found
}

/// The newest first.
pub(super) fn list(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<Value> {
    entities::show(store, caller, place)?;
    let mut all = Version::below(store, &place.entity())?;
    all.retain(|version| caller.may_at(place, Level::View) || version.is_discoverable());
    all.sort_by_key(|version| -version.id);
    all.iter().map(|version| views::version_summary(store, caller, version)).collect()
}

/// `fields` may name a version to clone, a client's key, and whatever can be set of an API.
pub(super) fn create(store: &mut Writer, caller: &ManagerCaller, place: &Place, fields: &Value) -> Result<Version> {
    caller.require_at(place, Level::Edit)?;
    check_version(&place.version).and_then(|()| stored::entity(store, place))?;
    if Version::find(store, &place.name())?.is_some() {
        let kind = place.kind;
        let name = format!("{} version {}", place.id, place.version);
        let exception = format!("{}Version", kind.name());
        let noun = format!("{} version", kind.noun());
        return Err(ManagerError::exists(kind.code(kind.pick([4, 6, 7])), &exception, &noun, name));
    }
    let origin: Origin = read_config(fields.clone()).map_err(ManagerError::invalid)?;
    let source = given(&origin.clone_version).filter(|_| origin.clone);
    let source = source.map(|version| stored::version(store, &place.at(version))).transpose()?;
    let mut version = Version::new(place.clone(), Sequence::next(store)?, caller.stamps(store));
    start_usage(store, &version)?;
    if place.kind == Kind::Client {
        version.key = Some(contracts::claim_key(store, caller, given(&origin.api_key), place)?);
    }
    version.live.has_changes_by_member =
        !caller.is_administrator || source.as_ref().is_some_and(|source| source.live.has_changes_by_member);
    if place.kind == Kind::Api {
        version.offer = first_offer(store)?;
    }
    record(store, caller, About::Entity(place), "Create", None)?;
    if place.kind == Kind::Api {
        let start = source.as_ref().map_or(&version.offer, |source| &source.offer);
        let offer = changed(start, fields)?;
        set_offer(store, caller, &mut version, offer, source.as_ref().map(|source| &source.offer))?;
    }
    save(store, &mut version)?;
    if let Some(source) = &source {
        copy_parts(store, caller, source, place)?;
    }
    if let Some(url) = given(&origin.definition_url).filter(|_| place.kind == Kind::Api) {
        let kind = fields.get("definitionType").map_or(Ok(DefinitionType::Json), |it| read_config(it.clone()));
        definitions::set_from_url(store, caller, place, url, kind.map_err(ManagerError::invalid)?)?;
    }
    stored::version(store, place)
}

/// What a new API starts with.
pub(super) fn first_offer(store: &mut Reader) -> Result<Offer> {
    let mut offer = Offer::default();
    if let [only] = Gateway::within(store, "")?.as_slice() {
        offer.gateways.push(GatewayLink { gateway_id: only.id.clone() });
    }
    Ok(offer)
}

/// A new version does not see the calls of an earlier one of its name.
pub(super) fn start_usage(store: &mut Writer, version: &Version) -> Result<()> {
    let name = version.place.at_gateway();
    match version.place.kind {
        Kind::Plan => {}
        Kind::Api => usage::set_aside(store.conn, Of::Api(&name), version.id)?,
        Kind::Client => usage::set_aside(store.conn, Of::Client(&name), version.id)?,
    }
    Ok(())
}

/// Changes what `fields` name of an API's version.
pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, place: &Place, fields: &Value) -> Result<Version> {
    caller.require_at(place, Level::Edit)?;
    let mut version = stored::version(store, place)?;
    let old = version.offer.clone();
    let offer = changed(&version.offer, fields)?;
    if offer != old {
        check_editable(&version)?;
        if version.is_active() && offer.gateways != old.gateways {
            return Err(ManagerError::wrong_status(Kind::Api).within("gateways"));
        }
        set_offer(store, caller, &mut version, offer, Some(&old))?;
        if version.is_active() && version.offer.plans != old.plans {
            privileges::serve_plans_if_allowed(store, caller, &mut version)?;
        }
        modify(store, caller, &mut version)?;
    }
    Ok(version)
}

/// Others rely on a locked plan and on a published private API.
pub(super) fn check_editable(version: &Version) -> Result<()> {
    let is_over = version.status == Status::Retired && version.place.kind == Kind::Api;
    match is_over || version.status == Status::Locked || version.live.is_frozen {
        true => Err(ManagerError::wrong_status(version.place.kind)),
        false => Ok(()),
    }
}

/// Stores a change that the gateways do not have yet.
pub(super) fn modify(store: &mut Writer, caller: &ManagerCaller, version: &mut Version) -> Result<()> {
    version.stamps.touch(&caller.name, store.now);
    version.live.has_changed = true;
    save(store, version)
}

/// A version that has not gone live is Ready as soon as it could.
pub(super) fn save(store: &mut Writer, version: &mut Version) -> Result<()> {
    if [Status::Created, Status::Ready, Status::AwaitingApproval].contains(&version.status) {
        let contracts = stored::contracts(store, &version.place)?;
        version.status = match version.place.kind {
            Kind::Api if is_ready(version) => Status::Ready,
            _ if contracts.iter().any(|contract| contract.status == Status::AwaitingApproval) => {
                Status::AwaitingApproval
            }
            _ if !contracts.is_empty() => Status::Ready,
            _ => Status::Created,
        };
    }
    version.save(store)
}

pub(super) fn is_ready(version: &Version) -> bool {
    matches!(steps(version), [true, true, true, _])
}

/// What is left to do before an API can be published.
pub(super) fn readiness(version: &Version) -> Value {
    let items = [
        ("endpoint", "Configure the API Endpoint", "Set endpoint and endpointType."),
        ("gateways", "Select at least one gateway", "Set gateways."),
        ("plans", "Set up at least one Plan, or make the API public", "Set publicAPI, or list locked plans in plans."),
        ("policies", "Configure at least one policy", "Add a policy, if the API needs one."),
    ];
    let item = |((id, name, advice), done): ((&str, &str, &str), bool)| json!({"id": id, "name": name, "done": done, "optional": id == "policies", "remediation": (!done).then_some(advice)});
    json!({"status": version.status, "items": Vec::from_iter(items.into_iter().zip(steps(version)).map(item))})
}

/// Checks what a backend or a policy refers to. `is_local` says that our own gateway may be the one that calls.
pub(super) fn check_references(
    store: &Reader,
    caller: &ManagerCaller,
    refers: &References,
    is_local: bool,
) -> Result<()> {
    caller.check_privilege(refers.is_privileged)?;
    let settings = store.node.settings();
    let reach = |url| if is_local { Reach::of(url, settings) } else { Reach::default() };
    refers.addresses.iter().try_for_each(|url| settings.check_named_url(url, reach(url))).map_err(ManagerError::invalid)
}

/// An offer with the fields that are given, under any of the names that apiman has had for them.
pub(super) fn changed(offer: &Offer, fields: &Value) -> Result<Offer> {
    let mut all = views::object(json!(offer));
    for (name, value) in fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        let name = match name.as_str() {
            "publicService" => "publicAPI",
            "publicDiscoverability" => "discoverability",
            "definitionType" | "definitionUrl" => continue,
            other => other,
        };
        // A hidden password, sent back as it was shown, stays what it is.
        let value = views::with_secrets_of(value.clone(), all.get(name));
        all.get_mut(name).into_iter().for_each(|field| *field = value.clone());
    }
    read_config(all.into()).map_err(ManagerError::invalid)
}

fn given(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

fn steps(version: &Version) -> [bool; 4] {
    let Offer { endpoint, endpoint_type, gateways, public, plans, .. } = &version.offer;
    [
        endpoint.is_some() && endpoint_type.is_some(),
        !gateways.is_empty(),
        *public || !plans.is_empty(),
        !version.policies.is_empty(),
    ]
}

/// A backend that `checked` has too is not checked again, since an administrator may have set it.
fn set_offer(
    store: &mut Writer,
    caller: &ManagerCaller,
    version: &mut Version,
    offer: Offer,
    checked: Option<&Offer>,
) -> Result<()> {
    let old = std::mem::replace(&mut version.offer, offer);
    version.live.has_changes_by_member |= !caller.is_administrator;
    let new = &version.offer;
    for (index, plan) in new.plans.iter().enumerate() {
        if plan.version.is_empty() || new.plans.iter().take(index).any(|other| other.plan_id == plan.plan_id) {
            return Err(ManagerError::new(
                422,
                422,
                "ConstraintViolation",
                "Each plan is listed once, with its version.",
            ));
        }
        let place = Place::new(&version.place.organization, Kind::Plan, &plan.plan_id, &plan.version);
        if stored::version(store, &place)?.status != Status::Locked {
            return Err(ManagerError::wrong_status(Kind::Plan));
        }
    }
    if new.gateways.iter().map(|it| &it.gateway_id).collect::<std::collections::BTreeSet<_>>().len()
        < new.gateways.len()
    {
        return Err(ManagerError::new(422, 422, "ConstraintViolation", "Each gateway is listed once."));
    }
    let gateways: Vec<Gateway> =
        new.gateways.iter().map(|it| Gateway::named(store, &it.gateway_id)).collect::<Result<_>>()?;
    if new.endpoint.is_some() && checked.is_none_or(|checked| !checked.has_backend_of(new)) {
        let refers = publishing::backend_references(store, caller, version, |problem| {
            ManagerError::invalid(if problem.starts_with("the endpoint") {
                "Endpoint is not a valid URL.".into()
            } else {
                problem
            })
        })?;
        check_references(store, caller, &refers, gateways.is_empty() || gateways.iter().any(Gateway::is_built_in))?;
    }
    let plans = |offer: &Offer| {
        let mut all: Vec<String> =
            offer.plans.iter().map(|plan| format!("{}:{}", plan.plan_id, plan.version)).collect();
        all.sort();
        json!(all.join(", "))
    };
    let before = views::object(json!(old));
    let after = views::object(json!(new));
    let shown = ["endpoint", "endpointType", "endpointContentType", "publicAPI"]
        .map(|name| (name, before.get(name), after.get(name)));
    let shown = shown
        .into_iter()
        .filter(|(_, before, after)| before != after)
        .map(|(name, before, after)| (name, json!(before), json!(after)));
    let data = changes(
        (old.plans != new.plans).then(|| ("plans", plans(&old), plans(new))).into_iter().chain(shown).collect(),
    );
    if old == *new { Ok(()) } else { record(store, caller, About::Entity(&version.place), "Update", data) }
}

/// A contract is made anew, so one that needs approval needs it again.
fn copy_parts(store: &mut Writer, caller: &ManagerCaller, source: &Version, place: &Place) -> Result<()> {
    source.policies.iter().try_for_each(|policy| policies::append(store, caller, place, policy.clone()).map(drop))?;
    definitions::copy(store, &source.place, place)?;
    for contract in stored::contracts(store, &source.place)? {
        if stored::version(store, &contract.api)?.is_active() {
            contracts::create(store, caller, place, &contract.api, &contract.plan.id, None)?;
        }
    }
    Ok(())
}
