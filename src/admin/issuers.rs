//! Trusted issuers. One decides who can have the realm's tokens, so changing it is for whoever manages the realm.

use crate::db::{Page, Result};
use crate::federation::{Registration, TrustedIssuer};
use crate::identity::{Reader, Right, Writer};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, same_name};

pub(super) fn declare(operations: &mut Operations) {
    let path = "/realms/{realm}/issuers/{name}";
    let nouns = ["a trusted issuer", "trusted issuers"];
    operations
        .collection(Issuers, &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::ManageRealm)));
}

#[derive(Clone, Copy)]
struct Issuers;

impl Collection for Issuers {
    type Item = TrustedIssuer;
    type Query = ();

    fn list(self, call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Page<TrustedIssuer>> {
        TrustedIssuer::all(store.conn, call.realm()).map(Page::whole)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<TrustedIssuer> {
        TrustedIssuer::existing(store, call.realm(), call.parameter("name"))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, new: TrustedIssuer) -> Result<TrustedIssuer> {
        new.add(store, call.realm())
    }

    fn replace(
        self,
        call: &AdmittedCall,
        store: &mut Writer,
        old: TrustedIssuer,
        new: TrustedIssuer,
    ) -> Result<TrustedIssuer> {
        same_name(&old.name, &new.name).and_then(|()| new.save(store, call.realm()))
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: TrustedIssuer) -> Result<()> {
        TrustedIssuer::remove(store, call.realm(), &old.name)
    }
}
