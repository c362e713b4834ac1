//! The manager's part of an `apply` file. It makes the calls that a person would, and none where nothing differs.
//!
//! Whoever applies a file has seen only the file, so it has an administrator's rights only over what it shows.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::error::{ManagerError, Result};
use super::gateways::{self, Gateway};
use super::model::{Entity, Offer, Organization, Status, Version};
use super::organizations::{self, Naming};
use super::place::{Kind, Place, id_from};
use super::policy_types::{self, PolicyType};
use super::roles::{self, Role};
use super::store::{self as stored, Stored};
use super::{
    Effects, ManagerCaller, actions, activity, contracts, definitions, entities, members, policies, privileges,
    versions, views,
};
use crate::db;
use crate::gateway::wire::PolicyEntry;
use crate::guard::read_config;
use crate::identity::{Reader, Writer, fold};

/// One entry of a section.
pub(crate) struct Declared {
    id: String,
    remove: bool,
    what: What,
}

enum What {
    Role(Role),
    Gateway(Gateway),
    PolicyType(PolicyType),
    Organization(OrganizationEntry),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OrganizationEntry {
    name: String,
    description: Option<String>,
    /// The roles of each user who is listed.
    #[serde(default)]
    members: BTreeMap<String, Vec<String>>,
    /// Takes over an organization with all that is in it, whoever has put that there.
    #[serde(default)]
    insecure_adopt: bool,
    #[serde(default)]
    plans: Vec<VersionEntry>,
    #[serde(default)]
    apis: Vec<VersionEntry>,
    #[serde(default)]
    clients: Vec<VersionEntry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct VersionEntry {
    name: String,
    description: Option<String>,
    #[serde(default)]
    version: String,
    /// Locked, Published, Registered or Retired. Without it, the version stays where it is in its life cycle.
    status: Option<Status>,
    policies: Option<Vec<PolicyEntry>>,
    definition: Option<String>,
    api_key: Option<String>,
    contracts: Option<Vec<ContractEntry>>,
    /// Removes the plan, API or client, with all its versions.
    #[serde(default)]
    remove: bool,
    /// What an API offers.
    #[serde(flatten)]
    fields: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ContractEntry {
    /// `organization/id/version`
    api: String,
    plan: String,
    api_key: Option<String>,
}

impl Declared {
    pub(crate) const SECTIONS: [&str; 4] = ["organization_roles", "gateways", "policy_definitions", "organizations"];

    pub(crate) fn read(section: &str, fields: Value, remove: bool) -> db::Result<Self> {
        let id = id_from(fields.get("id").or(fields.get("name")).and_then(Value::as_str).unwrap_or_default())?;
        let only = |names: &[&str]| check_keys(&views::object(fields.clone()), names);
        let what = match section {
            "organization_roles" => only(&["name", "description", "autoGrant", "permissions"])
                .and_then(|()| read_config(fields.clone()))
                .map(What::Role),
            "gateways" => only(&["name", "description", "endpoint", "username", "password"])
                .map(|()| What::Gateway(Gateway::declared(&fields))),
            "policy_definitions" => only(&["id", "name", "description", "policyImpl", "icon"])
                .and_then(|()| read_config(fields.clone()))
                .map(What::PolicyType),
            _ => read_config(fields.clone()).map(What::Organization),
        };
        Ok(Self { id, remove, what: what.map_err(db::Error::Invalid)? })
    }

    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn apply(&self, store: &mut Writer, effects: &Effects) -> db::Result<()> {
        super::set_up(store)?;
        Ok(self.run(store, &ManagerCaller::local("apply", effects))?)
    }

    fn run(&self, store: &mut Writer, caller: &ManagerCaller) -> Result<()> {
        let id = &self.id;
        let exists =
            |found: Result<()>| found.map(|()| true).or_else(|it| if it.status == 404 { Ok(false) } else { Err(it) });
        let is_there = exists(match self.what {
            What::Role(_) => Role::find(store, id).map(drop),
            What::Gateway(_) => Gateway::named(store, id).map(drop),
            What::PolicyType(_) => PolicyType::available(store, id).map(drop),
            What::Organization(_) => stored::organization(store, id).map(drop),
        })?;
        match (&self.what, is_there, self.remove) {
            (_, false, true) => Ok(()),
            (What::Role(_), _, true) => roles::remove(store, caller, id),
            (What::Role(role), true, _) => roles::update(store, caller, id, role.clone()),
            (What::Role(role), ..) => roles::create(store, caller, role.clone()).map(drop),
            (What::Gateway(_), _, true) => gateways::remove(store, caller, id),
            (What::Gateway(gateway), true, _) => gateways::update(store, caller, id, gateway.clone()),
            (What::Gateway(gateway), ..) => gateways::create(store, caller, gateway.clone()).map(drop),
            (What::PolicyType(_), _, true) => policy_types::remove(store, caller, id),
            (What::PolicyType(kind), true, _) => policy_types::update(store, caller, id, kind.clone()),
            (What::PolicyType(kind), ..) => policy_types::create(store, caller, kind.clone()).map(drop),
            (What::Organization(_), _, true) => organizations::remove(store, caller, id),
            (What::Organization(entry), ..) => entry.apply(store, caller, id),
        }
    }
}

impl OrganizationEntry {
    fn apply(&self, store: &mut Writer, caller: &ManagerCaller, id: &str) -> Result<()> {
        match Organization::find(store, id)? {
            Some(found) => {
                organizations::adopt(store, caller, &found, &self.members, self.insecure_adopt)?;
                organizations::update(store, caller, id, self.description.clone())?
            }
            None => {
                _ = organizations::create(
                    store,
                    caller,
                    Naming { name: self.name.clone(), description: self.description.clone() },
                )?
            }
        }
        for (user, roles) in &self.members {
            members::grant(store, caller, id, user, roles)?;
            for (_, role) in members::grants(store, id)?
                .iter()
                .filter(|(it, role)| fold(&it.subject.name) == fold(user) && !roles.contains(&role.id))
            {
                members::revoke(store, caller, id, user, Some(&role.id))?;
            }
        }
        for kind in Kind::ALL {
            for entry in kind.pick([&self.plans, &self.apis, &self.clients]) {
                let place = Place::new(id, kind, &id_from(&entry.name)?, &entry.version);
                entry.apply(store, caller, &place).map_err(|failure| failure.within(place.name()))?;
            }
        }
        Ok(())
    }
}

impl VersionEntry {
    fn apply(&self, store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
        self.check(place.kind).map_err(ManagerError::invalid)?;
        let naming = Naming { name: self.name.clone(), description: self.description.clone() };
        match (Entity::find(store, &place.entity())?, self.remove) {
            (None, true) => return Ok(()),
            (Some(_), true) => return entities::remove(store, caller, &place.at("")),
            (Some(_), false) => entities::update(store, caller, &place.at(""), naming.description)?,
            (None, false) => _ = entities::create(store, caller, &place.organization, place.kind, naming)?,
        }
        let fields = Value::Object(self.fields.clone());
        let version = match Version::find(store, &place.name())? {
            Some(_) if place.kind == Kind::Api => versions::update(store, caller, place, &fields)?,
            Some(version) => version,
            None => versions::create(store, caller, place, &fields)?,
        };
        if let Some(wanted) = self.policies.as_ref().filter(|_| !self.shows_policies_of(&version)) {
            version.policies.iter().try_for_each(|old| policies::remove(store, caller, place, &old.id.to_string()))?;
            for entry in wanted {
                policies::add(store, caller, place, &entry.policy, Value::Object(entry.config.clone()).to_string())?;
                entry.log_notes(&place.at_gateway());
            }
        }
        self.definition.iter().try_for_each(|text| definitions::set(store, caller, place, "", text.as_bytes()))?;
        self.api_key.iter().try_for_each(|key| contracts::set_key(store, caller, place, Some(key)).map(drop))?;
        self.contracts.iter().try_for_each(|wanted| match_contracts(store, caller, place, wanted))?;
        let mut version = stored::version(store, place)?;
        // The APIs that offer it come later, and may be in another file.
        if place.kind == Kind::Plan && version.live.has_changes_by_member && self.shows_policies_of(&version) {
            version.live.has_changes_by_member = false;
            version.save(store)?;
            activity::audit(store, "Approve", &place.name())?;
        }
        match self.status {
            Some(Status::Retired) if version.is_active() => actions::end(store, caller, place),
            None | Some(Status::Retired) => Ok(()),
            Some(status) => self.put_to_use(store, caller, &version, status),
        }
    }

    fn put_to_use(&self, store: &mut Writer, caller: &ManagerCaller, version: &Version, status: Status) -> Result<()> {
        let place = &version.place;
        let is_in_use = status == version.status && !version.live.has_changed;
        if is_in_use && (place.kind != Kind::Api || version.live.is_approved) {
            return Ok(());
        }
        let Some(unseen) = self.unseen_in(store, version)? else {
            if place.kind == Kind::Client {
                privileges::check_backends_of(store, caller, version)?;
            }
            return actions::begin(store, caller, place);
        };
        if place.kind == Kind::Api && !store.node.settings().manager.trusts(&place.organization) {
            tracing::warn!("{} is confined: {unseen}", place.at_gateway());
        }
        if is_in_use {
            return Ok(());
        }
        actions::begin(store, &caller.as_member_of(&place.organization), place)
            .map_err(|failure| failure.within(format!("{unseen}, so it is held to a member's rights")))
    }

    /// What a member may have written that would go into use with the version.
    fn unseen_in(&self, store: &mut Reader, version: &Version) -> Result<Option<String>> {
        if version.live.has_changes_by_member && !self.shows_all_of(store, version)? {
            return Ok(Some("a member may have changed it, and the file does not show all of it".into()));
        }
        Ok(privileges::unreviewed_plan(store, version)?.map(|plan| {
            format!("a member may have written its plan {}, and the file does not show that plan's policies", plan.id)
        }))
    }

    /// Whether the entry alone would make the same version, but for its definition and its key.
    fn shows_all_of(&self, store: &mut Reader, version: &Version) -> Result<bool> {
        let shows_the_rest = match version.place.kind {
            Kind::Plan => true,
            Kind::Client => self.contracts.is_some() || stored::contracts(store, &version.place)?.is_empty(),
            Kind::Api => {
                let mut first = versions::first_offer(store)?;
                first.definition_type = version.offer.definition_type;
                first.definition_url.clone_from(&version.offer.definition_url);
                versions::changed(&first, &Value::Object(self.fields.clone()))? == version.offer
            }
        };
        Ok(shows_the_rest && self.shows_policies_of(version))
    }

    fn shows_policies_of(&self, version: &Version) -> bool {
        let stored = version.policies.iter().map(|it| PolicyEntry::parse(&it.definition_id, &it.configuration).ok());
        stored.eq(self.policies.iter().flatten().cloned().map(Some))
    }

    fn check(&self, kind: Kind) -> Result<(), String> {
        let offer = views::object(serde_json::json!(Offer::default()));
        let names: Vec<&str> = offer
            .keys()
            .map(String::as_str)
            .filter(|name| kind == Kind::Api && !name.starts_with("definition"))
            .collect();
        let live = kind.pick([Status::Locked, Status::Published, Status::Registered]);
        if self.status.is_some_and(|it| it != live && (it != Status::Retired || kind == Kind::Plan)) {
            return Err(
                "status: a plan can be Locked, an API Published, a client Registered, and the last two Retired".into(),
            );
        }
        if self.definition.is_some() && kind != Kind::Api
            || (self.api_key.is_some() || self.contracts.is_some()) && kind != Kind::Client
        {
            return Err("only an API has a definition, and only a client an apiKey or contracts".into());
        }
        check_keys(&self.fields, &names)
    }
}

fn match_contracts(store: &mut Writer, caller: &ManagerCaller, client: &Place, wanted: &[ContractEntry]) -> Result<()> {
    let is = |entry: &ContractEntry, it: &super::model::Contract| {
        entry.api == it.api.at_gateway()
            && entry.plan == it.plan.id
            && entry.api_key.as_ref().is_none_or(|key| *key == it.key)
    };
    let existing = stored::contracts(store, client)?;
    let mut ended: Vec<_> = existing.iter().filter(|it| !wanted.iter().any(|entry| is(entry, it))).collect();
    ended.iter().try_for_each(|it| contracts::end(store, caller, it))?;
    // A key that the file names is for that entry.
    ended.retain(|it| !wanted.iter().any(|entry| entry.api_key.as_ref() == Some(&it.key)));
    for entry in wanted.iter().filter(|entry| !existing.iter().any(|it| is(entry, it))) {
        let [organization, id, version] = entry.api.split('/').collect::<Vec<_>>()[..] else {
            return Err(ManagerError::invalid("contracts: an api is named like organization/id/version"));
        };
        let api = Place::new(organization, Kind::Api, id, version);
        // A contract that has only moved to another version of its API keeps its key.
        let earlier = ended.iter().position(|it| it.api.entity() == api.entity() && it.plan.id == entry.plan);
        let key = entry.api_key.as_deref().or_else(|| earlier.map(|at| ended.remove(at).key.as_str()));
        contracts::create(store, caller, client, &api, &entry.plan, key)?;
    }
    Ok(())
}

fn check_keys(fields: &Map<String, Value>, known: &[&str]) -> Result<(), String> {
    fields
        .keys()
        .find(|key| !known.contains(&key.as_str()))
        .map_or(Ok(()), |key| Err(format!("{key}: this key has no meaning here")))
}
