//! Resource types, permissions, and checks.

use actix_web::http::Method;
use serde::Deserialize;
use utoipa::ToSchema;

use super::accounts::account;
use crate::base::text::quoted;
use crate::db::{Error, Page, Result};
use crate::identity::{
    ACCOUNT, Decision, Permission, Profile, Reader, Reference, Resource, ResourceType, Right, Rights, Writer,
};
use crate::rest::{
    AdmittedCall, Collection, Created, Json, Layout, Need, Operations, Query, route, same_name, unchanged,
};

/// Operations to allow, by name, by mask or both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPermissions {
    assignee: Reference,
    resource: Resource,
    #[serde(default)]
    operations: Vec<String>,
    /// A sum of the masks that the resource type declares.
    mask: Option<u64>,
}

/// May an account do this?
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Check {
    /// The caller, if none is given. Asking about another needs the right `check`.
    account: Option<Reference>,
    /// An operation on `resource` or, without one, a role's named permission.
    operation: String,
    resource: Option<Resource>,
    /// What a named permission is asked for.
    qualifier: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Checks {
    /// They are answered in order.
    checks: Vec<Check>,
}

pub(super) fn declare(operations: &mut Operations) {
    let view = Need::Right(Right::View);
    let manage = Need::Right(Right::ManagePermissions);
    let types =
        Layout::new("/realms/{realm}/resource-types/{name}", ["a resource type", "resource types"], view, manage);
    operations.collection(ResourceTypes, &types);

    let path = "/realms/{realm}/permissions";
    operations.read(route(Method::GET, path, "List permissions", view), |call, store, Query(query)| {
        store.permissions(call.realm(), &query)?.try_map(|found| Ok(redacted(call, found)))
    });
    operations.write(route(Method::POST, path, "Grant permissions", manage), grant);
    let one = "/realms/{realm}/permissions/{id}";
    operations
        .read(route(Method::GET, one, "Read a permission", view), |call, store, ()| permission(call, store).map(Json));
    operations.write(route(Method::DELETE, one, "Revoke a permission", manage), |call, store, ()| {
        let found = unchanged(call, permission(call, store)?)?;
        call.rights.require_all(&Rights::given_by(call.realm(), &found.resource.kind, &found.operation))?;
        store.revoke(call.realm(), &found.id)
    });

    operations.read(
        route(Method::POST, "/realms/{realm}/check", "Check a permission", Need::SignedIn),
        |call, store, Json(check)| decide(call, store, &check, &mut None).map(Json),
    );
    operations
        .read(route(Method::POST, "/realms/{realm}/checks", "Check several permissions", Need::SignedIn), decide_all);
    operations.read(
        route(Method::GET, "/realms/{realm}/me/permissions", "List my permissions", Need::SignedIn),
        |call, store, ()| store.held_permissions(&call.profile).map(Page::whole),
    );
    let of_account =
        route(Method::GET, "/realms/{realm}/accounts/{id}/permissions", "List an account's permissions", view);
    operations.read(of_account, |call, store, ()| {
        let profile = account(call, store).and_then(|account| store.profile(&account.id))?;
        let mut held = store.held_permissions(&profile)?;
        held.retain(|held| call.sees(&held.partition));
        held.iter_mut().for_each(|held| call.redact(&mut held.through));
        Ok(Page::whole(held))
    });
}

fn grant(
    call: &AdmittedCall,
    store: &mut Writer,
    Json(new): Json<NewPermissions>,
) -> Result<Created<Page<Permission>>> {
    let assignee = call.reach(store, &new.assignee, Right::View)?;
    let granted =
        store.operations(call.realm(), &new.resource, &new.operations, new.mask)?.into_iter().map(|operation| {
            // Granted first, so that an unknown operation is called that. A refusal undoes it.
            let granted = store.permit(call.realm(), Permission::new(&assignee, new.resource.clone(), &operation))?;
            call.rights.require_all(&Rights::given_by(call.realm(), &new.resource.kind, &operation)).map(|()| granted)
        });
    granted.collect::<Result<_>>().map(|granted| Created(Page::whole(granted)))
}

fn permission(call: &AdmittedCall, store: &mut Reader) -> Result<Permission> {
    store.permission(call.realm(), call.parameter("id")).map(|found| redacted(call, found))
}

fn redacted(call: &AdmittedCall, mut permission: Permission) -> Permission {
    call.redact(&mut permission.assignee);
    permission
}

fn decide_all(
    call: &AdmittedCall,
    store: &mut Reader,
    Json(Checks { checks }): Json<Checks>,
) -> Result<Page<Decision>> {
    let most = store.node.settings().limits.batch;
    if checks.len() > most {
        return Err(Error::Invalid(format!("the batch passes the limit of {most} checks (limits.batch)")));
    }
    let mut last = None;
    checks.iter().map(|check| decide(call, store, check, &mut last)).collect::<Result<_>>().map(Page::whole)
}

/// `last` keeps the profile of the account that was last asked about, for the next check of a batch.
fn decide(call: &AdmittedCall, store: &mut Reader, check: &Check, last: &mut Option<Profile>) -> Result<Decision> {
    let profile = match &check.account {
        None => &call.profile,
        Some(reference) => {
            call.rights.require(call.realm(), Right::Check)?;
            let kind = if reference.kind.is_empty() { ACCOUNT } else { &reference.kind };
            let account = call.reach(store, &Reference { kind: kind.into(), ..reference.clone() }, Right::Check)?;
            let known = last.take().filter(|known| known.account.id == account.id);
            last.insert(known.map_or_else(|| store.profile(&account.id), Ok)?)
        }
    };
    let mut decision = match (&check.resource, &check.qualifier) {
        (Some(_), Some(_)) => return Err(Error::Invalid("a check has a resource or a qualifier, not both".into())),
        (Some(resource), None) => store.check(profile, call.realm(), resource, &check.operation)?,
        (None, qualifier) => profile.check_named(call.realm(), &check.operation, qualifier.as_deref()),
    };
    if check.account.is_some() {
        decision.permission = decision.permission.map(|permission| redacted(call, permission));
        decision.role = decision.role.filter(|held| call.sees(&held.role.partition));
        decision
            .role
            .iter_mut()
            .flat_map(|held| held.in_group.iter_mut().chain([&mut held.granted_to]))
            .for_each(|end| call.redact(end));
    }
    Ok(decision)
}

#[derive(Clone, Copy)]
struct ResourceTypes;

impl Collection for ResourceTypes {
    type Item = ResourceType;
    type Query = ();

    fn list(self, call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Page<ResourceType>> {
        store.resource_types(call.realm()).map(Page::whole)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<ResourceType> {
        store.resource_type(call.realm(), call.parameter("name"))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, new: ResourceType) -> Result<ResourceType> {
        if store.find_resource_type(call.realm(), &new.name)?.is_some() {
            return Err(Error::Conflict(format!("the resource type {} exists already", quoted(&new.name))));
        }
        store.declare_resource_type(call.realm(), ResourceType { version: 0, ..new })
    }

    fn replace(
        self,
        call: &AdmittedCall,
        store: &mut Writer,
        old: ResourceType,
        new: ResourceType,
    ) -> Result<ResourceType> {
        same_name(&old.name, &new.name).and_then(|()| store.declare_resource_type(call.realm(), new))
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: ResourceType) -> Result<()> {
        store.remove_resource_type(call.realm(), &old.name)
    }
}
