//! Organizations.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::json;

use super::activity::{self, About, changes, record};
use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Entity, Organization, Version};
use super::place::id_from;
use super::roles::Role;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, entities, members, quotas, users};
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db;
use crate::federation::{Provider, Registration};
use crate::gateway::{Api, Client};
use crate::identity::{GROUP, Reader, Writer, fold};

/// What can be said of an organization, a plan, an API or a client.
#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Naming {
    pub(super) name: String,
    #[serde(deserialize_with = "description")]
    pub(super) description: Option<String>,
}

/// Marks an organization that an administrator has created, or has taken over knowing its members.
#[derive(Serialize, Deserialize)]
struct Adoption {
    organization: String,
}

/// Searches read every description, and each change of one is kept.
fn description<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    let fits = text.as_ref().is_none_or(|text| text.len() <= 16 << 10);
    fits.then_some(text).ok_or_else(|| serde::de::Error::custom("a description may have 16 KiB"))
}

/// Its members see it, and so does anyone who can see one of its APIs.
pub(super) fn show(store: &mut Reader, caller: &ManagerCaller, id: &str) -> Result<Organization> {
    if !caller.is_member(id) && !Version::within(store, id)?.iter().any(Version::is_discoverable) {
        return Err(ManagerError::denied());
    }
    stored::organization(store, id)
}

pub(super) fn create(
    store: &mut Writer,
    caller: &ManagerCaller,
    Naming { name, description }: Naming,
) -> Result<Organization> {
    if store.node.settings().manager.only_administrators_create_organizations {
        caller.require_administrator()?;
    }
    let id = id_from(&name)?;
    if Organization::find(store, &id)?.is_some() || !caller.is_administrator && is_in_use(store, caller, &id)? {
        return Err(ManagerError::exists(3001, "Organization", "Organization", &name));
    }
    let organization =
        Organization { id: id.clone(), name: name.trim().into(), description, stamps: caller.stamps(store) };
    quotas::add_organization(store, caller, &id)?;
    organization.save(store)?;
    if caller.is_administrator {
        Adoption { organization: id.clone() }.save(store)?;
    }
    let roles: Vec<Role> = Role::all(store)?.into_iter().filter(|role| role.auto_grant == Some(true)).collect();
    if roles.is_empty() && !caller.is_administrator {
        return Err(ManagerError::forbidden(
            "No role has autoGrant, so only an administrator can create an organization.",
        ));
    }
    if let Some(account) = caller.account_id.as_ref().map(|account| store.existing(account)).transpose()? {
        roles.iter().try_for_each(|role| members::give(store, &account, &role.id, &id, false).map(drop))?;
    }
    record(store, caller, About::Organization(&id), "Create", None).map(|()| organization)
}

/// For a file that names an organization. Someone else may have taken the name first, and would get what the file puts
/// there: as a member, or by the drafts, contracts and keys that they have left. So the first file to meet it must list
/// its members, and keep all who have had a hand in it, unless it `takes_contents`.
pub(super) fn adopt(
    store: &mut Writer,
    caller: &ManagerCaller,
    organization: &Organization,
    listed: &BTreeMap<String, Vec<String>>,
    takes_contents: bool,
) -> Result<()> {
    let id = &organization.id;
    // One that was stored or imported without the mark has only its creator's name, which an account could have.
    let is_own = organization.stamps.created_by == caller.name
        && users::find(store, &caller.name).is_err_and(|failure| failure.status == 404);
    if is_own || Adoption::find(store, id)?.is_some() {
        return Ok(());
    }
    let roles_of = |name: &str| listed.iter().find(|(listed, _)| fold(listed) == fold(name)).map(|(_, roles)| roles);
    let creator = &organization.stamps.created_by;
    let holders = members::grants(store, id)?.into_iter().map(|(grant, _)| grant.subject);
    // Only an administrator can have given a role to a group.
    let mut people = BTreeSet::from_iter(holders.filter(|holder| holder.kind != GROUP).map(|holder| holder.name));
    let unlisted = Vec::from_iter(people.iter().filter(|name| roles_of(name).is_none()).map(|name| quoted(name)));
    if !unlisted.is_empty() {
        return Err(ManagerError::forbidden(format!(
            "{} has created the organization, and it has members that the file does not list: {}. If it is the one \
             that you mean, list each in members, with their roles or with none. Otherwise remove it first.",
            quoted(creator),
            unlisted.join(", "),
        )));
    }
    if !is_administrator(store, creator)? {
        people.insert(creator.clone());
    }
    let ousted = people.iter().find(|name| roles_of(name).is_none_or(Vec::is_empty));
    if let Some(ousted) = ousted.filter(|_| !takes_contents)
        && !Entity::within(store, id)?.is_empty()
    {
        return Err(ManagerError::forbidden(format!(
            "{} has had a hand in the organization and gets no role, but may have left drafts, contracts or keys in \
             it. Remove it first, or read what it holds and set insecure_adopt.",
            quoted(ousted),
        )));
    }
    Adoption { organization: id.clone() }.save(store)?;
    activity::audit(store, "Adopt", id)
}

pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, id: &str, description: Option<String>) -> Result<()> {
    caller.require(id, None, Level::Edit)?;
    let mut organization = stored::organization(store, id)?;
    if description.is_none() || description == organization.description {
        return Ok(());
    }
    let data = changes(vec![("description", json!(organization.description), json!(description))]);
    organization.description = description;
    organization.stamps.touch(&caller.name, store.now);
    organization.save(store).and_then(|()| record(store, caller, About::Organization(id), "Update", data))
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, id: &str) -> Result<()> {
    caller.require(id, None, Level::Admin)?;
    let organization = stored::organization(store, id)?;
    if Version::within(store, id)?.iter().any(Version::is_active) {
        return Err(ManagerError::still_active("The organization has published APIs or registered clients."));
    }
    Entity::within(store, id)?.iter().try_for_each(|entity| entities::discard(store, caller, entity))?;
    members::grants(store, id)?.iter().try_for_each(|(grant, _)| store.unrelate(&grant.id))?;
    quotas::remove_organization(store, id)?;
    Adoption { organization: id.into() }.remove(store)?;
    organization.remove(store).and_then(|()| activity::forget(store, About::Organization(id)))
}

/// What to tell an operator who lets in people from elsewhere, and may not know that each can publish an API.
pub(crate) fn warning_if_open(store: &mut Reader) -> db::Result<Option<String>> {
    let settings = &store.node.settings().manager;
    if settings.only_administrators_create_organizations || !settings.allowed_hosts.is_empty() {
        return Ok(None);
    }
    let source = if !store.directory_configs(DEFAULT_REALM)?.is_empty() {
        "a directory"
    } else if !Provider::all(store.conn, DEFAULT_REALM)?.is_empty() {
        "a sign-in provider"
    } else {
        return Ok(None);
    };
    Ok(Some(format!(
        "the realm {DEFAULT_REALM} has {source}, and any account from there can create an organization and publish an \
         API with a backend at any host. Set manager.only_administrators_create_organizations or manager.allowed_hosts"
    )))
}

fn is_administrator(store: &mut Reader, login: &str) -> Result<bool> {
    match users::find(store, login) {
        Ok(account) => Ok(store.rights_behind(&account)?.is_server_administrator()),
        Err(failure) if failure.status == 404 => Ok(false),
        Err(failure) => Err(failure),
    }
}

/// Whether the name has a meaning already, which whoever creates the organization would take over.
fn is_in_use(store: &mut Reader, caller: &ManagerCaller, id: &str) -> Result<bool> {
    if store.node.settings().manager.trusts(id) {
        return Ok(true);
    }
    // With no prefix, its paths would be those of `/gateway/{organization}/{id}`.
    if id == "gateway" && store.node.settings().gateway.prefix.is_empty() {
        return Ok(true);
    }
    let names = [Api::names(store)?, Client::names(store)?];
    if names.iter().flatten().any(|name| name.split('/').next() == Some(id)) {
        return Ok(true);
    }
    Ok(!caller.is_member(id) && members::has_any(store, id)?)
}

impl Stored for Adoption {
    const KIND: &'static str = "adoption";

    fn name(&self) -> String {
        self.organization.clone()
    }
}

#[cfg(test)]
mod tests {
    use crate::identity::tests::Fixture;

    #[test]
    fn an_open_manager_in_a_realm_with_a_directory_is_warned_of() {
        let warning = Fixture::openldap().manager.read(super::warning_if_open).unwrap();
        assert!(warning.unwrap().contains("has a directory"));
    }
}
