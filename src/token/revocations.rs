//! Cancelled tokens, and ended sign-ins: in the database, and in memory on every node.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

use diesel::connection::DefaultLoadingMode;
use diesel::prelude::*;

use super::seal::Handle;
use crate::clock::Timestamp;
use crate::config::Limits;
use crate::db::tables::revocations;
use crate::db::{Change, Connection, Error, Follower, Result};
use crate::identity::{IdentityManager, Writer};

/// Each token's handle or sign-in's id, with the time after which it could be neither used nor renewed anyway.
#[derive(Default)]
pub(super) struct Revocations(RwLock<HashMap<Handle, Timestamp>>);

/// Why a token is revoked. The less urgent causes stop sooner, so that they cannot keep anyone from cancelling.
pub(super) enum Cause {
    Cancellation,
    Renewal,
    OrganizationsBan,
}

impl Revocations {
    pub(super) fn contains(&self, handle: &Handle) -> bool {
        self.0.read().unwrap_or_else(PoisonError::into_inner).contains_key(handle)
    }

    /// None is forgotten before its time, so past the limit it is the new ones that are refused.
    pub(super) fn check_room(&self, for_these: &[(Handle, Timestamp)], cause: Cause, limits: &Limits) -> Result<()> {
        let all = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let (held, more) = (all.len(), for_these.iter().filter(|(handle, _)| !all.contains_key(handle)).count());
        let most = match cause {
            Cause::Cancellation => limits.revocations,
            Cause::Renewal => limits.revocations / 2,
            Cause::OrganizationsBan => limits.revocations / 4,
        };
        let full = || Error::Unavailable(format!("{held} tokens are cancelled already (limits.revocations)"));
        (more == 0 || held + more <= most).then_some(()).ok_or_else(full)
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

    fn remember_row(&self, (text, until): (String, i64)) {
        let mut handle = Handle::default();
        self.remember(hex::decode_to_slice(text, &mut handle).ok().map(|()| (handle, Timestamp::from_micros(until))));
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
        match change {
            Change::Revocation(handle) => {
                revocations::table.find(handle).load(conn)?.into_iter().for_each(|row| self.remember_row(row));
            }
            // One by one, since all rows would take several times the memory of the map.
            Change::Everything => {
                for row in revocations::table.load_iter::<_, DefaultLoadingMode>(conn)? {
                    self.remember_row(row?);
                }
            }
            _ => {}
        }
        Ok(())
    }
}
