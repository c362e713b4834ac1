//! What only an administrator may save, only an administrator may put to use. Otherwise a member could change the
//! backend or the other policies around it, and so get at what it reads.
//!
//! A call passes the policies of a client, a plan and an API, which are saved apart and served from different moments
//! on. So each check here looks at all that would be served together.

use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Contract, OfferedPlan, Version};
use super::place::{Kind, Place};
use super::policy_types::PolicyType;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, policies, publishing, versions};
use crate::guard::PatternBudget;
use crate::identity::Reader;

/// Whether the caller may lock, publish or register the version as it is. Gives what its regular expressions cost.
pub(super) fn check(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<usize> {
    match version.place.kind {
        Kind::Plan => {}
        Kind::Api => check_contracts_with(store, caller, version)?,
        Kind::Client => check_new_contracts_of(store, caller, version)?,
    }
    check_own(store, caller, version)
}

/// Whether no member could put the version to use as it is.
pub(super) fn is_privileged(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<bool> {
    match check_own(store, &caller.as_member_of(&version.place.organization), version) {
        Err(failure) if failure.status == 503 => Err(failure),
        outcome => Ok(outcome.is_err()),
    }
}

/// Whether it is privileged and has changes by a member. It must not go live by the way, in an administrator's name.
pub(super) fn needs_review(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<bool> {
    Ok(version.live.has_changes_by_member
        && (is_privileged(store, caller, version)?
            || version.is_active() && serves_privileged(store, caller, version)?))
}

/// Whether a call to the API, or of the client, can pass something that is privileged.
pub(super) fn meets_privileged(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<bool> {
    for contract in Contract::with_target(store, &version.name())? {
        let client = stored::version(store, &contract.client)?;
        if is_privileged_plan(store, caller, &contract.plan)?
            || client.is_active() && serves_privileged(store, caller, &client)?
        {
            return Ok(true);
        }
    }
    is_privileged(store, caller, version)
}

/// A plan on offer that a member has written, and that no administrator has published the API with.
pub(super) fn unreviewed_plan(store: &mut Reader, api: &Version) -> Result<Option<Place>> {
    let approved = api.live.offer.iter().filter(|_| api.live.is_approved).flat_map(|served| &served.plans);
    let approved: Vec<Place> = approved.map(|offered| plan_of(api, offered)).collect();
    for plan in api.offer.plans.iter().map(|offered| plan_of(api, offered)) {
        if !approved.contains(&plan) && stored::version(store, &plan)?.live.has_changes_by_member {
            return Ok(Some(plan));
        }
    }
    Ok(None)
}

/// For whoever registers a client knowing only the names of its APIs, which do not say where their backends are.
pub(super) fn check_backends_of(store: &mut Reader, caller: &ManagerCaller, client: &Version) -> Result<()> {
    if !is_privileged(store, caller, client)? {
        return Ok(());
    }
    for contract in stored::contracts(store, &client.place)? {
        let api = stored::version(store, &contract.api)?;
        if api.is_active() && !api.live.is_approved {
            return Err(ManagerError::forbidden(format!(
                "Its policies are privileged, and a member may have chosen the backend of {}. Have an administrator \
                 publish that API first.",
                contract.api.at_gateway(),
            )));
        }
    }
    Ok(())
}

/// The plans that a published API is served with. Its draft may have others.
pub(super) fn served_plans(store: &mut Reader, caller: &ManagerCaller, api: &Version) -> Result<Vec<OfferedPlan>> {
    if let Some(served) = &api.live.offer {
        return Ok(served.plans.clone());
    }
    // They have not been kept. The draft's stand in, unless it matters who has chosen them.
    let is_safe = api.is_served_as_drafted() || !serves_privileged(store, caller, api)?;
    Ok(if is_safe { api.offer.plans.clone() } else { Vec::new() })
}

/// As in apiman, a published API offers other plans at once, if whoever chose them could publish it with no privilege.
pub(super) fn serve_plans_if_allowed(store: &mut Reader, caller: &ManagerCaller, api: &mut Version) -> Result<()> {
    if !caller.may_at(&api.place, Level::Admin) || serves_privileged(store, caller, api)? {
        return Ok(());
    }
    // On an approved API, a plan's policies are not confined either.
    if api.live.is_approved && (!caller.is_administrator || unreviewed_plan(store, api)?.is_some()) {
        return Ok(());
    }
    for offered in &api.offer.plans {
        if is_privileged_plan(store, caller, &plan_of(api, offered))? {
            return Ok(());
        }
    }
    if let Some(served) = &mut api.live.offer {
        served.plans = api.offer.plans.clone();
    }
    Ok(())
}

fn check_own(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<usize> {
    if caller.is_administrator {
        return Ok(0);
    }
    let mut all = version.policies.clone();
    for offered in &version.offer.plans {
        all.extend(stored::version(store, &plan_of(version, offered))?.policies);
    }
    let budget = PatternBudget::begin();
    for policy in all {
        let kind = PolicyType::named(store, &policy.definition_id)?;
        policies::check(store, caller, &kind, &policy.configuration)?;
    }
    if version.place.kind == Kind::Api {
        let refers = publishing::backend_references(store, caller, version, ManagerError::invalid)?;
        versions::check_references(store, caller, &refers, false)?;
    }
    Ok(budget.used())
}

/// A contract outlasts the offer of its plan, and brings its client's policies along. The draft shows neither, so an
/// administrator too is kept from sending them to a backend that a member has chosen, and from vouching for them.
fn check_contracts_with(store: &mut Reader, caller: &ManagerCaller, api: &Version) -> Result<()> {
    if caller.is_administrator && !api.live.has_changes_by_member {
        return Ok(());
    }
    let has_moved = match &api.live.offer {
        Some(served) => !served.has_backend_of(&api.offer),
        None => !api.is_active() || !api.is_served_as_drafted(),
    };
    let is_exposed = has_moved || !caller.is_administrator;
    // Those on offer are checked with the API itself.
    let mut plans_seen: Vec<Place> = api.offer.plans.iter().map(|offered| plan_of(api, offered)).collect();
    for contract in Contract::with_target(store, &api.name())? {
        if !plans_seen.contains(&contract.plan) {
            // Also one with no policies, since it lacks those that the administrator has read.
            if caller.is_administrator {
                return Err(not_offered(&contract));
            }
            if is_privileged_plan(store, caller, &contract.plan)? {
                return Err(in_the_way(&contract, "plan"));
            }
            plans_seen.push(contract.plan.clone());
        }
        let client = stored::version(store, &contract.client)?;
        if is_exposed && contract.is_live && client.is_active() && serves_privileged(store, caller, &client)? {
            return Err(in_the_way(&contract, "client"));
        }
    }
    Ok(())
}

/// A privileged plan starts to be used only on an API that an administrator has published with it.
fn check_new_contracts_of(store: &mut Reader, caller: &ManagerCaller, client: &Version) -> Result<()> {
    for contract in stored::contracts(store, &client.place)?.iter().filter(|contract| !contract.is_live) {
        let api = stored::version(store, &contract.api)?;
        if !api.is_active() || !is_privileged_plan(store, caller, &contract.plan)? {
            continue;
        }
        if !served_plans(store, caller, &api)?.iter().any(|offered| plan_of(&api, offered) == contract.plan) {
            return Err(ManagerError::forbidden(format!(
                "Only an administrator may publish {} with the plan {}, and none has. End that contract.",
                contract.api.at_gateway(),
                contract.plan.id,
            )));
        }
    }
    Ok(())
}

/// Whether what is locked, published or registered of it has needed an administrator.
fn serves_privileged(store: &mut Reader, caller: &ManagerCaller, version: &Version) -> Result<bool> {
    match version.live.is_privileged {
        Some(known) => Ok(known),
        None if version.place.kind == Kind::Plan => is_privileged(store, caller, version),
        None => is_privileged(store, caller, &Version { policies: version.live.policies.clone(), ..version.clone() }),
    }
}

fn is_privileged_plan(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<bool> {
    let plan = stored::version(store, place)?;
    serves_privileged(store, caller, &plan)
}

fn plan_of(api: &Version, offered: &OfferedPlan) -> Place {
    Place::new(&api.place.organization, Kind::Plan, &offered.plan_id, &offered.version)
}

fn not_offered(contract: &Contract) -> ManagerError {
    ManagerError::forbidden(format!(
        "Publishing as an administrator would approve the plan {}:{}, which the API does not offer, since {} has a \
         contract through it. Offer that plan, or end that contract first.",
        contract.plan.id,
        contract.plan.version,
        contract.client.at_gateway(),
    ))
}

fn in_the_way(contract: &Contract, side: &str) -> ManagerError {
    ManagerError::forbidden(format!(
        "Only an administrator may use the policies of the {side} in the contract of {} through {}, and a member has \
         changed the API. End that contract first.",
        contract.client.at_gateway(),
        contract.plan.id,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::tests::Fixture;
    use crate::manager::Effects;
    use crate::manager::model::{Policy, Status};

    #[test]
    fn a_changed_draft_stands_in_for_an_offer_that_was_not_kept_only_if_nothing_is_privileged() {
        let fixture = Fixture::sqlite();
        let manager = &fixture.manager;
        let plans_served = |header_value: &str, has_changed| {
            Effects::run(fixture.node.settings(), false, |effects| {
                manager.write("test", |store| {
                    let version = |kind| Version::new(Place::new("o", kind, "x", "1"), 1, Default::default());
                    let header =
                        serde_json::json!({"headerName": "x", "headerValue": header_value, "applyTo": "Request"});
                    let policy = Policy {
                        id: 1,
                        definition_id: "simple-header-policy".into(),
                        configuration: serde_json::json!({"addHeaders": [header]}).to_string(),
                        stamps: Default::default(),
                    };
                    Version { status: Status::Locked, policies: vec![policy], ..version(Kind::Plan) }.save(store)?;
                    let mut api = version(Kind::Api);
                    api.offer.endpoint = Some("http://127.0.0.1:9000".into());
                    api.offer.plans = serde_json::from_str(r#"[{"planId": "x", "version": "1"}]"#).unwrap();
                    api.live.has_changed = has_changed;
                    served_plans(store, &ManagerCaller::local("test", effects), &api)
                })
            })
            .unwrap()
            .len()
        };
        assert_eq!(
            [plans_served("${secret}", true), plans_served("${secret}", false), plans_served("plain", true)],
            [0, 1, 1]
        );
    }

    #[test]
    fn an_api_whose_offer_was_not_kept_is_approved_under_a_privileged_client_only_if_it_has_not_changed() {
        let fixture = Fixture::sqlite();
        let may_approve = |has_changed| {
            let outcome = Effects::run(fixture.node.settings(), false, |effects| {
                fixture.manager.write("test", |store| {
                    let version = |kind, status| Version {
                        status,
                        ..Version::new(Place::new("o", kind, "x", "1"), 1, Default::default())
                    };
                    let mut client = version(Kind::Client, Status::Registered);
                    client.live.is_privileged = Some(true);
                    client.save(store)?;
                    let mut api = version(Kind::Api, Status::Published);
                    api.offer.plans = serde_json::from_str(r#"[{"planId": "x", "version": "1"}]"#).unwrap();
                    api.live.has_changes_by_member = true;
                    api.live.has_changed = has_changed;
                    let contract = Contract {
                        id: 1,
                        client: client.place,
                        api: api.place.clone(),
                        plan: Place::new("o", Kind::Plan, "x", "1"),
                        status: Status::Created,
                        key: "key".into(),
                        stamps: Default::default(),
                        is_live: true,
                    };
                    contract.save(store)?;
                    check_contracts_with(store, &ManagerCaller::local("test", effects), &api)
                })
            });
            outcome.map_err(|failure| failure.status)
        };
        assert_eq!([may_approve(false), may_approve(true)], [Ok(()), Err(403)]);
    }
}
