//! A version's policies, in their order.

use serde_json::json;

use super::activity::{About, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Policy, Version};
use super::place::Place;
use super::policy_types::PolicyType;
use super::store::{self as stored, Sequence};
use super::{ManagerCaller, quotas, versions};
use crate::gateway::is_known;
use crate::gateway::wire::PolicyEntry;
use crate::guard::PatternBudget;
use crate::identity::{Reader, Writer};

pub(super) fn find<'v>(version: &'v Version, id: &str) -> Result<&'v Policy> {
    version
        .policies
        .iter()
        .find(|policy| policy.id.to_string() == id)
        .ok_or_else(|| ManagerError::missing(9001, "Policy", "Policy", id))
}

pub(super) fn add(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    definition: &str,
    configuration: String,
) -> Result<Policy> {
    caller.require_at(place, Level::Edit)?;
    let kind = PolicyType::available(store, definition)?;
    check(store, caller, &kind, &configuration)?;
    append(store, caller, place, Policy { id: 0, definition_id: kind.id, configuration, stamps: Default::default() })
}

/// Adds a policy that has been checked, under a new id.
pub(super) fn append(store: &mut Writer, caller: &ManagerCaller, place: &Place, policy: Policy) -> Result<Policy> {
    let policy = Policy { id: Sequence::next(store)?, stamps: caller.stamps(store), ..policy };
    change(store, caller, place, "AddPolicy", |store, version| {
        let most = store.node.settings().manager.quotas.policies;
        if !caller.is_administrator && version.policies.len() >= most {
            return Err(quotas::exceeded("policies", format_args!("A version can have {most} policies")));
        }
        version.policies.push(policy.clone());
        Ok(Some(policy.definition_id.clone()))
    })?;
    Ok(policy)
}

pub(super) fn update(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    id: &str,
    configuration: Option<String>,
) -> Result<()> {
    change(store, caller, place, "UpdatePolicy", |store, version| {
        let mut policy = find(version, id)?.clone();
        if let Some(configuration) = configuration {
            let kind = PolicyType::named(store, &policy.definition_id)?;
            check(store, caller, &kind, &configuration)?;
            policy.configuration = configuration;
        }
        policy.stamps.touch(&caller.name, store.now);
        version.policies.iter_mut().filter(|old| old.id == policy.id).for_each(|old| *old = policy.clone());
        Ok(Some(policy.definition_id))
    })
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, place: &Place, id: &str) -> Result<()> {
    change(store, caller, place, "RemovePolicy", |_, version| {
        let policy = find(version, id)?.clone();
        version.policies.retain(|other| other.id != policy.id);
        Ok(Some(policy.definition_id))
    })
}

pub(super) fn reorder(store: &mut Writer, caller: &ManagerCaller, place: &Place, ids: &[i64]) -> Result<()> {
    change(store, caller, place, "ReorderPolicies", |_, version| {
        if ids.len() != version.policies.len() || version.policies.iter().any(|policy| !ids.contains(&policy.id)) {
            return Err(ManagerError::invalid("policies: each policy of the version must be listed once"));
        }
        version.policies.sort_by_key(|policy| ids.iter().position(|id| *id == policy.id));
        Ok(None)
    })
}

/// A kind that only a remote gateway has cannot be checked here.
pub(super) fn check(store: &mut Reader, caller: &ManagerCaller, kind: &PolicyType, configuration: &str) -> Result<()> {
    crate::base::input::check_json_density(configuration.as_bytes())
        .map_err(|problem| ManagerError::invalid(format!("configuration: {problem}")))?;
    if !is_known(&kind.policy_impl) {
        // Written again, so that no escape hides a variable.
        let text =
            serde_json::from_str::<serde_json::Value>(configuration).map_or(configuration.into(), |it| it.to_string());
        return caller.check_privilege(text.contains("${"));
    }
    let name = PolicyType::kind_named(&kind.id)
        .filter(|own| own.policy_impl() == kind.policy_impl)
        .map_or(&*kind.policy_impl, |own| own.id);
    let entry = PolicyEntry::parse(name, configuration)?;
    caller.check_privilege(entry.reads_settings(store.node.settings()))?;
    let _budget = (!caller.is_administrator).then(PatternBudget::begin);
    let refers = entry.check(store)?;
    versions::check_references(store, caller, &refers, true)
}

/// `edit` returns the kind of policy that it has touched.
fn change(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    what: &str,
    edit: impl FnOnce(&mut Reader, &mut Version) -> Result<Option<String>>,
) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    let mut version = stored::version(store, place)?;
    versions::check_editable(&version)?;
    let data = edit(store, &mut version)?.map(|id| json!({"policyDefId": id}));
    version.live.has_changes_by_member |= !caller.is_administrator;
    versions::modify(store, caller, &mut version).and_then(|()| record(store, caller, About::Entity(place), what, data))
}
