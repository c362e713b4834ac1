//! Granting, revoking and listing the entries of access control lists.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::resource::check_short;
use super::{Resource, rights};
use crate::base::text::quoted;
use crate::db::tables::permissions;
use crate::db::{Backend, Error, Page, Result, decode_cursor, page_size, searchable};
use crate::identity::{Reader, Reference, Writer, check_name};
use crate::keys::random_id;

/// Allows one operation on a resource to an account, to the members of a group, or to the holders of a role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Permission {
    /// Set by the store.
    pub id: String,
    /// The partition that the resource belongs to. Set by the store.
    pub partition: String,
    /// Who is allowed. They may be in another partition.
    pub assignee: Reference,
    /// On what.
    pub resource: Resource,
    /// To do what.
    pub operation: String,
}

/// Which permissions to list. All given conditions must hold.
#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PermissionQuery {
    /// The id of the assignee.
    pub assignee: Option<String>,
    /// The resource's class.
    pub resource_type: Option<String>,
    /// The resource's id.
    pub resource_id: Option<String>,
    /// The operation.
    pub operation: Option<String>,
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

#[derive(Queryable)]
pub(super) struct Row {
    id: String,
    pub(super) partition: String,
    assignee_id: String,
    pub(super) resource_type: String,
    target: String,
    pub(super) operation: String,
}

impl Permission {
    /// A permission that is not yet stored.
    pub fn new(assignee: impl Into<Reference>, resource: Resource, operation: &str) -> Self {
        Self {
            id: String::new(),
            partition: String::new(),
            assignee: assignee.into(),
            resource,
            operation: operation.into(),
        }
    }
}

impl Row {
    pub(super) fn held_by(self, assignee: Reference) -> Permission {
        let resource = Resource::from_target(self.resource_type, &self.target);
        Permission { id: self.id, partition: self.partition, assignee, resource, operation: self.operation }
    }
}

impl Reader<'_> {
    /// Lists the permissions on a partition's resources.
    pub fn permissions(&mut self, partition: &str, query: &PermissionQuery) -> Result<Page<Permission>> {
        use permissions::dsl::{assignee_id, id, operation, resource_type, target};
        self.shared_partition(partition)?;
        let size = page_size(query.limit)?;
        let after: String = decode_cursor(query.cursor.as_deref())?.unwrap_or_default();
        let mut select = permissions::table
            .filter(permissions::partition.eq(partition))
            .filter(id.gt(after))
            .into_boxed::<Backend>();
        if let Some(assignee) = &query.assignee {
            select = select.filter(assignee_id.eq(searchable(assignee)));
        }
        if let Some(kind) = &query.resource_type {
            select = select.filter(resource_type.eq(searchable(kind)));
        }
        if let Some(instance) = &query.resource_id {
            select = select.filter(target.eq(Resource::instance("", instance).target()?));
        }
        if let Some(name) = &query.operation {
            select = select.filter(operation.eq(searchable(name)));
        }
        let rows: Vec<Row> = select.order(id).limit(size as i64 + 1).load(self.conn)?;
        Page::cut(rows, size, |row| row.id.clone())?.try_map(|row| self.with_assignee(row))
    }

    pub(crate) fn permission(&mut self, partition: &str, id: &str) -> Result<Permission> {
        let row = permissions::table.find(searchable(id)).filter(permissions::partition.eq(searchable(partition)));
        let row = row
            .first(self.conn)
            .optional()?
            .ok_or_else(|| Error::NotFound(format!("the permission {}", quoted(id))))?;
        self.with_assignee(row)
    }

    /// The stored permission that has the same assignee, resource and operation.
    pub(crate) fn find_permission(&mut self, partition: &str, wanted: &Permission) -> Result<Option<Permission>> {
        let assignee = self.resolve(&wanted.assignee)?;
        let row =
            self.entry(&assignee.id, partition, &wanted.resource.kind, &wanted.resource.target()?, &wanted.operation)?;
        Ok(row.map(|row| row.held_by(Reference::from(&assignee))))
    }

    pub(super) fn entry(
        &mut self,
        assignee: &str,
        within: &str,
        kind: &str,
        on: &str,
        name: &str,
    ) -> Result<Option<Row>> {
        use crate::db::tables::permissions::dsl::*;
        let rows = permissions
            .filter(assignee_id.eq(assignee))
            .filter(resource_type.eq(searchable(kind)))
            .filter(target.eq(on));
        Ok(rows.filter(operation.eq(searchable(name))).filter(partition.eq(within)).first(self.conn).optional()?)
    }

    fn with_assignee(&mut self, row: Row) -> Result<Permission> {
        let assignee = Reference::from(&self.attached(&row.assignee_id)?);
        Ok(row.held_by(assignee))
    }
}

impl Writer<'_> {
    /// Stores a permission on a resource of `partition`. If the same one is there already, that one is returned.
    pub fn permit(&mut self, partition: &str, mut permission: Permission) -> Result<Permission> {
        self.shared_partition(partition)?;
        let Permission { resource, operation, .. } = &permission;
        check_short("resource type", &resource.kind)?;
        check_short("operation", operation)?;
        resource.id.iter().try_for_each(|id| check_name("resource id", id))?;
        rights::check_place(partition, resource)?;
        let target = resource.target()?;
        if let Some(declared) = self.find_resource_type(partition, &resource.kind)? {
            declared.admit(operation, &target)?;
        }
        if let Some(existing) = self.find_permission(partition, &permission)? {
            return Ok(existing);
        }

        permission.assignee = Reference::from(&self.resolve(&permission.assignee)?);
        self.ensure_local_row(&permission.assignee.id)?;
        permission.id = random_id()?;
        permission.partition = partition.to_owned();
        let row = (
            (permissions::id.eq(&permission.id), permissions::partition.eq(partition)),
            permissions::assignee_id.eq(&permission.assignee.id),
            (permissions::resource_type.eq(&permission.resource.kind), permissions::target.eq(target)),
            permissions::operation.eq(&permission.operation),
        );
        diesel::insert_into(permissions::table).values(row).execute(self.conn)?;
        self.permission_changed(&permission, "permission.grant")?;
        Ok(permission)
    }

    /// Removes a permission by id.
    pub fn revoke(&mut self, partition: &str, id: &str) -> Result<()> {
        let permission = self.permission(partition, id)?;
        diesel::delete(permissions::table.find(id)).execute(self.conn)?;
        self.permission_changed(&permission, "permission.revoke")
    }

    fn permission_changed(&mut self, permission: &Permission, action: &str) -> Result<()> {
        let Permission { partition, assignee, resource, operation, .. } = permission;
        self.audit(partition, action, &assignee.name_in_log(partition), &format!("{operation} on {resource}"))
    }
}
