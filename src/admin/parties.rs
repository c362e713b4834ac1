//! Relying parties. A path names one by its percent-encoded ID.

use serde::Deserialize;

use super::call::{Call, Need};
use super::collection::{Collection, Layout, same_name};
use super::operation::Operations;
use super::payload::Query;
use crate::db::{Page, Result};
use crate::federation::{Party, Registration};
use crate::identity::{Reader, Right, Writer};

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Paging {
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

pub(super) fn declare(operations: &mut Operations) {
    let (path, nouns) = ("/realms/{realm}/parties/{id}", ["a relying party", "relying parties"]);
    operations
        .collection(Parties, &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::ManageParties)));
}

#[derive(Clone, Copy)]
struct Parties;

impl Collection for Parties {
    type Item = Party;
    type Query = Query<Paging>;

    fn list(self, call: &Call, store: &mut Reader, Query(paging): Self::Query) -> Result<Page<Party>> {
        let mut page = Party::list(store.conn, call.realm(), paging.limit, paging.cursor.as_deref())?;
        page.items = page.items.into_iter().map(|party| party.with_current_names(store)).collect();
        Ok(page)
    }

    fn get(self, call: &Call, store: &mut Reader) -> Result<Party> {
        Ok(Party::existing(store, call.realm(), call.parameter("id"))?.with_current_names(store))
    }

    fn create(self, call: &Call, store: &mut Writer, mut new: Party) -> Result<Party> {
        confine_metadata(call, None, &mut new);
        new.add(store, call.realm())
    }

    fn replace(self, call: &Call, store: &mut Writer, old: Party, mut new: Party) -> Result<Party> {
        same_name(&old.id, &new.id)?;
        new.check_grants_are_clear(store, call.realm())?;
        confine_metadata(call, Some(&old), &mut new);
        Ok(new.save(store, call.realm())?.with_current_names(store))
    }

    fn remove(self, call: &Call, store: &mut Writer, old: Party) -> Result<()> {
        Party::remove(store, call.realm(), &old.id)
    }
}

fn confine_metadata(call: &Call, old: Option<&Party>, new: &mut Party) {
    let old = old.and_then(|party| party.sso.as_ref()?.metadata.as_ref());
    call.confine(old, new.sso.as_mut().and_then(|sso| sso.metadata.as_mut()));
}
