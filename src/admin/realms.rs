//! Partitions with their keys and audit logs, and custom types.

use actix_web::http::Method;

use crate::base::text::quoted;
use crate::db::{Error, Page, Result};
use crate::identity::{CustomType, Partition, Reader, Right, Writer};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, Query, route, same_name};

pub(super) fn declare(operations: &mut Operations) {
    let view = Need::Right(Right::View);
    let realms = Layout::new("/realms/{realm}", ["a partition", "partitions"], view, Need::Right(Right::ManageRealm));
    operations.collection(
        Partitions,
        &Layout { list: Need::SignedIn, create_and_remove: Need::ServerAdministrator, ..realms },
    );
    let types =
        Layout::new("/types/{name}", ["a custom type", "custom types"], Need::SignedIn, Need::ServerAdministrator);
    operations.collection(Types, &types);

    operations.read(route(Method::GET, "/realms/{realm}/keys", "List signing keys", view), |call, store, ()| {
        store.key_ring(call.realm())?.describe(store.now).map(Page::whole)
    });
    let audit = route(Method::GET, "/realms/{realm}/audit-events", "List audit events", Need::Right(Right::ViewAudit));
    operations.read(audit, |call, store, Query(query)| store.audit_events(call.realm(), &query));
}

#[derive(Clone, Copy)]
struct Partitions;

impl Collection for Partitions {
    type Item = Partition;
    type Query = ();

    fn list(self, call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Page<Partition>> {
        Ok(Page::whole(
            store.partitions()?.into_iter().filter(|partition| call.rights.has(&partition.name, Right::View)).collect(),
        ))
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Partition> {
        store.shared_partition(call.realm()).map(|partition| Partition::clone(&partition))
    }

    fn create(self, _: &AdmittedCall, store: &mut Writer, new: Partition) -> Result<Partition> {
        store.create_partition(new)
    }

    fn replace(self, call: &AdmittedCall, store: &mut Writer, old: Partition, new: Partition) -> Result<Partition> {
        same_name(&old.name, &new.name)?;
        // These are the operator's terms for the realm, not its own administrator's.
        if (new.issuer.is_some() && new.issuer != old.issuer)
            || (new.enabled, new.expires_at) != (old.enabled, old.expires_at)
        {
            call.require_server_administrator()?;
        }
        store.update_partition(new)
    }

    fn remove(self, _: &AdmittedCall, store: &mut Writer, old: Partition) -> Result<()> {
        store.remove_partition(&old.name)
    }
}

#[derive(Clone, Copy)]
struct Types;

impl Collection for Types {
    type Item = CustomType;
    type Query = ();

    fn list(self, _: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Page<CustomType>> {
        store.custom_types().map(Page::whole)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<CustomType> {
        let name = call.parameter("name");
        store.find_type(name)?.ok_or_else(|| Error::NotFound(format!("the type {}", quoted(name))))
    }

    fn create(self, _: &AdmittedCall, store: &mut Writer, new: CustomType) -> Result<CustomType> {
        if store.find_type(&new.name)?.is_some() {
            return Err(Error::Conflict(format!("the type {} exists already", quoted(&new.name))));
        }
        store.declare_type(CustomType { version: 0, ..new })
    }

    fn replace(self, _: &AdmittedCall, store: &mut Writer, old: CustomType, new: CustomType) -> Result<CustomType> {
        same_name(&old.name, &new.name).and_then(|()| store.declare_type(new))
    }

    fn remove(self, _: &AdmittedCall, store: &mut Writer, old: CustomType) -> Result<()> {
        store.remove_type(&old.name)
    }
}
