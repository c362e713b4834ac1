//! Relying parties. A path names one by its percent-encoded ID.

use crate::db::{Page, Result};
use crate::federation::{Party, Registration};
use crate::identity::{Reader, Right, Writer};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, Paging, Query, same_name};

pub(super) fn declare(operations: &mut Operations) {
    let path = "/realms/{realm}/parties/{id}";
    let nouns = ["a relying party", "relying parties"];
    operations
        .collection(Parties, &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::ManageParties)));
}

#[derive(Clone, Copy)]
struct Parties;

impl Collection for Parties {
    type Item = Party;
    type Query = Query<Paging>;

    fn list(self, call: &AdmittedCall, store: &mut Reader, Query(paging): Self::Query) -> Result<Page<Party>> {
        let mut page = Party::list(store.conn, call.realm(), paging.limit, paging.cursor.as_deref())?;
        page.items = page.items.into_iter().map(|party| party.for_display(store)).collect();
        Ok(page)
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Party> {
        Ok(Party::existing(store, call.realm(), call.parameter("id"))?.for_display(store))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, mut new: Party) -> Result<Party> {
        confine_metadata(call, None, &mut new);
        new.add(store, call.realm())
    }

    fn replace(self, call: &AdmittedCall, store: &mut Writer, old: Party, mut new: Party) -> Result<Party> {
        same_name(&old.id, &new.id)?;
        new.check_grants_are_clear(store, call.realm())?;
        confine_metadata(call, Some(&old), &mut new);
        Ok(new.save(store, call.realm())?.for_display(store))
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: Party) -> Result<()> {
        Party::remove(store, call.realm(), &old.id)
    }
}

fn confine_metadata(call: &AdmittedCall, old: Option<&Party>, new: &mut Party) {
    let old = old.and_then(|party| party.sso.as_ref()?.metadata.as_ref());
    call.confine(old, new.sso.as_mut().and_then(|sso| sso.metadata.as_mut()));
}
