//! Outside identity providers. One can sign in as the accounts that are linked to it, so it takes an administrator.

use crate::db::{Page, Result};
use crate::federation::{Link, Provider, Registration};
use crate::identity::{Reader, Right, Writer};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, same_name};

pub(super) fn declare(operations: &mut Operations) {
    let path = "/realms/{realm}/providers/{name}";
    let nouns = ["an identity provider", "identity providers"];
    operations
        .collection(Providers, &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::Administer)));
}

#[derive(Clone, Copy)]
struct Providers;

impl Collection for Providers {
    type Item = Provider;
    type Query = ();

    fn list(self, call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Page<Provider>> {
        Provider::all(store.conn, call.realm()).map(Page::whole)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Provider> {
        Provider::existing(store, call.realm(), call.parameter("name"))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, mut new: Provider) -> Result<Provider> {
        call.confine(None, new.metadata.as_mut());
        new.add(store, call.realm())
    }

    fn replace(self, call: &AdmittedCall, store: &mut Writer, old: Provider, mut new: Provider) -> Result<Provider> {
        same_name(&old.name, &new.name)?;
        call.confine(old.metadata.as_ref(), new.metadata.as_mut());
        // Whoever decides what it signs with can be any account that is linked to it.
        if (&old.certificates, &old.metadata) != (&new.certificates, &new.metadata)
            && !call.rights.is_server_administrator()
        {
            for link in Link::all(store.conn, call.realm(), &old.name)? {
                store.identity(&link.account_id)?.map_or(Ok(()), |account| call.require_rights_of(store, &account))?;
            }
        }
        new.save(store, call.realm())
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: Provider) -> Result<()> {
        Provider::remove(store, call.realm(), &old.name)
    }
}
