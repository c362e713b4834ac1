//! Permissions: access control lists, the named permissions of roles, and rights over Palisade itself.

mod acl;
mod check;
mod resource;
mod rights;

pub use acl::{Permission, PermissionQuery};
pub use check::{Decision, HeldPermission};
pub use resource::{Operation, PermissionHandler, Resource, ResourceType};
pub(crate) use rights::{Right, Rights};
