//! The roles that are held in organizations. They are roles of the default realm, marked by an attribute.

use serde::{Deserialize, Serialize};

use super::ManagerCaller;
use super::caller::PERMISSIONS;
use super::error::{ManagerError, Result};
use super::model::When;
use super::place::id_from;
use crate::base::config::DEFAULT_REALM;
use crate::identity::{Identity, IdentityQuery, ROLE, Reader, Writer};

/// An organization's owners can give only roles that have it, and not those that mean something elsewhere.
const MARK: &str = "organization-role";
const TITLE: &str = "title";
const DESCRIPTION: &str = "description";
const AUTO_GRANT: &str = "auto-grant";
const CREATED_BY: &str = "created-by";
const CREATED_ON: &str = "created-on";

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Role {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) description: Option<String>,
    /// Whoever creates an organization gets it there.
    pub(super) auto_grant: Option<bool>,
    pub(super) permissions: Option<Vec<String>>,
    created_by: String,
    created_on: When,
}

impl Role {
    pub(super) fn of(identity: &Identity) -> Option<Self> {
        let text = |name| Some(identity.attributes.get(name)?.first()?.to_string());
        text(MARK).filter(|_| identity.kind == ROLE && identity.partition == DEFAULT_REALM).map(|_| Self {
            id: identity.name.clone(),
            name: text(TITLE).unwrap_or(identity.name.clone()),
            description: text(DESCRIPTION),
            auto_grant: text(AUTO_GRANT).map(|it| it == "true"),
            permissions: Some(identity.permissions.clone()),
            created_by: text(CREATED_BY).unwrap_or_default(),
            created_on: When(text(CREATED_ON).and_then(|it| it.parse().ok()).unwrap_or(identity.created_at)),
        })
    }

    pub(super) fn all(store: &mut Reader) -> Result<Vec<Self>> {
        let query = IdentityQuery {
            attribute: Some(MARK.into()),
            value: Some("true".into()),
            limit: Some(1000),
            ..Default::default()
        };
        Ok(store.list(DEFAULT_REALM, ROLE, &query)?.items.iter().filter_map(Self::of).collect())
    }

    pub(super) fn find(store: &mut Reader, id: &str) -> Result<(Self, Identity)> {
        let found = store.find(DEFAULT_REALM, ROLE, id)?.and_then(|identity| Some((Self::of(&identity)?, identity)));
        found.ok_or_else(|| ManagerError::new(404, 2001, "RoleNotFound", format!("Role not found: {id}")))
    }

    /// Stores it as it is, in place of `old`.
    pub(super) fn save(&self, store: &mut Writer, old: Option<Identity>) -> Result<Self> {
        let mut identity = old.unwrap_or_else(|| Identity::role(&self.id));
        let current = |name: &String| name.replace("svc", "api").replace("app", "client");
        identity.permissions.retain(|name| !PERMISSIONS.contains(&name.as_str()));
        for name in self
            .permissions
            .iter()
            .flatten()
            .filter(|name| !identity.permissions.contains(name))
            .map(current)
            .collect::<Vec<_>>()
        {
            let known = PERMISSIONS.contains(&name.as_str()).then(|| identity.permissions.push(name));
            known.ok_or_else(|| {
                ManagerError::invalid(format!("permissions: each must be one of {}", PERMISSIONS.join(", ")))
            })?;
        }
        for (name, value) in [
            (MARK, Some("true".into())),
            (TITLE, Some(self.name.clone())),
            (DESCRIPTION, self.description.clone()),
            (AUTO_GRANT, self.auto_grant.map(|it| it.to_string())),
            (CREATED_BY, Some(self.created_by.clone())),
            (CREATED_ON, Some(self.created_on.0.to_string())),
        ] {
            identity.set_field(name, value.iter().filter(|it| !it.is_empty()).map(|it| it.as_str().into()).collect());
        }
        let stored =
            if identity.id.is_empty() { store.create(DEFAULT_REALM, identity)? } else { store.update(identity)? };
        Ok(Self::of(&stored).unwrap_or_default())
    }
}

pub(super) fn create(store: &mut Writer, caller: &ManagerCaller, role: Role) -> Result<Role> {
    caller.require_administrator()?;
    let id = id_from(&role.name)?;
    if store.find(DEFAULT_REALM, ROLE, &id)?.is_some() {
        return Err(ManagerError::exists(2002, "Role", "Role", &role.name));
    }
    Role { id, created_by: caller.name.clone(), created_on: caller.stamps(store).created_on, ..role }.save(store, None)
}

pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, id: &str, new: Role) -> Result<()> {
    caller.require_administrator()?;
    let (old, identity) = Role::find(store, id)?;
    let name = if new.name.is_empty() { old.name } else { new.name };
    let description = new.description.or(old.description);
    let auto_grant = new.auto_grant.or(old.auto_grant);
    Role { name, description, auto_grant, permissions: new.permissions.or(old.permissions), ..old }
        .save(store, Some(identity))
        .map(drop)
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, id: &str) -> Result<()> {
    caller.require_administrator()?;
    let (_, identity) = Role::find(store, id)?;
    Ok(store.remove(&identity.id)?)
}

/// A role that already has one of these names is left as it is.
pub(super) fn add_defaults(store: &mut Writer) -> Result<()> {
    for (name, description, prefixes) in [
        (
            "Organization Owner",
            "May do everything in the organization. Its creator has this role.",
            &["org", "plan", "api", "client"][..],
        ),
        ("API Developer", "Makes and publishes APIs and plans.", &["orgView", "plan", "api"]),
        ("Client App Developer", "Makes clients and their contracts.", &["orgView", "client"]),
    ] {
        let permissions = PERMISSIONS.into_iter().filter(|it| prefixes.iter().any(|prefix| it.starts_with(prefix)));
        let role = Role {
            id: id_from(name)?,
            name: name.into(),
            description: Some(description.into()),
            auto_grant: Some(prefixes.contains(&"org")),
            permissions: Some(permissions.map(Into::into).collect()),
            created_by: "palisade".into(),
            created_on: When(store.now.to_millis()),
        };
        if store.find(DEFAULT_REALM, ROLE, &role.id)?.is_none() {
            role.save(store, None)?;
        }
    }
    Ok(())
}
