//! Searching among what the caller may see.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::caller::Level;
use super::criteria::{Criteria, invalid};
use super::error::Result;
use super::model::{Entity, Organization, Version};
use super::place::Kind;
use super::roles::Role;
use super::store::{PUBLISHED, Stored};
use super::{ManagerCaller, users, views};
use crate::base::config::DEFAULT_REALM;
use crate::identity::{IdentityQuery, Reader, USER};

/// The fields of all but users.
const COMMON: [&str; 5] = ["id", "name", "description", "createdBy", "createdOn"];

/// `what` is the last part of the path.
pub(super) fn run(store: &mut Reader, caller: &ManagerCaller, what: &str, body: Value) -> Result<Value> {
    let criteria = Criteria::read(body, &fields_of(what, caller)?)?;
    let all = match what {
        "roles" => Role::all(store)?.iter().map(|role| json!(role)).collect(),
        "users" => accounts(store, caller, criteria.prefix_of("username"))?,
        _ => visible(store, caller, what)?,
    };
    let (page, total) = criteria.select(all);
    Ok(json!({"beans": page, "totalSize": total}))
}

/// A filter or an order tells of a field's value, so these are only fields that the caller may read.
fn fields_of(what: &str, caller: &ManagerCaller) -> Result<Vec<&'static str>> {
    let own: &[&str] = match what {
        "users" if caller.is_administrator => return Ok(vec!["username", "fullName", "email", "joinedOn"]),
        "users" => return Ok(vec!["username", "fullName"]),
        "roles" => &["autoGrant", "permissions"],
        "organizations" => &["modifiedBy", "modifiedOn", "numApis", "numClients", "numMembers"],
        _ => match Kind::of(what).ok_or_else(super::routes::no_route)? {
            Kind::Plan => &["organizationId", "organizationName"],
            Kind::Api => &["organizationId", "organizationName", "numPublished", "tags"],
            Kind::Client => &["organizationId", "organizationName", "numContracts"],
        },
    };
    Ok([&COMMON, own].concat())
}

/// It is for finding someone to make a member. There can be millions, so only the start of the name narrows it.
fn accounts(store: &mut Reader, caller: &ManagerCaller, prefix: Option<&str>) -> Result<Vec<Value>> {
    if !caller.permissions.iter().any(|(_, name)| name == "orgAdmin") {
        caller.require_administrator()?;
    }
    let most = store.node.settings().limits.searched_accounts;
    let query = IdentityQuery { name_prefix: prefix.map(str::to_owned), ..Default::default() };
    let found = store.list_up_to(DEFAULT_REALM, USER, &query, most)?;
    if found.next.is_some() {
        return Err(invalid(format!(
            "This would search over {most} users (limits.searched_accounts). Give the start of the username."
        )));
    }
    let views = found.items.iter().map(|account| {
        let names = json!({"username": account.name, "fullName": users::full_name(account)});
        match caller.is_administrator {
            true => views::merged(names, json!({"email": account.email, "joinedOn": account.created_at})),
            false => names,
        }
    });
    Ok(views.collect())
}

fn visible(store: &mut Reader, caller: &ManagerCaller, what: &str) -> Result<Vec<Value>> {
    let mut open = Version::with_target(store, PUBLISHED)?;
    open.retain(Version::is_discoverable);
    if what == "organizations" {
        let open: HashSet<&String> = open.iter().map(|api| &api.place.organization).collect();
        let all = Organization::below(store, "")?;
        return Ok(all
            .iter()
            .filter(|it| caller.is_member(&it.id) || open.contains(&it.id))
            .map(|it| views::merged(views::organization_summary(it), json!(it.stamps)))
            .collect());
    }
    let open: HashSet<String> = open.iter().map(|api| api.place.entity()).collect();
    let mut all = Entity::with_target(store, Kind::of(what).ok_or_else(super::routes::no_route)?.word())?;
    all.retain(|it| caller.may_at(&it.place, Level::View) || open.contains(&it.name()));
    views::entity_summaries(store, "", &all)
}
