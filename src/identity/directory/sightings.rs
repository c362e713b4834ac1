//! Remembering that a directory's account was seen disabled, locked, expired, gone, renamed or with a new password.
//!
//! The directory keeps no trace of that once it is undone, so the account's old tokens would be valid again. Each such
//! time is counted here, and the count is part of the account's epoch. An account has a row from its first use.

use std::collections::BTreeMap;

use diesel::prelude::*;

use super::view::Found;
use crate::db::tables::{directories, directory_sightings};
use crate::db::{Change, Connection, Result};
use crate::identity::{AGENT, Reader, USER};

/// Past this many, all accounts are read again, and not each of these.
const MOST_NAMED: usize = 100;

/// What one transaction has seen and the database does not have yet, by account.
#[derive(Default)]
pub(in crate::identity) struct Sightings(BTreeMap<String, Sighting>);

#[derive(Clone, Copy, Default, PartialEq, Queryable)]
struct Sighting {
    /// Odd while the account is barred.
    changes: i64,
    /// Of its name and its password.
    fingerprint: i64,
}

impl Sightings {
    pub(in crate::identity) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any token ends by them. Otherwise they are of accounts that were seen for the first time.
    pub(in crate::identity) fn has_changes(&self) -> bool {
        self.0.values().any(|sighting| sighting.changes > 0)
    }

    /// For a transaction that has the turn to write. Another node may have seen the same, or more.
    pub(in crate::identity) fn store(mut self, conn: &mut Connection, feed: &mut Vec<Change>) -> Result<()> {
        use directory_sightings::{account_id, changes, directory_id, fingerprint, table};
        for (id, seen) in &self.0 {
            let directory = id.split('.').next().unwrap_or_default();
            let is_attached = directories::table.find(directory).count().get_result::<i64>(conn)? > 0;
            let state = (changes.eq(seen.changes), fingerprint.eq(seen.fingerprint));
            if stored(conn, id)?.is_some() {
                diesel::update(table.find(id).filter(changes.lt(seen.changes))).set(state).execute(conn)?;
            } else if is_attached {
                let key = (account_id.eq(id), directory_id.eq(directory));
                diesel::insert_into(table).values((key, state)).execute(conn)?;
            }
        }
        self.0.retain(|_, seen| seen.changes > 0);
        if self.0.len() > MOST_NAMED {
            feed.push(Change::AllAccounts);
        } else {
            feed.extend(self.0.into_keys().map(Change::Account));
        }
        Ok(())
    }
}

impl Reader<'_> {
    /// Whether the entry is an account, and its store does not let it be used now.
    pub(super) fn is_barred(&self, Found { directory, entry, .. }: &Found) -> bool {
        [USER, AGENT].contains(&entry.kind())
            && (!entry.identity.is_active(self.now) || directory.source.is_held_back(entry, self.now))
    }

    /// Notes an account's state, and returns how many times it has been found barred or changed.
    /// `digest` is of its name and its password, if it was found.
    ///
    /// The number goes up when a bar begins and not when it ends, since the bind of a sign-in can end a lockout.
    pub(super) fn note_state(&mut self, id: &str, is_barred: bool, digest: Option<&[u8; 32]>) -> Result<i64> {
        let before = match self.seen.sightings.0.get(id) {
            Some(noted) => Some(*noted),
            None => stored(self.conn, id)?,
        };
        let mut now = before.unwrap_or_default();
        if is_barred != (now.changes % 2 == 1) {
            now.changes += 1;
        }
        if let Some(digest) = digest {
            // Keyed, so that a reader of the database cannot try passwords against it.
            let keyed = self.manager.root_key().mac(&[b"sighting", digest]);
            now.fingerprint = keyed.first_chunk().map_or(0, |bytes| i64::from_be_bytes(*bytes));
        }
        if before.is_some_and(|before| before.fingerprint != now.fingerprint) {
            now.changes += 2;
        }
        if before != Some(now) {
            self.seen.sightings.0.insert(id.to_owned(), now);
        }
        Ok((now.changes + 1) / 2)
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

fn stored(conn: &mut Connection, id: &str) -> Result<Option<Sighting>> {
    let columns = (directory_sightings::changes, directory_sightings::fingerprint);
    Ok(directory_sightings::table.find(id).select(columns).first(conn).optional()?)
}
