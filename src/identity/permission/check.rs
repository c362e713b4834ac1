//! Deciding whether an account may do something, and saying which grant decided it.

use diesel::prelude::*;
use serde::Serialize;

use super::acl::Row;
use super::resource::EVERY_INSTANCE;
use super::{Permission, Resource};
use crate::db::Result;
use crate::db::tables::permissions;
use crate::identity::{HeldRole, Profile, Reader};

/// The answer to a check.
#[derive(Clone, Debug, Default, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Decision {
    /// Whether the account may.
    pub allowed: bool,
    /// The entry that allows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub permission: Option<Permission>,
    /// The role that allows it, and the grant by which the account holds that role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<HeldRole>,
}

/// Something that an account may do.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct HeldPermission {
    /// The partition of the resource, or of the role that names the permission.
    pub partition: String,
    /// An operation on `resource`, or a role's named permission.
    pub operation: String,
    /// Absent for a named permission.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<Resource>,
    /// What a named permission is limited to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qualifier: Option<String>,
    /// The account, group or role that it was given to.
    pub through: crate::identity::Reference,
}

/// Such as `app_edit[Acme]`, or `READ on Country de`.
impl std::fmt::Display for HeldPermission {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.resource, &self.qualifier) {
            (Some(resource), _) => write!(f, "{} on {resource}", self.operation),
            (None, Some(qualifier)) => write!(f, "{}[{qualifier}]", self.operation),
            (None, None) => f.write_str(&self.operation),
        }
    }
}

impl Profile {
    /// Whether a role of `partition` gives the account a named permission, such as `app_edit` for `Acme`.
    ///
    /// A role that is held without a qualifier gives its permissions for every qualifier. For a group role,
    /// the qualifier is the path of its group or of one below it.
    pub fn check_named(&self, partition: &str, permission: &str, qualifier: Option<&str>) -> Decision {
        let gives = |held: &&HeldRole| {
            held.role.partition == partition
                && held.permissions.iter().any(|name| name == permission)
                && held.covers(qualifier)
        };
        let role = self.roles.iter().filter(|_| self.active).find(gives).cloned();
        Decision { allowed: role.is_some(), permission: None, role }
    }
}

impl Reader<'_> {
    /// Whether the account may do `operation` on a resource of `partition`. For a batch, reuse the profile.
    pub fn check(
        &mut self,
        profile: &Profile,
        partition: &str,
        resource: &Resource,
        operation: &str,
    ) -> Result<Decision> {
        let target = resource.target()?;
        if !profile.active || !self.find_partition(partition)?.is_some_and(|found| found.is_active(self.now)) {
            return Ok(Decision::default());
        }
        let targets = [Some(target.as_str()), resource.id.as_ref().map(|_| EVERY_INSTANCE)];
        for assignee in profile.assignees() {
            for target in targets.into_iter().flatten() {
                if let Some(row) = self.entry(&assignee.id, partition, &resource.kind, target, operation)? {
                    let role = profile.roles.iter().find(|held| held.role == assignee && held.covers(None)).cloned();
                    return Ok(Decision { allowed: true, permission: Some(row.held_by(assignee)), role });
                }
            }
        }
        Ok(Decision::default())
    }

    /// All that the account may do, in every partition, for a user interface to show or hide its parts.
    pub fn held_permissions(&mut self, profile: &Profile) -> Result<Vec<HeldPermission>> {
        let mut all = Vec::new();
        if !profile.active {
            return Ok(all);
        }
        for held in &profile.roles {
            all.extend(held.permissions.iter().map(|name| HeldPermission {
                partition: held.role.partition.clone(),
                operation: name.clone(),
                resource: None,
                qualifier: held.limit_from(&held.role.partition),
                through: held.role.clone(),
            }));
        }
        for assignee in profile.assignees() {
            for row in permissions::table.filter(permissions::assignee_id.eq(&assignee.id)).load::<Row>(self.conn)? {
                let Permission { partition, assignee, resource, operation, .. } = row.held_by(assignee.clone());
                if self.shared_partition(&partition)?.is_active(self.now) {
                    all.push(HeldPermission {
                        partition,
                        operation,
                        resource: Some(resource),
                        qualifier: None,
                        through: assignee,
                    });
                }
            }
        }
        let key = |held: &HeldPermission| (held.partition.clone(), held.to_string(), held.through.id.clone());
        all.sort_by_cached_key(key);
        all.dedup_by_key(|held| key(held));
        Ok(all)
    }
}
