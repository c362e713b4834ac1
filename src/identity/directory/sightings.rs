//! Remembering that a directory's account was seen disabled, locked, expired, gone, renamed or with a new password.
//!
//! The directory keeps no trace of that once it is undone, so the account's old tokens would be valid again. Each such
//! time raises a number here, which is part of the account's epoch. An account has a row from its first use.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use diesel::prelude::*;

use super::view::Found;
use crate::base::clock::Timestamp;
use crate::db::tables::{directories, directory_sightings};
use crate::db::{Change, Connection, Result};
use crate::identity::{AGENT, Reader, USER};
use crate::node::Node;

/// Past this many, all accounts are read again, and not each of these.
const MOST_NAMED: usize = 100;
/// Past this many, whoever has seen more waits until they are stored.
const MOST_WAITING: usize = 100_000;

/// What this process has seen lately. It counts at once, and is stored afterwards, so that a sign-in rarely waits for a write.
#[derive(Default)]
pub(in crate::identity) struct Sightings(Mutex<Recent>);

#[derive(Default)]
struct Recent {
    waiting: BTreeMap<String, Sighting>,
    /// Kept until the next flush, for the transactions that began before these were stored.
    stored: BTreeMap<String, Sighting>,
    /// The accounts among those waiting that were barred, and are no more.
    released: BTreeSet<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Queryable)]
struct Sighting {
    /// Twice the account's `number`, less one while it is barred. So a later sighting has more.
    changes: i64,
    /// Of its name and its password.
    fingerprint: i64,
}

impl Sightings {
    pub(in crate::identity) fn is_full(&self) -> bool {
        self.lock().waiting.len() > MOST_WAITING
    }

    /// Whether the database still calls an account barred that was seen free. It must get no token until that is stored:
    /// another process would take its next bar for the old one, and end nothing.
    pub(in crate::identity) fn awaits_release(&self, id: &str) -> bool {
        self.lock().released.contains(id)
    }

    /// After a failure they go on waiting.
    pub(in crate::identity) fn flush(&self, node: &Node) -> Result<()> {
        let batch = self.lock().waiting.clone();
        if !batch.is_empty() {
            node.database().write(node.now(), |conn, feed| store(conn, feed, &batch))?;
        }
        let Recent { waiting, stored, released } = &mut *self.lock();
        waiting.retain(|id, seen| batch.get(id) != Some(seen));
        released.retain(|id| waiting.contains_key(id));
        *stored = batch;
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, Recent> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sighting {
    /// Part of the account's epoch.
    fn number(self) -> i64 {
        (self.changes + 1) / 2
    }

    fn is_barred(self) -> bool {
        self.changes % 2 == 1
    }

    /// The number goes up when a bar begins and not when it ends, since the bind of a sign-in can end a lockout.
    fn followed_by(self, is_barred: bool, fingerprint: i64, now: Timestamp) -> Self {
        let ends_tokens = (is_barred && !self.is_barred()) || fingerprint != self.fingerprint;
        // To the minute: no number comes round again after a restore, and nodes that see one change agree.
        let number = if ends_tokens { (self.number() + 1).max(now.seconds() / 60) } else { self.number() };
        Self { changes: 2 * number - i64::from(is_barred), fingerprint }
    }
}

impl Reader<'_> {
    /// Whether the entry is an account, and its store does not let it be used now.
    pub(super) fn is_barred(&self, Found { directory, entry, .. }: &Found) -> bool {
        [USER, AGENT].contains(&entry.kind())
            && (!entry.identity.is_active(self.now) || directory.source.is_held_back(entry, self.now))
    }

    /// Notes an account's state, and returns a number that has gone up each time that it was found barred or changed.
    /// `digest` is of its name and its password, if those are at hand.
    pub(super) fn note_state(&mut self, id: &str, is_barred: bool, digest: Option<&[u8; 32]>) -> Result<i64> {
        // Keyed, so that a reader of the database cannot try passwords against it.
        let keyed = digest.map(|digest| self.node.root_key().mac(&[b"sighting", digest]));
        let fingerprint = keyed.and_then(|keyed| keyed.first_chunk().copied()).map(i64::from_be_bytes);
        let in_database = stored(self.conn, id)?;
        let mut recent = self.manager.0.sightings.lock();
        let known = [recent.waiting.get(id).copied(), recent.stored.get(id).copied(), in_database];
        let before = known.into_iter().flatten().max_by_key(|seen| seen.changes);
        let last = before.unwrap_or(Sighting { changes: 0, fingerprint: fingerprint.unwrap_or_default() });
        let seen = last.followed_by(is_barred, fingerprint.unwrap_or(last.fingerprint), self.now);
        if before != Some(seen) {
            recent.waiting.insert(id.to_owned(), seen);
        }
        if last.is_barred() && !is_barred {
            recent.released.insert(id.to_owned());
        }
        Ok(seen.number())
    }

    /// For the account of a token or a session. An entry can come back with its id, as when a filter hid it.
    pub(in crate::identity) fn note_missing(&mut self, id: &str) -> Result<()> {
        if let Some((directory, _)) = id.split_once('.')
            && self.directory_with_id(directory)?.is_some()
        {
            self.note_state(id, true, None)?;
        }
        Ok(())
    }
}

/// Another node may have seen the same, or more.
fn store(conn: &mut Connection, feed: &mut Vec<Change>, batch: &BTreeMap<String, Sighting>) -> Result<()> {
    use directory_sightings::{account_id, changes, directory_id, fingerprint, table};
    for (id, seen) in batch {
        let directory = id.split('.').next().unwrap_or_default();
        let state = (changes.eq(seen.changes), fingerprint.eq(seen.fingerprint));
        if stored(conn, id)?.is_some() {
            diesel::update(table.find(id).filter(changes.lt(seen.changes))).set(state).execute(conn)?;
        } else if directories::table.find(directory).count().get_result::<i64>(conn)? > 0 {
            let key = (account_id.eq(id), directory_id.eq(directory));
            diesel::insert_into(table).values((key, state)).execute(conn)?;
        }
    }
    let changed = Vec::from_iter(batch.iter().filter(|(_, seen)| seen.changes > 0).map(|(id, _)| id.clone()));
    if changed.len() > MOST_NAMED {
        feed.push(Change::AllAccounts);
    } else {
        feed.extend(changed.into_iter().map(Change::Account));
    }
    Ok(())
}

fn stored(conn: &mut Connection, id: &str) -> Result<Option<Sighting>> {
    let columns = (directory_sightings::changes, directory_sightings::fingerprint);
    Ok(directory_sightings::table.find(id).select(columns).first(conn).optional()?)
}
