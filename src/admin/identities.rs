//! Users, agents, roles, groups and identities of custom types. A path names one by its id or its name.

use crate::db::{Error, Page, Result};
use crate::identity::{
    AGENT, GROUP, Identity, IdentityQuery, ROLE, Reader, Right, USER, Writer, ancestors, group_path,
};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, Query};

pub(super) fn declare(operations: &mut Operations) {
    for (kind, path, nouns) in [
        (Some(USER), "/realms/{realm}/users/{id}", ["a user", "users"]),
        (Some(AGENT), "/realms/{realm}/agents/{id}", ["an agent", "agents"]),
        (Some(ROLE), "/realms/{realm}/roles/{id}", ["a role", "roles"]),
        (Some(GROUP), "/realms/{realm}/groups/{id}", ["a group", "groups"]),
        (None, "/realms/{realm}/identities/{type}/{id}", ["an identity of any type", "identities of any type"]),
    ] {
        operations.collection(
            Identities(kind),
            &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::ManageIdentities)),
        );
    }
}

/// Those of one type, or else of the type in the path.
#[derive(Clone, Copy)]
struct Identities(Option<&'static str>);

impl Identities {
    fn kind<'c>(self, call: &AdmittedCall<'c>) -> &'c str {
        self.0.unwrap_or_else(|| call.parameter("type"))
    }
}

impl Collection for Identities {
    type Item = Identity;
    type Query = Query<IdentityQuery>;

    fn list(self, call: &AdmittedCall, store: &mut Reader, Query(query): Self::Query) -> Result<Page<Identity>> {
        store.list(call.realm(), self.kind(call), &query)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Identity> {
        store.by_id_or_name(call.realm(), self.kind(call), call.parameter("id"))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, new: Identity) -> Result<Identity> {
        let kind = self.kind(call);
        if !["", kind].contains(&new.kind.as_str()) {
            return Err(Error::Invalid("the type in the body must be the one of the path".into()));
        }
        store.create(call.realm(), Identity { kind: kind.into(), ..new })
    }

    fn replace(self, call: &AdmittedCall, store: &mut Writer, old: Identity, new: Identity) -> Result<Identity> {
        call.require_rights_of(store, &old)?;
        // A group that moves gives its members all that its new parent has.
        if let Some(parent) = ancestors(&group_path(&new.name)).next().filter(|_| old.kind == GROUP)
            && let Some(parent) = store.find(call.realm(), GROUP, parent)?
        {
            call.require_rights_of(store, &parent)?;
        }
        store.update(Identity { id: old.id, ..new })
    }

    fn patched(self, store: &mut Writer, item: Identity, patch: &serde_json::Value) -> Result<Identity> {
        if patch.get("enabled").is_some_and(|enabled| enabled == false) {
            store.keep_disabled(&item.id)
        } else {
            Ok(item)
        }
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: Identity) -> Result<()> {
        call.require_rights_of(store, &old)?;
        store.remove(&old.id)
    }
}
