//! Holding members to `manager.quotas`. What is past a quota already stays, and can be changed or made smaller.

use std::fmt::Display;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use serde::{Deserialize, Serialize};

use super::ManagerCaller;
use super::error::{ManagerError, Result};
use super::model::{Contract, Entity, Policy, Version};
use super::place::{Kind, Place};
use super::store::{self as stored, Stored};
use crate::identity::{Reader, Writer};

/// What a small regular expression may take when it is compiled.
const PATTERN_SIZE: usize = 16 << 10;
/// What a policy takes beside its configuration.
const POLICY_SIZE: usize = 256;

/// Who has created an organization. It counts for them also after they have left it.
#[derive(Serialize, Deserialize)]
struct Founder {
    organization: String,
    account_id: String,
}

/// What a gateway needs for a version that a member has put on it.
#[derive(Serialize, Deserialize)]
struct Footprint {
    place: Place,
    bytes: usize,
}

/// What an organization has stored.
#[derive(Default)]
struct Holdings {
    entities: usize,
    versions: usize,
    contracts: usize,
    bytes: usize,
    largest_object: usize,
}

/// Refuses `change` if it takes the organization past a quota, or further past it.
pub(super) fn enforce<T>(
    store: &mut Writer,
    caller: &ManagerCaller,
    organization: &str,
    change: impl FnOnce(&mut Writer) -> Result<T>,
) -> Result<T> {
    // A stranger is refused by the change itself, as quickly for one name as for another.
    if caller.is_administrator || !caller.is_member(organization) {
        return change(store);
    }
    let before = Holdings::of(store, organization)?;
    let outcome = change(store)?;
    let after = Holdings::of(store, organization)?;
    let quotas = store.node.settings().manager.quotas;
    for (setting, most, what, before, after) in [
        ("entities", quotas.entities, "plans, APIs and clients", before.entities, after.entities),
        ("versions", quotas.versions, "versions", before.versions, after.versions),
        ("contracts", quotas.contracts, "contracts", before.contracts, after.contracts),
    ] {
        if after > most.max(before) {
            return Err(exceeded(setting, format_args!("An organization can have {most} {what}")));
        }
    }
    if after.largest_object > quotas.object_size.0.max(before.largest_object) {
        return Err(exceeded("object_size", format_args!("One object can take {}", quotas.object_size)));
    }
    if after.bytes > quotas.storage.0.max(before.bytes) {
        return Err(exceeded("storage", format_args!("An organization can store {}", quotas.storage)));
    }
    Ok(outcome)
}

/// Counts a new organization for the caller.
pub(super) fn add_organization(store: &mut Writer, caller: &ManagerCaller, organization: &str) -> Result<()> {
    let Some(account_id) = caller.account_id.clone().filter(|_| !caller.is_administrator) else { return Ok(()) };
    let most = store.node.settings().manager.quotas.organizations;
    if Founder::with_target(store, &account_id)?.len() >= most {
        return Err(exceeded("organizations", format_args!("An account can create {most} organizations")));
    }
    Founder { organization: organization.into(), account_id }.save(store)
}

pub(super) fn remove_organization(store: &mut Writer, organization: &str) -> Result<()> {
    Founder::find(store, organization)?.map_or(Ok(()), |founder| founder.remove(store))
}

/// Counts the memory for a version that is about to be served, before anything of that size is built.
pub(super) fn add_served(store: &mut Writer, caller: &ManagerCaller, version: &Version) -> Result<()> {
    if caller.is_administrator || version.place.kind == Kind::Plan {
        return Ok(());
    }
    let quotas = store.node.settings().manager.quotas;
    let mut text = size_of(&version.policies);
    let mut patterns = version.live.patterns;
    if version.place.kind == Kind::Client {
        // Each contract has a copy of the client's policies, and of its plan's.
        let contracts = stored::contracts(store, &version.place)?;
        text *= contracts.len();
        patterns *= contracts.len();
        for contract in contracts {
            let plan = stored::version(store, &contract.plan)?;
            text += size_of(&plan.policies);
            patterns += plan.live.patterns;
        }
        if text > quotas.object_size.0 {
            let rule = format_args!("A client with the policies of all its contracts can take {}", quotas.object_size);
            return Err(exceeded("object_size", rule));
        }
    }
    let own = Footprint { place: version.place.clone(), bytes: text + patterns * PATTERN_SIZE };
    let all = Footprint::within(store, &own.place.organization)?;
    let before: usize = all.iter().map(|it| it.bytes).sum();
    let others: usize = all.iter().filter(|it| it.place != own.place).map(|it| it.bytes).sum();
    if others + own.bytes > quotas.gateway_memory.0.max(before) {
        let rule = format_args!("The policies that an organization has in use can take {}", quotas.gateway_memory);
        return Err(exceeded("gateway_memory", rule));
    }
    own.save(store)
}

pub(super) fn remove_served(store: &mut Writer, place: &Place) -> Result<()> {
    Footprint { place: place.clone(), bytes: 0 }.remove(store)
}

/// `setting` is a key of `manager.quotas`.
pub(super) fn exceeded(setting: &str, rule: impl Display) -> ManagerError {
    ManagerError::new(409, -1, "QuotaExceeded", format!("{rule} (manager.quotas.{setting})."))
}

fn size_of(policies: &[Policy]) -> usize {
    policies.iter().map(|policy| POLICY_SIZE + policy.configuration.len()).sum()
}

impl Holdings {
    /// No document is read for it.
    fn of(store: &mut Reader, organization: &str) -> Result<Self> {
        #[derive(QueryableByName)]
        struct Row {
            #[diesel(sql_type = Text)]
            kind: String,
            #[diesel(sql_type = BigInt)]
            objects: i64,
            #[diesel(sql_type = BigInt)]
            bytes: i64,
            #[diesel(sql_type = BigInt)]
            largest: i64,
        }

        let (first, last) = stored::range(organization);
        let query = diesel::sql_query(
            "SELECT kind, COUNT(*) AS objects, CAST(SUM(OCTET_LENGTH(document)) AS BIGINT) AS bytes,
             CAST(MAX(OCTET_LENGTH(document)) AS BIGINT) AS largest
             FROM manager_objects WHERE name BETWEEN $1 AND $2 GROUP BY kind",
        );
        let mut all = Self::default();
        for row in query.bind::<Text, _>(first).bind::<Text, _>(last).load::<Row>(store.conn)? {
            all.bytes += row.bytes as usize;
            let count = match row.kind.as_str() {
                Entity::KIND => &mut all.entities,
                Version::KIND => &mut all.versions,
                Contract::KIND => &mut all.contracts,
                _ => continue,
            };
            *count = row.objects as usize;
            all.largest_object = all.largest_object.max(row.largest as usize);
        }
        Ok(all)
    }
}

impl Stored for Founder {
    const KIND: &'static str = "founder";

    fn name(&self) -> String {
        self.organization.clone()
    }

    fn target(&self) -> String {
        self.account_id.clone()
    }
}

impl Stored for Footprint {
    const KIND: &'static str = "footprint";

    fn name(&self) -> String {
        self.place.name()
    }
}
