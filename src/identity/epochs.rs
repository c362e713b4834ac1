//! The counters by which tokens and sessions end for good. Each is sealed into them, and only ever goes up.
//!
//! They go up by random steps. After a restore, steps of one would come to the numbers of ended tokens again.

use diesel::prelude::*;

use super::{Partition, Reader, Writer};
use crate::db::tables::{identities, partitions};
use crate::db::{Change, Connection, Result};
use crate::keys::random;

/// A realm's counters.
#[derive(Clone, Copy, Default, Queryable)]
pub(crate) struct RealmEpochs {
    /// Part of the epoch of every subject of the realm.
    pub(crate) all: i64,
    /// Added for its guests.
    pub(crate) guests: i64,
}

impl RealmEpochs {
    pub(crate) fn load(conn: &mut Connection, realm: &str) -> Result<Self> {
        let row = partitions::table.find(realm).select((partitions::token_epoch, partitions::guest_epoch));
        Ok(row.first(conn).optional()?.unwrap_or_default())
    }
}

impl Reader<'_> {
    /// An account's tokens carry this number, and are valid only while it stays the same.
    pub(crate) fn token_epoch(&mut self, id: &str) -> Result<i64> {
        let row = identities::table.find(id).select((identities::token_epoch, identities::partition));
        let (own, realm): (i64, String) = match row.first(self.conn).optional()? {
            Some(stored) => stored,
            None => (0, self.identity(id)?.map(|entry| entry.partition).unwrap_or_default()),
        };
        let of_realm = RealmEpochs::load(self.conn, &realm)?.all;
        Ok(own.wrapping_add(of_realm).wrapping_add(self.outside_epoch(id)?))
    }
}

impl Writer<'_> {
    /// Makes every token that an account has invalid.
    pub fn end_tokens(&mut self, account_id: &str) -> Result<()> {
        let account = self.existing(account_id)?;
        self.advance_epoch(account_id)?;
        self.touch(&account)?;
        self.audit(&account.partition, "token.end-all", &account.name, "")
    }

    /// The same, unless its tokens of this epoch have ended already.
    pub(crate) fn end_tokens_of_epoch(&mut self, account_id: &str, token_epoch: i64) -> Result<()> {
        if self.identity(account_id)?.is_some() && self.token_epoch(account_id)? == token_epoch {
            self.end_tokens(account_id)?;
        }
        Ok(())
    }

    pub(super) fn advance_epoch(&mut self, id: &str) -> Result<()> {
        self.ensure_local_row(id)?;
        let next = identities::token_epoch.eq(identities::token_epoch + step(true)?);
        diesel::update(identities::table.find(id)).set(next).execute(self.conn)?;
        Ok(())
    }

    /// Ends all tokens and sessions of a realm.
    pub(crate) fn end_tokens_of_realm(&mut self, realm: &str) -> Result<()> {
        let next = partitions::token_epoch.eq(partitions::token_epoch + step(true)?);
        diesel::update(partitions::table.find(realm)).set(next).execute(self.conn)?;
        self.notify(Change::Partition(realm.into()));
        self.audit(realm, "token.end-all", realm, "")
    }

    /// Ends what a change to a realm takes away, so that undoing the change brings nothing back.
    pub(super) fn advance_realm_epochs(&mut self, old: &Partition, new: &Partition) -> Result<()> {
        let ends_all = !old.is_active(self.now) || !new.is_active(self.now) || old.issuer != new.issuer;
        let ends_guests = match (&old.guests, &new.guests) {
            (Some(old), Some(new)) => !new.allows_all_of(old),
            (old, _) => old.is_some(),
        };
        let next = (
            partitions::token_epoch.eq(partitions::token_epoch + step(ends_all)?),
            partitions::guest_epoch.eq(partitions::guest_epoch + step(ends_guests)?),
        );
        diesel::update(partitions::table.find(&new.name)).set(next).execute(self.conn)?;
        Ok(())
    }
}

/// How far a counter goes up: not at all unless something `ends`.
pub(crate) fn step(ends: bool) -> Result<i64> {
    let size = u32::from_be_bytes(random()?) >> 1;
    Ok(if ends { i64::from(size) + 1 } else { 0 })
}
