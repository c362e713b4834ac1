//! Accounts, as apiman shows them, and what each can reach.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Entity, Organization};
use super::place::Kind;
use super::store::Stored;
use super::{ManagerCaller, activity, invitations, views};
use crate::base::config::DEFAULT_REALM;
use crate::identity::{ACCOUNT, Identity, Reader, Writer};

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct UserFields {
    pub(super) username: String,
    pub(super) full_name: Option<String>,
    pub(super) email: Option<String>,
}

pub(super) fn find(store: &mut Reader, name: &str) -> Result<Identity> {
    store
        .find(DEFAULT_REALM, ACCOUNT, name)?
        .ok_or_else(|| ManagerError::new(404, 1001, "UserNotFound", format!("User not found: {name}")))
}

pub(super) fn full_name(account: &Identity) -> String {
    let parts: Vec<&str> = [&account.first_name, &account.last_name].into_iter().filter_map(Option::as_deref).collect();
    if parts.is_empty() { account.name.clone() } else { parts.join(" ") }
}

impl UserFields {
    pub(super) fn apply(&self, account: &mut Identity) {
        if let Some(name) = self.full_name.as_deref().map(str::trim).filter(|name| *name != full_name(account)) {
            let (first, last) = name.split_once(' ').unwrap_or((name, ""));
            account.first_name = Some(first.into());
            account.last_name = Some(last.into());
        }
        account.email = self.email.clone().or(account.email.take());
    }
}

/// Name and address go into tokens, where a party may take them as proof. So only an administrator changes them.
pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, name: &str, fields: &UserFields) -> Result<()> {
    caller.require_administrator()?;
    let mut account = find(store, name)?;
    fields.apply(&mut account);
    Ok(store.update(account).map(drop)?)
}

/// `part` is what follows the user in the path. With no `name`, it is about the caller.
pub(super) fn show(
    store: &mut Reader,
    caller: &ManagerCaller,
    name: Option<&str>,
    part: &str,
    page: (i64, i64),
) -> Result<Value> {
    let account = match (name, &caller.account_id) {
        (None, Some(id)) => Ok(store.existing(id)?),
        (name, _) => find(store, name.unwrap_or_default()),
    };
    if !account.as_ref().is_ok_and(|account| Some(&account.id) == caller.account_id.as_ref()) {
        caller.require_administrator()?;
    }
    let profile = store.profile(&account?.id)?;
    let account = &profile.account;
    let is_administrator = store.rights(&profile)?.is_server_administrator();
    // The lists hold what is the user's own, also for an administrator.
    let user = ManagerCaller::of(&profile, false, caller.effects)?;
    let permissions: Vec<Value> =
        user.permissions.iter().map(|(id, name)| json!({"name": name, "organizationId": id})).collect();
    let own = |kind: Option<Kind>, level: Option<Level>| {
        let ids: BTreeSet<&String> = user.permissions.iter().map(|(id, _)| id).collect();
        Vec::from_iter(ids.into_iter().filter(|id| level.is_none_or(|level| user.may(id, kind, level))))
    };
    let organizations = |store: &mut Reader, ids: Vec<&String>| {
        let found: Vec<_> = ids.into_iter().map(|id| Organization::find(store, id)).collect::<Result<_>>()?;
        Ok(found.iter().flatten().map(views::organization_summary).collect())
    };
    let entities = |store: &mut Reader, kind: Kind, level| {
        let mut all = Vec::new();
        for folder in own(Some(kind), Some(level)).into_iter().map(|id| kind.folder(id)) {
            let found = Entity::below(store, &folder)?;
            all.extend(views::entity_summaries(store, &folder, &found)?);
        }
        Ok(all.into())
    };
    let plain = json!({
        "username": account.name, "fullName": full_name(account), "email": account.email,
        "joinedOn": account.created_at, "admin": is_administrator,
    });
    match part {
        "" => Ok(plain),
        "info" => Ok(views::merged(plain, json!({"permissions": permissions}))),
        "permissions" => Ok(json!({"userId": account.name, "permissions": permissions})),
        "invitations" => {
            let ids = invitations::of(store, account)?;
            organizations(store, ids.iter().collect())
        }
        "activity" => activity::of_user(store, &user, page),
        "organizations" => organizations(store, own(None, None)),
        "planorgs" => organizations(store, own(Some(Kind::Plan), Some(Level::Edit))),
        "apiorgs" | "svcorgs" => organizations(store, own(Some(Kind::Api), Some(Level::Edit))),
        "clientorgs" | "apporgs" => organizations(store, own(Some(Kind::Client), Some(Level::Edit))),
        "apis" | "services" => entities(store, Kind::Api, Level::View),
        "viewable-clients" | "clients" | "applications" => entities(store, Kind::Client, Level::View),
        "editable-clients" => entities(store, Kind::Client, Level::Edit),
        _ => Err(super::routes::no_route()),
    }
}
