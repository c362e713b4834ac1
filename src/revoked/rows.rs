//! The rows of the list, and their copy in memory.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use diesel::connection::DefaultLoadingMode;
use diesel::dsl::Eq;
use diesel::prelude::*;

use super::Handle;
use crate::base::clock::Timestamp;
use crate::db::tables::revocations;
use crate::db::{Change, Connection, Follower, Result};
use crate::identity::Writer;
use crate::node::Node;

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

type Columns = (Eq<revocations::handle, String>, Eq<revocations::keep_until, i64>, Eq<revocations::owner, i64>);

impl Row {
    pub(super) fn is_stored(&self, conn: &mut Connection) -> Result<bool> {
        Ok(revocations::table.find(hex::encode(self.handle)).count().get_result::<i64>(conn)? > 0)
    }

    /// Stores it whatever the limits, unless it is there. What users ask for goes through a `Ledger`.
    pub(super) fn ensure(&self, store: &mut Writer) -> Result<()> {
        if self.insert(store.conn)? {
            store.notify(self.change());
        }
        Ok(())
    }

    /// False if it is there. Of two transactions that insert it, the primary key lets one win.
    pub(super) fn insert(&self, conn: &mut Connection) -> Result<bool> {
        let insert = diesel::insert_into(revocations::table).values(self.columns()).on_conflict_do_nothing();
        let inserted = match conn {
            Connection::Postgres(conn) => insert.execute(conn)?,
            Connection::Sqlite(conn) => insert.execute(conn)?,
        };
        Ok(inserted == 1)
    }

    /// The same for several, and returns the handles that are new. In their order, so that two cannot deadlock.
    pub(super) fn insert_all(conn: &mut Connection, rows: &BTreeMap<Handle, Self>) -> Result<HashSet<Handle>> {
        let mut added = HashSet::new();
        let Connection::Postgres(postgres) = conn else {
            for row in rows.values() {
                added.extend(row.insert(conn)?.then_some(row.handle));
            }
            return Ok(added);
        };
        let insert = diesel::insert_into(revocations::table).values(Vec::from_iter(rows.values().map(Self::columns)));
        let stored = insert.on_conflict_do_nothing().get_results(postgres)?;
        Ok(stored.into_iter().filter_map(Self::read).map(|row| row.handle).collect())
    }

    pub(super) fn change(&self) -> Change {
        Change::Revoked { handle: self.handle, keep_until: self.keep_until.micros(), owner: self.owner }
    }

    fn columns(&self) -> Columns {
        (
            revocations::handle.eq(hex::encode(self.handle)),
            revocations::keep_until.eq(self.keep_until.micros()),
            revocations::owner.eq(self.owner),
        )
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

    pub(super) fn purge(&self, node: &Node, before: Timestamp) -> Result<()> {
        let ended = revocations::table.filter(revocations::keep_until.lt(before.micros()));
        node.transaction(|conn| Ok(diesel::delete(ended).execute(conn)?))?;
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
    fn note(&self, change: &Change) {
        if let Change::Revoked { handle, keep_until, owner } = *change {
            self.remember([Row { handle, keep_until: Timestamp::from_micros(keep_until), owner }]);
        }
    }

    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        if matches!(change, Change::Everything | Change::EverythingOfUsers) {
            // One by one, since all rows would take several times the memory of the map.
            for row in revocations::table.load_iter::<_, DefaultLoadingMode>(conn)? {
                self.remember(Row::read(row?));
            }
        }
        Ok(())
    }
}
