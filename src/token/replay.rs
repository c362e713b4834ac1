//! Messages that count only once. They are kept in the database, so that this holds across nodes and restarts.

use diesel::prelude::*;

use super::TokenService;
use crate::base::clock::Timestamp;
use crate::db::tables::used_messages;
use crate::db::{Connection, Result};

impl TokenService {
    /// Notes digests, each with the time at which its message is too old anyway. False if one was noted before.
    pub(crate) async fn first_use(&self, mut marks: Vec<([u8; 32], Timestamp)>) -> Result<bool> {
        if marks.is_empty() {
            return Ok(true);
        }
        marks.sort_unstable();
        marks.dedup();
        let note_all = move |conn: &mut Connection| {
            marks.iter().try_fold(true, |all_new, (digest, until)| Ok(note(conn, digest, *until)? && all_new))
        };
        self.identities.change_later(move |manager| manager.transaction(note_all)).await
    }

    pub(super) fn purge_used_messages(&self, before: Timestamp) -> Result<()> {
        let ended = used_messages::table.filter(used_messages::keep_until.lt(before.micros()));
        self.identities.transaction(|conn| Ok(diesel::delete(ended).execute(conn).map(drop)?))
    }
}

fn note(conn: &mut Connection, digest: &[u8; 32], until: Timestamp) -> Result<bool> {
    let row = (used_messages::digest.eq(hex::encode(digest)), used_messages::keep_until.eq(until.micros()));
    let insert = diesel::insert_into(used_messages::table).values(row).on_conflict_do_nothing();
    let inserted = match conn {
        Connection::Postgres(conn) => insert.execute(conn),
        Connection::Sqlite(conn) => insert.execute(conn),
    };
    Ok(inserted? == 1)
}
