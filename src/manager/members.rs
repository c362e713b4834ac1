//! An organization's members: the accounts and groups that hold a role qualified by its id.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::activity::{About, record};
use super::caller::{Level, PERMISSIONS};
use super::error::{ManagerError, Result};
use super::roles::Role;
use super::{ManagerCaller, invitations, quotas, store as stored, users};
use crate::base::config::DEFAULT_REALM;
use crate::identity::{GRANT, Identity, ROLE, Reader, Relationship, RelationshipQuery, Writer};

/// Every grant of an organization role there, with that role.
pub(super) fn grants(store: &mut Reader, organization: &str) -> Result<Vec<(Relationship, Role)>> {
    let roles = Role::all(store)?;
    let with_role = |grant: Relationship| {
        let role = roles.iter().find(|role| grant.object.kind == ROLE && role.id == grant.object.name)?;
        Some((grant, role.clone()))
    };
    let mut all: Vec<_> = qualified_by(store, organization)?.into_iter().filter_map(with_role).collect();
    all.sort_by(|(a, _), (b, _)| (&a.subject.name, &a.object.name).cmp(&(&b.subject.name, &b.object.name)));
    Ok(all)
}

/// Whether anyone has a permission under that id, by whatever role, and whether or not there is such an organization.
pub(super) fn has_any(store: &mut Reader, organization: &str) -> Result<bool> {
    for grant in qualified_by(store, organization)? {
        if store.resolve(&grant.object)?.permissions.iter().any(|name| PERMISSIONS.contains(&name.as_str())) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn list(store: &mut Reader, caller: &ManagerCaller, organization: &str) -> Result<Value> {
    caller.require(organization, None, Level::View)?;
    stored::organization(store, organization)?;
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for (grant, role) in grants(store, organization)? {
        let member = (grant.subject.name_from(DEFAULT_REALM), grant.subject.id.clone());
        members.entry(member).or_default().push((grant, role));
    }
    let mut all = Vec::new();
    for ((name, id), held) in members {
        let account = store.existing(&id)?;
        let joined = held.iter().map(|(grant, _)| grant.created_at).min();
        let is_invited = held.iter().all(|(grant, _)| invitations::is_invitation(grant));
        let email = account.email.as_ref().filter(|_| !is_invited || caller.is_administrator);
        let roles: Vec<Value> =
            held.iter().map(|(_, role)| json!({"roleId": role.id, "roleName": role.name})).collect();
        all.push(json!({
            "userId": name, "userName": users::full_name(&account), "email": email, "joinedOn": joined, "roles": roles,
            "invited": is_invited,
        }));
    }
    Ok(all.into())
}

pub(super) fn grant(
    store: &mut Writer,
    caller: &ManagerCaller,
    organization: &str,
    user: &str,
    roles: &[String],
) -> Result<()> {
    caller.require(organization, None, Level::Admin)?;
    stored::organization(store, organization)?;
    let account = users::find(store, user)?;
    if !caller.is_administrator {
        check_room(store, organization, &account)?;
    }
    let is_invitation = invitations::is_needed(store, caller, &account, organization)?;
    let mut is_new = !is_invitation && !roles.is_empty() && invitations::confirm(store, &account, organization)?;
    for role in BTreeSet::from_iter(roles) {
        is_new |= give(store, &account, role, organization, is_invitation)?;
    }
    let data = json!({"userId": account.name, "roles": roles});
    if is_new { record(store, caller, About::Organization(organization), "Grant", Some(data)) } else { Ok(()) }
}

/// With no check of the caller. False if the account had it already.
pub(super) fn give(
    store: &mut Writer,
    account: &Identity,
    role: &str,
    organization: &str,
    is_invitation: bool,
) -> Result<bool> {
    let mut grant = Relationship::grant(account, &Role::find(store, role)?.1);
    grant.qualifier = Some(organization.into());
    if is_invitation {
        invitations::mark(&mut grant);
    }
    let is_new = store.find_relationship(&grant)?.is_none();
    Ok(store.relate(grant).map(|_| is_new)?)
}

/// With no role, all that the user has there. Anyone can give up their own.
pub(super) fn revoke(
    store: &mut Writer,
    caller: &ManagerCaller,
    organization: &str,
    user: &str,
    role: Option<&str>,
) -> Result<()> {
    if invitations::own_account(store, caller, organization, user)?.is_none() {
        caller.require(organization, None, Level::Admin)?;
    }
    stored::organization(store, organization)?;
    let is_meant = |(grant, its): &(Relationship, Role)| {
        crate::identity::fold(&grant.subject.name_from(DEFAULT_REALM)) == crate::identity::fold(user)
            && role.is_none_or(|id| id == its.id)
    };
    let held: Vec<_> = grants(store, organization)?.into_iter().filter(is_meant).collect();
    if held.is_empty() {
        return Err(ManagerError::missing(7001, "Member", "Member", user));
    }
    held.iter().try_for_each(|(grant, _)| store.unrelate(&grant.id))?;
    let data = json!({"userId": user, "roles": [role.unwrap_or("*")]});
    record(store, caller, About::Organization(organization), "Revoke", Some(data))
}

fn check_room(store: &mut Reader, organization: &str, account: &Identity) -> Result<()> {
    let members = BTreeSet::from_iter(grants(store, organization)?.into_iter().map(|(grant, _)| grant.subject.id));
    let most = store.node.settings().manager.quotas.members;
    if members.len() >= most && !members.contains(&account.id) {
        return Err(quotas::exceeded("members", format_args!("An organization can have {most} members")));
    }
    Ok(())
}

fn qualified_by(store: &mut Reader, organization: &str) -> Result<Vec<Relationship>> {
    let mut all = Vec::new();
    let mut query = RelationshipQuery {
        kind: Some(GRANT.into()),
        qualifier: Some(organization.into()),
        limit: Some(1000),
        ..Default::default()
    };
    loop {
        let page = store.relationships(DEFAULT_REALM, &query)?;
        all.extend(page.items);
        query.cursor = page.next;
        if query.cursor.is_none() {
            return Ok(all);
        }
    }
}
