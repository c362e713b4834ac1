//! Remembering that a directory's account was seen disabled, locked, expired or gone.
//!
//! The directory keeps no trace of that once it is undone, so the account's old tokens would be valid again. Each such
//! time is counted here, and the count is part of the account's epoch. An account that was always usable has no row.

use std::collections::BTreeMap;

use diesel::prelude::*;

use super::view::Found;
use crate::db::tables::{directories, directory_sightings};
use crate::db::{Change, Connection, Result};
use crate::identity::{AGENT, Reader, USER};

/// Past this many, all accounts are read again, and not each of these.
const MOST_NAMED: usize = 100;

/// What one transaction has seen and the database does not have yet: by account, the new number of changes.
#[derive(Default)]
pub(in crate::identity) struct Sightings(BTreeMap<String, i64>);

impl Sightings {
    pub(in crate::identity) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// For a transaction that has the turn to write. Another node may have seen the same, or more.
    pub(in crate::identity) fn store(self, conn: &mut Connection, feed: &mut Vec<Change>) -> Result<()> {
        use directory_sightings::{account_id, changes, directory_id, table};
        for (id, count) in &self.0 {
            let directory = id.split('.').next().unwrap_or_default();
            let is_attached = directories::table.find(directory).count().get_result::<i64>(conn)? > 0;
            if stored_changes(conn, id)?.is_some() {
                diesel::update(table.find(id).filter(changes.lt(count))).set(changes.eq(count)).execute(conn)?;
            } else if is_attached {
                let row = (account_id.eq(id), directory_id.eq(directory), changes.eq(count));
                diesel::insert_into(table).values(row).execute(conn)?;
            }
        }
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

    /// Notes an account's state, and returns how many times it has been found barred.
    ///
    /// The number goes up when a bar begins and not when it ends, since the bind of a sign-in can end a lockout.
    pub(super) fn note_state(&mut self, id: &str, is_barred: bool) -> Result<i64> {
        let mut changes = match self.seen.sightings.0.get(id) {
            Some(noted) => *noted,
            None => stored_changes(self.conn, id)?.unwrap_or(0),
        };
        if is_barred != (changes % 2 == 1) {
            changes += 1;
            self.seen.sightings.0.insert(id.to_owned(), changes);
        }
        Ok((changes + 1) / 2)
    }

    /// For the account of a token or a session. An entry can come back with its id, as when a filter hid it.
    pub(in crate::identity) fn note_missing(&mut self, id: &str) -> Result<()> {
        if let Some((directory, _)) = id.split_once('.')
            && self.directory_with_id(directory)?.is_some()
        {
            self.note_state(id, true)?;
        }
        Ok(())
    }
}

fn stored_changes(conn: &mut Connection, id: &str) -> Result<Option<i64>> {
    Ok(directory_sightings::table.find(id).select(directory_sightings::changes).first(conn).optional()?)
}
