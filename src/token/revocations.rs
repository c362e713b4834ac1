//! Cancelled tokens, and ended sign-ins: in the database, and in memory on every node.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

use diesel::prelude::*;

use super::seal::Handle;
use crate::clock::Timestamp;
use crate::db::tables::revocations;
use crate::db::{Change, Connection, Error, Follower, Result};
use crate::identity::{IdentityManager, Writer};

/// Each token's handle or sign-in's id, with the time after which it could be neither used nor renewed anyway.
#[derive(Default)]
pub(super) struct Revocations(RwLock<HashMap<Handle, Timestamp>>);

impl Revocations {
    pub(super) fn contains(&self, handle: &Handle) -> bool {
        self.0.read().unwrap_or_else(PoisonError::into_inner).contains_key(handle)
    }

    /// Stores a revocation. False if there was one already, which is how one of two renewals loses.
    pub(super) fn store(store: &mut Writer, handle: &Handle, keep_until: Timestamp) -> Result<bool> {
        let handle = hex::encode(handle);
        if revocations::table.find(&handle).count().get_result::<i64>(store.conn)? > 0 {
            return Ok(false);
        }
        let row = (revocations::handle.eq(&handle), revocations::keep_until.eq(keep_until.micros()));
        diesel::insert_into(revocations::table).values(row).execute(store.conn)?;
        store.notify(Change::Revocation(handle));
        Ok(true)
    }

    pub(super) fn remember(&self, entries: impl IntoIterator<Item = (Handle, Timestamp)>) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).extend(entries);
    }

    pub(super) fn purge(&self, manager: &IdentityManager, before: Timestamp) -> Result<()> {
        let ended = revocations::table.filter(revocations::keep_until.lt(before.micros()));
        manager.write("palisade", |store| Ok::<_, Error>(diesel::delete(ended).execute(store.conn)?))?;
        self.0.write().unwrap_or_else(PoisonError::into_inner).retain(|_, keep_until| *keep_until >= before);
        Ok(())
    }
}

impl Follower for Revocations {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        let rows: Vec<(String, i64)> = match change {
            Change::Revocation(handle) => revocations::table.find(handle).load(conn)?,
            Change::Everything => revocations::table.load(conn)?,
            _ => return Ok(()),
        };
        let entry = |(handle, until): (String, i64)| {
            Some((hex::decode(handle).ok()?.try_into().ok()?, Timestamp::from_micros(until)))
        };
        self.remember(rows.into_iter().filter_map(entry));
        Ok(())
    }
}
