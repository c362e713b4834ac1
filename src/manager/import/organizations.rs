//! Organizations, with all that is in them.

use std::collections::HashSet;

use super::Import;
use super::file::{ContractBean, ContractStatus, EntityPart, OrganizationPart, VersionBean, VersionPart};
use crate::base::text::{from_base64, quoted};
use crate::gateway::is_known;
use crate::guard::read_config;
use crate::identity::check_id;
use crate::manager::activity::Event;
use crate::manager::definitions::{self, Definition};
use crate::manager::error::{ManagerError, Result};
use crate::manager::gateways::Gateway;
use crate::manager::model::{Contract, Entity, Live, Offer, Organization, Policy, Status, Version, When};
use crate::manager::place::{Kind, Place, check_version};
use crate::manager::policy_types::PolicyType;
use crate::manager::store::{self as stored, Stored};
use crate::manager::{actions, contracts, members, policies, privileges, publishing, users, versions};

impl Import<'_, '_> {
    /// A contract may be with an API that comes later in the file, so contracts are made last.
    pub(super) fn organizations(&mut self, all: &[OrganizationPart]) -> Result<()> {
        let mut versions = Vec::new();
        for part in all {
            self.organization(part).map_err(|it| it.within(format!("the organization {}", quoted(&part.bean.id))))?;
            for (place, entity) in part.entities() {
                versions.extend(self.entity(&place, entity).map_err(|it| it.within(quoted(&place.name())))?);
            }
        }
        let mut in_use = HashSet::new();
        for (place, part) in &versions {
            for contract in &part.contracts {
                let id = self.contract(place, contract, all).map_err(|it| it.within(place.name()))?;
                in_use.extend(id.filter(|_| !contract.draft));
            }
        }
        for kind in Kind::ALL {
            for (place, _) in versions.iter().filter(|(place, _)| place.kind == kind) {
                self.activate(place, &in_use).map_err(|it| it.within(place.name()))?;
            }
        }
        Ok(())
    }

    fn organization(&mut self, part: &OrganizationPart) -> Result<()> {
        let id = &part.bean.id;
        check_id("id", id)?;
        if Organization::find(self.store, id)?.is_some() {
            return Err(ManagerError::exists(3001, "Organization", "Organization", id));
        }
        part.bean.save(self.store)?;
        self.did("an organization", &part.bean.name);
        for member in &part.memberships {
            let given = users::find(self.store, &member.user_id)
                .and_then(|it| members::give(self.store, &it, &member.role_id, id, member.invited));
            self.unless_missing(given, &format!("a membership in {id}"))?;
        }
        for event in &part.audits {
            Event { id: self.number(event.id)?, organization_id: id.clone(), ..event.clone() }.save(self.store)?;
        }
        Ok(())
    }

    fn entity<'p>(&mut self, place: &Place, part: &'p EntityPart) -> Result<Vec<(Place, &'p VersionPart)>> {
        check_id("id", &place.id)?;
        if Entity::find(self.store, &place.entity())?.is_some() {
            return Err(ManagerError::invalid("it is in the file twice"));
        }
        let bean = &part.bean;
        let name = bean.name.clone();
        let description = bean.description.clone();
        let tags = bean.tags.clone();
        Entity { place: place.clone(), name, description, tags, stamps: bean.stamps.clone() }.save(self.store)?;
        self.did(place.kind.pick(["a plan", "an API", "a client"]), &bean.name);
        part.versions.iter().map(|version| Ok((self.version(place, version)?, version))).collect()
    }

    fn version(&mut self, entity: &Place, part: &VersionPart) -> Result<Place> {
        let bean: VersionBean = read_config(part.bean.clone()).map_err(ManagerError::invalid)?;
        let place = entity.at(&bean.version);
        check_version(&bean.version)?;
        if Version::find(self.store, &place.name())?.is_some() {
            return Err(ManagerError::invalid(format!("the version {} is in the file twice", bean.version)));
        }
        let live = place.kind.pick([Status::Locked, Status::Published, Status::Registered]);
        let status = Some(bean.status).filter(|it| [live, Status::Retired].contains(it)).unwrap_or_default();
        let new = Version::new(place.clone(), self.number(bean.id)?, bean.stamps);
        let mut version = Version { status, published_on: bean.published_on, retired_on: bean.retired_on, ..new };
        versions::start_usage(self.store, &version)?;
        let mut ordered = Vec::from_iter(&part.policies);
        ordered.sort_by_key(|policy| policy.order_index);
        for policy in ordered {
            let definition_id = self.policy_type_of(&place, &policy.definition.id, &policy.configuration)?;
            let configuration = policy.configuration.clone();
            let stamps = policy.stamps.clone();
            version.policies.push(Policy { id: self.number(policy.id)?, definition_id, configuration, stamps });
        }
        match place.kind {
            Kind::Plan => {}
            Kind::Client => {
                version.key = Some(contracts::claim_key(self.store, self.caller, bean.apikey.as_deref(), &place)?)
            }
            Kind::Api => {
                let offer = Offer {
                    definition_type: bean.definition_type,
                    definition_url: bean.definition_url,
                    ..Offer::default()
                };
                version.offer = self.offer(&place, versions::changed(&offer, &part.bean)?)?;
            }
        }
        version.live.has_changes_by_member = !bean.approved;
        version.live.policies.clone_from(&version.policies);
        if let Some(served) = bean.served.filter(|_| version.is_active()) {
            version.live.has_changed = true;
            version.live.offer = served.offer.map(|offer| self.offer(&place, offer)).transpose()?;
            version.live.policies = served.policies;
            for policy in &mut version.live.policies {
                policy.definition_id = self.policy_type_of(&place, &policy.definition_id, &policy.configuration)?;
            }
        }
        if let Some(encoded) = &part.api_definition {
            let bytes = from_base64(encoded).ok_or_else(|| ManagerError::invalid("its definition is not base64"))?;
            Definition { place: place.clone(), text: definitions::text_of(&bytes)? }.save(self.store)?;
        }
        version.save(self.store).map(|()| place)
    }

    /// Leaves out the gateways and plans that are neither in the file nor here.
    fn offer(&mut self, api: &Place, mut offer: Offer) -> Result<Offer> {
        for link in std::mem::take(&mut offer.gateways) {
            let found = Gateway::named(self.store, &link.gateway_id);
            offer.gateways.extend(self.unless_missing(found, &format!("a gateway of {}", api.name()))?.map(|_| link));
        }
        for plan in std::mem::take(&mut offer.plans) {
            let found = self.lock(&Place::new(&api.organization, Kind::Plan, &plan.plan_id, &plan.version));
            offer.plans.extend(self.unless_missing(found, &format!("a plan of {}", api.name()))?.map(|_| plan));
        }
        Ok(offer)
    }

    /// A plan that is in use and not locked could be changed or removed under those who use it.
    fn lock(&mut self, place: &Place) -> Result<()> {
        let plan = stored::version(self.store, place)?;
        if plan.status == Status::Locked {
            return Ok(());
        }
        self.warn(format!("{} is in use, so it has been locked", place.name()));
        Version { status: Status::Locked, ..plan }.save(self.store)
    }

    /// A kind that the file does not define is kept under its id, which no gateway will load.
    fn policy_type_of(&mut self, place: &Place, id: &str, configuration: &str) -> Result<String> {
        check_id("policy definition", id)?;
        let kind = PolicyType::named(self.store, id).or_else(|_| {
            let unknown = PolicyType::unknown(id);
            unknown.save(self.store).map(|()| unknown)
        })?;
        let checked = if is_known(&kind.policy_impl) {
            policies::check(self.store, self.caller, &kind, configuration)
        } else {
            Err(ManagerError::invalid(format!("the policy {} is not built in", quoted(id))))
        };
        self.refuses_calls(place, checked).map(|()| kind.id)
    }

    /// Gives its id, unless it is left out.
    fn contract(&mut self, client: &Place, bean: &ContractBean, file: &[OrganizationPart]) -> Result<Option<i64>> {
        let api = bean.api.place(Kind::Api);
        let plan = bean.plan.place(Kind::Plan);
        let sides = stored::version(self.store, &api).and_then(|_| stored::version(self.store, &plan));
        if self.unless_missing(sides, &format!("a contract of {}", client.name()))?.is_none() {
            return Ok(None);
        }
        let is_of_file = file.iter().any(|part| part.bean.id == api.organization);
        let is_offered = stored::version(self.store, &api)?
            .offer
            .plans
            .iter()
            .any(|it| it.plan_id == plan.id && it.version == plan.version);
        if plan.organization != api.organization || !is_of_file && !is_offered {
            self.warn(format!("a contract of {} is left out: {} has no such plan", client.name(), api.name()));
            return Ok(None);
        }
        self.lock(&plan)?;
        let status = match bean.status {
            // The API that has this name here need not be the one that the contract was made with.
            ContractStatus::Created if !is_of_file => {
                self.warn(format!(
                    "a contract of {} waits for approval: {} is not in the file",
                    client.name(),
                    api.name()
                ));
                Status::AwaitingApproval
            }
            ContractStatus::Created => Status::Created,
            ContractStatus::AwaitingApproval => Status::AwaitingApproval,
            ContractStatus::Rejected => {
                self.warn(format!("a rejected contract of {} is left out", client.name()));
                return Ok(None);
            }
        };
        // apiman's own migration has given a client the key of one of its contracts.
        let own_key = stored::version(self.store, client)?.key;
        let key = contracts::claim_key(
            self.store,
            self.caller,
            bean.apikey.as_deref().filter(|key| Some(*key) != own_key.as_deref()),
            client,
        )?;
        let id = self.number(bean.id)?;
        Contract { id, client: client.clone(), api, plan, status, key, stamps: bean.stamps.clone(), is_live: false }
            .save(self.store)?;
        Ok(Some(id))
    }

    /// Serves what was served where the file was made. `in_use` has the ids of the contracts that were.
    fn activate(&mut self, place: &Place, in_use: &HashSet<i64>) -> Result<()> {
        let mut draft = stored::version(self.store, place)?;
        let mut version = draft.clone();
        version.policies.clone_from(&draft.live.policies);
        if let Some(served) = &draft.live.offer {
            version.offer = served.clone();
        }
        if (version.is_active() || version.status == Status::Locked)
            && privileges::is_privileged(self.store, self.caller, &version)?
        {
            self.warn(format!("{} has what no member could put to use here, so check who wrote it", place.name()));
        }
        if !version.is_active() {
            return versions::save(self.store, &mut draft);
        }
        if is_only_a_draft(&draft) && privileges::meets_privileged(self.store, self.caller, &draft)? {
            self.warn(format!(
                "{} is not put on a gateway: it was changed after it last was, and its calls pass privileged policies",
                place.name()
            ));
            draft.status = Status::Created;
            draft.live.has_changes_by_member = true;
            return versions::save(self.store, &mut draft);
        }
        if place.kind == Kind::Api {
            let mut api = publishing::bare_api(&version);
            api.managed = true;
            let checked = api.check(self.store).map_err(Into::into);
            self.refuses_calls(place, checked)?;
        }
        for contract in stored::contracts(self.store, place)? {
            let is_live = contract.status == Status::Created && in_use.contains(&contract.id);
            Contract { is_live, ..contract }.save(self.store)?;
        }
        // Members have written what is in the file, unless it was approved before.
        let member = self.caller.as_member_of(&place.organization);
        let author = if draft.live.has_changes_by_member { &member } else { self.caller };
        actions::activate(self.store, author, &mut version, false)?;
        if draft.live.has_changed {
            draft.live = Live { has_changed: true, has_changes_by_member: true, ..version.live };
            draft.save(self.store)?;
        }
        Ok(())
    }

    fn refuses_calls(&mut self, place: &Place, checked: Result<()>) -> Result<()> {
        match checked {
            Err(failure) if failure.status != 503 => {
                self.warn(format!(
                    "the built-in gateway refuses calls that pass {}: {}",
                    place.name(),
                    failure.message
                ));
                Ok(())
            }
            other => other,
        }
    }

    fn unless_missing<T>(&mut self, found: Result<T>, what: &str) -> Result<Option<T>> {
        match found {
            Err(failure) if failure.status == 404 => {
                self.warn(format!("{what} is left out: {}", failure.message));
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

/// Whether it was changed after it was put to use, and the file does not say what was served.
fn is_only_a_draft(version: &Version) -> bool {
    !version.live.has_changed && version.published_on.is_some_and(|When(at)| at < version.stamps.modified_on.0)
}
