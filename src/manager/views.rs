//! The manager's objects as apiman's JSON, less what the caller may not see.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Map, Value, json};

use super::caller::Level;
use super::error::Result;
use super::model::{Contract, Discoverability, Entity, OfferedPlan, Organization, Policy, Version};
use super::place::{Kind, Place};
use super::policy_types::PolicyType;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, publishing};
use crate::gateway::wire::PolicyEntry;
use crate::identity::Reader;
use crate::xml::Writer;

const HIDDEN: &str = "********";

pub(super) fn object(value: Value) -> Map<String, Value> {
    if let Value::Object(fields) = value { fields } else { Map::new() }
}

pub(super) fn merged(first: Value, second: Value) -> Value {
    object(first).into_iter().chain(object(second)).collect()
}

/// Undoes the hiding of secrets, in a value that has been shown and is sent back.
pub(super) fn with_secrets_of(new: Value, old: Option<&Value>) -> Value {
    match new {
        Value::Object(fields) => fields
            .into_iter()
            .map(|(name, it)| (name.clone(), with_secrets_of(it, old.and_then(|old| old.get(name)))))
            .collect(),
        hidden if hidden == HIDDEN => old.cloned().unwrap_or(hidden),
        other => other,
    }
}

pub(super) fn organization_summary(it: &Organization) -> Value {
    // apiman's counts are always 0 too.
    json!({"id": it.id, "name": it.name, "description": it.description, "numClients": 0, "numApis": 0, "numMembers": 0})
}

/// Without its organization, as an export has it.
pub(super) fn bare_entity(store: &mut Reader, it: &Entity) -> Result<Value> {
    let versions = if it.place.kind == Kind::Api { Version::below(store, &it.name())? } else { Vec::new() };
    Ok(entity_fields(it, versions.iter().filter(|version| version.is_active()).count()))
}

fn entity_fields(it: &Entity, published: usize) -> Value {
    let all = json!({"id": it.place.id, "name": it.name, "description": it.description, "createdBy": it.stamps.created_by, "createdOn": it.stamps.created_on});
    if it.place.kind == Kind::Api { merged(all, json!({"tags": it.tags, "numPublished": published})) } else { all }
}

pub(super) fn entity(store: &mut Reader, it: &Entity) -> Result<Value> {
    Ok(merged(json!({"organization": stored::organization(store, &it.place.organization)?}), bare_entity(store, it)?))
}

/// Those of one kind, with two queries for all. They lie below `scope`, a path that is empty for all organizations.
pub(super) fn entity_summaries(store: &mut Reader, scope: &str, entities: &[Entity]) -> Result<Vec<Value>> {
    let Some(first) = entities.first() else { return Ok(Vec::new()) };
    let organizations = match scope {
        "" => Organization::below(store, "")?,
        _ => vec![stored::organization(store, &first.place.organization)?],
    };
    let names: HashMap<&String, _> = organizations.iter().map(|it| (&it.id, &it.name)).collect();
    let counted: Vec<String> = match first.place.kind {
        Kind::Api => Version::within(store, scope)?.iter().filter(|it| it.is_active()).map(Stored::name).collect(),
        Kind::Client => Contract::within(store, scope)?.iter().map(Stored::name).collect(),
        Kind::Plan => Vec::new(),
    };
    let counted = BTreeSet::from_iter(counted);
    let summary = |it: &Entity| {
        let (from, to) = stored::range(&it.name());
        let count = counted.range(from..=to).count();
        let id = &it.place.organization;
        let all = merged(json!({"organizationId": id, "organizationName": names.get(id)}), entity_fields(it, count));
        if it.place.kind == Kind::Client { merged(all, json!({"numContracts": count})) } else { all }
    };
    Ok(entities.iter().map(summary).collect())
}

/// Without its entity, as an export has it.
pub(super) fn bare_version(caller: &ManagerCaller, it: &Version) -> Value {
    let all = merged(json!({"id": it.id, "version": it.place.version, "status": it.status}), json!(it.stamps));
    let times = json!({"publishedOn": it.published_on, "retiredOn": it.retired_on, "hasChanged": it.is_active() && it.live.has_changed});
    let may_edit = caller.may_at(&it.place, Level::Edit);
    let own = match it.place.kind {
        Kind::Plan => return merged(all, json!({"lockedOn": it.published_on})),
        Kind::Client => json!({"apikey": it.key.as_ref().filter(|_| may_edit)}),
        Kind::Api if may_edit => json!(it.offer),
        Kind::Api if caller.may_at(&it.place, Level::View) => without_secrets(json!(it.offer)),
        Kind::Api => json!({
            "publicAPI": it.offer.public, "endpointType": it.offer.endpoint_type, "plans": visible_plans(caller, it),
            "definitionType": it.offer.definition_type, "extendedDescription": it.offer.extended_description,
        }),
    };
    let is_confined = it.place.kind == Kind::Api && it.is_active() && !it.live.is_approved;
    let advice = if is_confined && caller.is_administrator { json!({"canBeApproved": true}) } else { json!({}) };
    merged(merged(merged(all, times), own), advice)
}

pub(super) fn version(store: &mut Reader, caller: &ManagerCaller, it: &Version) -> Result<Value> {
    let parent = stored::entity(store, &it.place)?;
    Ok(merged(json!({it.place.kind.word(): entity(store, &parent)?}), bare_version(caller, it)))
}

pub(super) fn version_summary(store: &mut Reader, caller: &ManagerCaller, it: &Version) -> Result<Value> {
    let parent = stored::entity(store, &it.place)?;
    let key = it.key.as_ref().filter(|_| caller.may_at(&it.place, Level::Edit));
    let own = it.place.kind.pick([Value::Null, json!({"publicAPI": it.offer.public}), json!({"apiKey": key})]);
    let summary = entity_summaries(store, &parent.name(), &[parent])?.pop().unwrap_or_default();
    Ok(merged(merged(summary, json!({"status": it.status, "version": it.place.version})), own))
}

pub(super) fn visible_plans<'v>(caller: &ManagerCaller, api: &'v Version) -> Vec<&'v OfferedPlan> {
    let is_insider = caller.may_at(&api.place, Level::View);
    api.offer.plans.iter().filter(|plan| is_insider || plan.discoverability != Discoverability::OrgMembers).collect()
}

pub(super) fn plans(store: &mut Reader, caller: &ManagerCaller, api: &Version) -> Result<Value> {
    let plan = |it: &OfferedPlan| {
        let plan = stored::entity(store, &Place::new(&api.place.organization, Kind::Plan, &it.plan_id, ""))?;
        Ok(merged(json!(it), json!({"planName": plan.name, "planDescription": plan.description})))
    };
    visible_plans(caller, api).into_iter().map(plan).collect()
}

pub(super) fn policy(store: &mut Reader, caller: &ManagerCaller, version: &Version, it: &Policy) -> Result<Value> {
    let place = &version.place;
    let kind = PolicyType::named(store, &it.definition_id)?;
    let hidden = || without_secrets(serde_json::from_str(&it.configuration).unwrap_or_default()).to_string();
    let all = json!({
        "id": it.id, "type": place.kind, "organizationId": place.organization, "entityId": place.id, "entityVersion": place.version,
        "name": kind.name, "description": kind.describe(&it.configuration),
        "configuration": if caller.may_at(place, Level::Edit) { it.configuration.clone() } else { hidden() },
        "orderIndex": version.policies.iter().position(|other| other.id == it.id).map(|at| at + 1), "definition": kind,
    });
    let notes = PolicyEntry::parse(&kind.policy_impl, &it.configuration).map(|entry| entry.notes()).unwrap_or_default();
    let notes = if notes.is_empty() { Value::Null } else { json!({"notes": notes}) };
    Ok(merged(merged(all, json!(it.stamps)), notes))
}

pub(super) fn policies<'p>(store: &mut Reader, all: impl IntoIterator<Item = &'p Policy>) -> Result<Value> {
    let summary = |it: &Policy| {
        let kind = PolicyType::named(store, &it.definition_id)?;
        Ok(json!({
            "id": it.id, "policyDefinitionId": kind.id, "name": kind.name, "description": kind.describe(&it.configuration),
            "icon": kind.icon, "createdBy": it.stamps.created_by, "createdOn": it.stamps.created_on,
        }))
    };
    all.into_iter().map(summary).collect()
}

pub(super) fn contract(store: &mut Reader, caller: &ManagerCaller, it: &Contract) -> Result<Value> {
    let mut all = object(contract_head(caller, it));
    for place in [&it.client, &it.api, &it.plan] {
        let side = stored::version(store, place)?;
        all.insert(place.kind.word().into(), version(store, caller, &side)?);
    }
    Ok(all.into())
}

pub(super) fn contract_head(caller: &ManagerCaller, it: &Contract) -> Value {
    let key = Some(&it.key).filter(|_| caller.may_at(&it.client, Level::Edit));
    json!({"id": it.id, "status": it.status, "apikey": key, "createdBy": it.stamps.created_by, "createdOn": it.stamps.created_on})
}

pub(super) fn contracts(store: &mut Reader, caller: &ManagerCaller, all: &[Contract]) -> Result<Value> {
    let summary = |it: &Contract| {
        let mut all = object(merged(json!({"contractId": it.id}), contract_head(caller, it)));
        for place in [&it.client, &it.api, &it.plan] {
            let entity = stored::entity(store, place)?;
            let organization = stored::organization(store, &place.organization)?;
            let fields = [
                ("Id", &place.id),
                ("Name", &entity.name),
                ("Version", &place.version),
                ("OrganizationId", &organization.id),
                ("OrganizationName", &organization.name),
            ];
            all.extend(fields.map(|(name, value)| (format!("{}{name}", place.kind.word()), json!(value))));
            all.extend((place.kind == Kind::Api).then(|| ("apiDescription".into(), json!(entity.description))));
        }
        Ok(Value::from(all))
    };
    all.iter().map(summary).collect()
}

/// What a client needs to call its APIs, its key included.
pub(super) fn registry(store: &mut Reader, caller: &ManagerCaller, client: &Place) -> Result<Value> {
    caller.require_at(client, Level::Edit)?;
    let key = stored::version(store, client)?.key;
    let mut apis = Vec::new();
    for Contract { api, plan, .. } in stored::contracts(store, client)? {
        let version = stored::version(store, &api)?;
        apis.push(json!({
            "httpEndpoint": version.is_active().then(|| publishing::address_of(store, caller, &version)).transpose()?,
            "planId": plan.id, "planName": stored::entity(store, &plan)?.name, "planVersion": plan.version,
            "apiId": api.id, "apiName": stored::entity(store, &api)?.name, "apiOrgId": api.organization,
            "apiOrgName": stored::organization(store, &api.organization)?.name, "apiVersion": api.version,
        }));
    }
    Ok(json!({"apiKey": key, "apis": apis}))
}

pub(super) fn registry_xml(registry: &Value) -> String {
    fn write(w: &mut Writer, name: &str, value: &Value) {
        match value {
            Value::Object(fields) => w.element(name, &[], |w| fields.iter().for_each(|(name, it)| write(w, name, it))),
            Value::Array(items) => items.iter().for_each(|item| write(w, name, item)),
            other => w.leaf(name, &[], other.as_str().unwrap_or_default()),
        }
    }
    let mut w = Writer::new();
    w.raw(r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>"#);
    write(&mut w, "apiRegistry", registry);
    w.finish()
}

fn without_secrets(value: Value) -> Value {
    let is_secret = |name: &str| {
        ["password", "secret", "headervalue", "jdbcurl"].iter().any(|it| name.to_lowercase().ends_with(it))
    };
    match value {
        Value::Object(fields) => fields
            .into_iter()
            .map(|(name, it)| (name.clone(), if is_secret(&name) { HIDDEN.into() } else { without_secrets(it) }))
            .collect(),
        Value::Array(items) => items.into_iter().map(without_secrets).collect(),
        other => other,
    }
}
