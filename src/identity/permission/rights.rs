//! Rights over Palisade itself. They are ordinary permissions on two built-in resource types, and no name gives them.

use std::collections::BTreeSet;

use diesel::prelude::*;

use super::acl::Row;
use super::{Operation, Resource, ResourceType};
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db::tables::permissions;
use crate::db::{Error, Result};
use crate::identity::profile::Through;
use crate::identity::{Identity, Profile, Reader};

/// Its operations are rights over the partition in which they are granted.
const PARTITION: &str = "palisade";
/// Its one operation is every right over every partition, and the right to make and remove them.
const SERVER: &str = "palisade-server";

/// A right over one partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Right {
    /// All the others, and those that later releases add.
    Administer,
    View,
    ManageIdentities,
    ManagePermissions,
    ManageParties,
    ManageRealm,
    ViewAudit,
    Check,
    CancelTokens,
}

impl Right {
    pub(crate) const ALL: [Self; 9] = [
        Self::Administer,
        Self::View,
        Self::ManageIdentities,
        Self::ManagePermissions,
        Self::ManageParties,
        Self::ManageRealm,
        Self::ViewAudit,
        Self::Check,
        Self::CancelTokens,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Administer => "administer",
            Self::View => "view",
            Self::ManageIdentities => "manage-identities",
            Self::ManagePermissions => "manage-permissions",
            Self::ManageParties => "manage-parties",
            Self::ManageRealm => "manage-realm",
            Self::ViewAudit => "view-audit",
            Self::Check => "check",
            Self::CancelTokens => "cancel-tokens",
        }
    }
}

/// The rights that someone holds, or that something would give.
#[derive(Default)]
pub(crate) struct Rights {
    server: bool,
    /// Partition and operation.
    granted: BTreeSet<(String, String)>,
}

impl Rights {
    /// The resource and operation that make a server administrator.
    pub(crate) fn over_server() -> (Resource, &'static str) {
        (Resource::class(SERVER), Right::Administer.name())
    }

    /// What one permission gives.
    pub(crate) fn given_by(partition: &str, resource_type: &str, operation: &str) -> Self {
        let mut rights = Self::default();
        rights.add(partition, resource_type, operation);
        rights
    }

    /// Only those over one partition.
    pub(crate) fn within(mut self, partition: &str) -> Self {
        self.granted.retain(|(within, _)| within == partition);
        self.granted.extend(self.server.then(|| (partition.into(), Right::Administer.name().into())));
        Self { server: false, ..self }
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.server && self.granted.is_empty()
    }

    pub(crate) fn is_server_administrator(&self) -> bool {
        self.server
    }

    /// Whoever may change something in a partition may also see it.
    pub(crate) fn has(&self, partition: &str, right: Right) -> bool {
        use Right::{ManageIdentities, ManageParties, ManagePermissions, ManageRealm};
        let managing = [ManageIdentities, ManagePermissions, ManageParties, ManageRealm];
        self.holds(partition, right.name())
            || (right == Right::View && managing.iter().any(|other| self.holds(partition, other.name())))
    }

    pub(crate) fn require(&self, partition: &str, right: Right) -> Result<()> {
        if self.has(partition, right) {
            return Ok(());
        }
        Err(Error::Forbidden(format!("this needs the right {} in {}", right.name(), quoted(partition))))
    }

    /// Nobody hands out a right that they lack, or takes over an account that has one.
    pub(crate) fn require_all(&self, other: &Self) -> Result<()> {
        let has = |(partition, name): &(String, String)| {
            Right::ALL.iter().any(|right| right.name() == name && self.has(partition, *right))
        };
        if self.server || (!other.server && other.granted.iter().all(has)) {
            return Ok(());
        }
        Err(Error::Forbidden("this involves rights over Palisade that you do not hold yourself".into()))
    }

    fn holds(&self, partition: &str, operation: &str) -> bool {
        let gives = |name: &str| name == operation || name == Right::Administer.name();
        self.server || self.granted.iter().any(|(within, name)| within == partition && gives(name))
    }

    fn add(&mut self, partition: &str, resource_type: &str, operation: &str) {
        match resource_type {
            SERVER => self.server = true,
            PARTITION => drop(self.granted.insert((partition.to_owned(), operation.to_owned()))),
            _ => {}
        }
    }
}

impl Reader<'_> {
    /// The rights that an account holds now.
    pub(crate) fn rights(&mut self, profile: &Profile) -> Result<Rights> {
        let mut rights = Rights::default();
        for assignee in profile.assignees().iter().filter(|_| profile.active) {
            let own = permissions::table.filter(permissions::assignee_id.eq(&assignee.id));
            for row in own.filter(permissions::resource_type.eq_any([PARTITION, SERVER])).load::<Row>(self.conn)? {
                rights.add(&row.partition, &row.resource_type, &row.operation);
            }
        }
        Ok(rights)
    }

    /// The rights that come with being this account, being in this group or holding this role,
    /// counting those that a disabled link would give again, and those that its entry has in other realms.
    pub(crate) fn rights_behind(&mut self, identity: &Identity) -> Result<Rights> {
        // Whoever is the service account can put anyone into any group.
        let mut all = Rights { server: self.is_service_account(identity)?, ..Rights::default() };
        for one in self.same_entry_elsewhere(identity)?.into_iter().chain([identity.clone()]) {
            let profile = self.walk(one, Through::All)?;
            let rights = self.rights(&profile)?;
            all.server |= rights.server;
            all.granted.extend(rights.granted);
        }
        Ok(all)
    }
}

pub(super) fn built_in_type(name: &str) -> Option<ResourceType> {
    let rights: &[Right] = match name {
        PARTITION => &Right::ALL,
        SERVER => &[Right::Administer],
        _ => return None,
    };
    let operations = rights.iter().map(|right| Operation { class_operation: true, ..Operation::new(right.name()) });
    Some(ResourceType::new(name, operations.collect()))
}

pub(super) fn check_place(partition: &str, resource: &Resource) -> Result<()> {
    if resource.kind == SERVER && partition != DEFAULT_REALM {
        return Err(Error::Invalid(format!("{SERVER} is a resource of the realm {DEFAULT_REALM}")));
    }
    Ok(())
}
