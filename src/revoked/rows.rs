//! The rows of the list, and their copy in memory.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use diesel::connection::DefaultLoadingMode;
use diesel::prelude::*;

use super::Handle;
use crate::base::clock::Timestamp;
use crate::db::tables::revocations;
use crate::db::{Change, Connection, Error, Follower, Result};
use crate::identity::{IdentityManager, Writer};

/// The owner of a revocation that counts against nobody's share.
pub(super) const NOBODY: i64 = 0;

#[derive(Default)]
pub(super) struct RevokedHandles(RwLock<Held>);

#[derive(Default)]
struct Held {
    /// Each with its `keep_until` and its owner.
    by_handle: HashMap<Handle, (Timestamp, i64)>,
    count_by_owner: HashMap<i64, usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Row {
    /// A token's handle, or a sign-in's id.
    pub(super) handle: Handle,
    /// After this it could be neither used nor renewed anyway.
    pub(super) keep_until: Timestamp,
    /// A digest of whoever's share it counts against.
    pub(super) owner: i64,
}

impl Row {
    pub(super) fn is_stored(&self, conn: &mut Connection) -> Result<bool> {
        Ok(revocations::table.find(hex::encode(self.handle)).count().get_result::<i64>(conn)? > 0)
    }

    /// Stores it whatever the limits, unless it is there. What users ask for goes through a `Ledger`.
    pub(super) fn ensure(&self, store: &mut Writer) -> Result<()> {
        if self.is_stored(store.conn)? { Ok(()) } else { self.insert(store) }
    }

    pub(super) fn insert(&self, store: &mut Writer) -> Result<()> {
        let handle = hex::encode(self.handle);
        let row = (
            revocations::handle.eq(&handle),
            revocations::keep_until.eq(self.keep_until.micros()),
            revocations::owner.eq(self.owner),
        );
        diesel::insert_into(revocations::table).values(row).execute(store.conn)?;
        store.notify(Change::Revocation(handle));
        Ok(())
    }

    fn read((text, keep_until, owner): (String, i64, i64)) -> Option<Self> {
        let mut handle = Handle::default();
        hex::decode_to_slice(text, &mut handle).ok()?;
        Some(Self { handle, keep_until: Timestamp::from_micros(keep_until), owner })
    }
}

impl RevokedHandles {
    pub(super) fn contains(&self, handle: &Handle) -> bool {
        self.held().by_handle.contains_key(handle)
    }

    pub(super) fn count(&self) -> usize {
        self.held().by_handle.len()
    }

    pub(super) fn count_of(&self, owner: i64) -> usize {
        self.held().count_by_owner.get(&owner).copied().unwrap_or_default()
    }

    pub(super) fn remember(&self, rows: impl IntoIterator<Item = Row>) {
        let mut held = self.held_mut();
        for Row { handle, keep_until, owner } in rows {
            if held.by_handle.insert(handle, (keep_until, owner)).is_none() {
                *held.count_by_owner.entry(owner).or_default() += 1;
            }
        }
    }

    pub(super) fn purge(&self, manager: &IdentityManager, before: Timestamp) -> Result<()> {
        let ended = revocations::table.filter(revocations::keep_until.lt(before.micros()));
        manager.write("palisade", |store| Ok::<_, Error>(diesel::delete(ended).execute(store.conn)?))?;
        let Held { by_handle, count_by_owner } = &mut *self.held_mut();
        for (_, (_, owner)) in by_handle.extract_if(|_, (keep_until, _)| *keep_until < before) {
            count_by_owner.entry(owner).and_modify(|count| *count = count.saturating_sub(1));
        }
        count_by_owner.retain(|_, count| *count > 0);
        Ok(())
    }

    fn held(&self) -> RwLockReadGuard<'_, Held> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn held_mut(&self) -> RwLockWriteGuard<'_, Held> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Follower for RevokedHandles {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        match change {
            Change::Revocation(handle) => {
                let row = revocations::table.find(handle).first(conn).optional()?;
                self.remember(row.and_then(Row::read));
            }
            // One by one, since all rows would take several times the memory of the map.
            Change::Everything => {
                for row in revocations::table.load_iter::<_, DefaultLoadingMode>(conn)? {
                    self.remember(Row::read(row?));
                }
            }
            _ => {}
        }
        Ok(())
    }
}
