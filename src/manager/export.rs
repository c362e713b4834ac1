//! All that the manager holds, in apiman's export format. It has keys and passwords in the clear.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::activity::Event;
use super::definitions::Definition;
use super::error::Result;
use super::gateways::Gateway;
use super::model::{Contract, Entity, Organization, Served, Version};
use super::place::{Kind, Place};
use super::policy_types::PolicyType;
use super::roles::Role;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, invitations, members, users, views};
use crate::base::config::DEFAULT_REALM;
use crate::base::text::to_base64;
use crate::identity::{GROUP, Reader};

pub(super) fn export(store: &mut Reader, caller: &ManagerCaller) -> Result<Value> {
    caller.require_administrator()?;
    let mut accounts = BTreeMap::new();
    let mut organizations = Vec::new();
    for organization in Organization::below(store, "")? {
        let mut memberships = Vec::new();
        // apiman has no groups, and only one realm.
        for (grant, role) in members::grants(store, &organization.id)? {
            let account = store.existing(&grant.subject.id)?;
            if account.partition == DEFAULT_REALM && account.kind != GROUP {
                let membership = json!({"userId": account.name, "roleId": role.id, "organizationId": organization.id});
                let mark = invitations::is_invitation(&grant).then(|| json!({"invited": true}));
                memberships.push(views::merged(membership, mark.unwrap_or_default()));
                let user =
                    json!({"username": account.name, "fullName": users::full_name(&account), "email": account.email});
                accounts.insert(account.name, user);
            }
        }
        let mut all = views::object(json!({"OrganizationBean": organization, "Memberships": memberships}));
        for kind in Kind::ALL {
            let entities = Entity::below(store, &kind.folder(&organization.id))?;
            all.insert(
                format!("{}s", kind.name()),
                entities.iter().map(|it| entity(store, caller, it)).collect::<Result<_>>()?,
            );
        }
        all.insert("Audits".into(), json!(Event::all_in(store, &organization.id)?));
        organizations.push(all);
    }
    let mut kinds = PolicyType::all(store)?;
    kinds.extend(PolicyType::within(store, "")?.into_iter().filter(|kind| kind.deleted));
    Ok(json!({
        "Metadata": {"exportedOn": store.now, "apimanVersion": "3.1.3.Final", "palisadeVersion": env!("CARGO_PKG_VERSION")},
        "Users": Vec::from_iter(accounts.values()), "Gateways": Gateway::within(store, "")?, "Plugins": [],
        "Roles": Role::all(store)?, "PolicyDefinitions": kinds, "Orgs": organizations,
    }))
}

fn entity(store: &mut Reader, caller: &ManagerCaller, it: &Entity) -> Result<Value> {
    let mut versions = Version::below(store, &it.name())?;
    versions.sort_by_key(|version| version.id);
    let versions: Vec<Value> = versions.iter().map(|one| version(store, caller, one)).collect::<Result<_>>()?;
    Ok(json!({format!("{}Bean", it.place.kind.name()): views::bare_entity(store, it)?, "Versions": versions}))
}

fn version(store: &mut Reader, caller: &ManagerCaller, it: &Version) -> Result<Value> {
    let kind = it.place.kind;
    let mut bean = views::object(views::bare_version(caller, it));
    bean.shift_remove("hasChanged");
    bean.shift_remove("canBeApproved");
    let is_approved =
        if kind == Kind::Api && it.is_active() { it.live.is_approved } else { !it.live.has_changes_by_member };
    if is_approved {
        bean.insert("approved".into(), true.into());
    }
    if let Some(served) = served(it) {
        bean.insert("served".into(), json!(served));
    }
    let policies: Vec<Value> =
        it.policies.iter().map(|policy| views::policy(store, caller, it, policy)).collect::<Result<_>>()?;
    let reference = |place: &Place| json!({place.kind.word(): {"organization": {"id": place.organization}, "id": place.id}, "version": place.version});
    let contract = |one: &Contract| {
        let mut sides = views::object(json!({"api": reference(&one.api), "plan": reference(&one.plan)}));
        if it.is_active() && !one.is_live {
            sides.insert("draft".into(), true.into());
        }
        views::merged(views::contract_head(caller, one), sides.into())
    };
    let more = match kind {
        Kind::Client => {
            Some(json!({"Contracts": Vec::from_iter(stored::contracts(store, &it.place)?.iter().map(contract))}))
        }
        _ => {
            Definition::find(store, &it.name())?.map(|definition| json!({"ApiDefinition": to_base64(definition.text)}))
        }
    };
    Ok(views::merged(
        json!({format!("{}VersionBean", kind.name()): bean, "Policies": policies}),
        more.unwrap_or_default(),
    ))
}

/// apiman's format has only the draft. None if that is what is served, or if what is served has not been kept.
fn served(it: &Version) -> Option<Served> {
    let offer = it.live.offer.clone().or_else(|| it.live.is_frozen.then(|| it.offer.clone()));
    let is_known = offer.is_some() || it.place.kind == Kind::Client;
    (it.is_active() && it.live.has_changed && is_known).then(|| Served { offer, policies: it.live.policies.clone() })
}
