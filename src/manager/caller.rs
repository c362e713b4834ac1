//! Who is asking, and what they may do in which organization.

use std::collections::BTreeSet;

use super::Effects;
use super::error::{ManagerError, Result};
use super::model::Stamps;
use super::place::{Kind, Place};
use crate::base::config::DEFAULT_REALM;
use crate::identity::{Profile, Reader};

pub(super) const PERMISSIONS: [&str; 12] = [
    "orgView",
    "orgEdit",
    "orgAdmin",
    "planView",
    "planEdit",
    "planAdmin",
    "apiView",
    "apiEdit",
    "apiAdmin",
    "clientView",
    "clientEdit",
    "clientAdmin",
];

pub(super) struct ManagerCaller<'a> {
    pub(super) name: String,
    /// None for a command on this machine, or an account of another realm.
    pub(super) account_id: Option<String>,
    /// Of the whole server.
    pub(super) is_administrator: bool,
    /// Each an organization and a permission.
    pub(super) permissions: BTreeSet<(String, String)>,
    pub(super) effects: &'a Effects,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Level {
    View,
    Edit,
    Admin,
}

impl<'a> ManagerCaller<'a> {
    pub(super) fn local(name: &str, effects: &'a Effects) -> Self {
        Self { name: name.into(), account_id: None, is_administrator: true, permissions: BTreeSet::new(), effects }
    }

    /// The manager's accounts are those of the default realm.
    pub(super) fn of(profile: &Profile, is_administrator: bool, effects: &'a Effects) -> Result<Self> {
        let account_id = (profile.account.partition == DEFAULT_REALM).then(|| profile.account.id.clone());
        if account_id.is_none() && !is_administrator {
            return Err(ManagerError::forbidden("The API manager is for accounts of the default realm."));
        }
        let name = crate::identity::Reference::from(&profile.account).name_from(DEFAULT_REALM);
        Ok(Self { name, account_id, is_administrator, permissions: permissions_of(profile), effects })
    }

    /// For an administrator to do no more than an owner of the organization could.
    pub(super) fn as_member_of(&self, organization: &str) -> Self {
        let permissions = PERMISSIONS.iter().map(|name| (organization.to_owned(), (*name).to_owned())).collect();
        Self { is_administrator: false, permissions, ..Self::local(&self.name, self.effects) }
    }

    /// With no kind, it is about the organization itself. As in apiman, no level includes another.
    pub(super) fn may(&self, organization: &str, kind: Option<Kind>, level: Level) -> bool {
        let permission = || format!("{}{level:?}", kind.map_or("org", Kind::word));
        self.is_administrator || self.permissions.contains(&(organization.into(), permission()))
    }

    pub(super) fn may_at(&self, place: &Place, level: Level) -> bool {
        self.may(&place.organization, Some(place.kind), level)
    }

    /// It is checked before anything is looked up, so a stranger cannot tell what exists.
    pub(super) fn require(&self, organization: &str, kind: Option<Kind>, level: Level) -> Result<()> {
        self.may(organization, kind, level).then_some(()).ok_or_else(ManagerError::denied)
    }

    pub(super) fn require_at(&self, place: &Place, level: Level) -> Result<()> {
        self.require(&place.organization, Some(place.kind), level)
    }

    pub(super) fn check_privilege(&self, is_needed: bool) -> Result<()> {
        if is_needed && !self.is_administrator {
            return Err(ManagerError::forbidden(
                "Only an administrator may use the server's variables, databases, files or certificate, or pass on \
                 clients' keys, or a realm's tokens or roles.",
            ));
        }
        Ok(())
    }

    pub(super) fn require_administrator(&self) -> Result<()> {
        self.is_administrator.then_some(()).ok_or_else(ManagerError::denied)
    }

    pub(super) fn is_member(&self, organization: &str) -> bool {
        self.is_administrator || self.permissions.iter().any(|(its, _)| its == organization)
    }

    pub(super) fn stamps(&self, store: &Reader) -> Stamps {
        Stamps::new(&self.name, store.now)
    }
}

/// Only a grant that names the organization counts. A role alone can come from a directory or a provider.
pub(crate) fn permissions_of(profile: &Profile) -> BTreeSet<(String, String)> {
    let held = profile.roles.iter().filter(|held| profile.active && held.role.partition == DEFAULT_REALM);
    let pairs =
        held.flat_map(|held| held.permissions.iter().filter_map(|name| Some((held.qualifier.clone()?, name.clone()))));
    pairs.filter(|(_, name)| PERMISSIONS.contains(&name.as_str())).collect()
}
