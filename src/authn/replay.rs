//! Messages that cannot be replayed. They are kept in the database, so that this holds across nodes and restarts.

use diesel::prelude::*;

use crate::base::clock::Timestamp;
use crate::db::tables::used_messages;
use crate::db::{Connection, Result};
use crate::node::Node;

/// The digest of a message, and the time at which that is too old to be accepted anyway.
pub(crate) type MessageMark = ([u8; 32], Timestamp);

#[derive(Clone)]
pub(crate) struct ReplayCheck {
    node: Node,
}

impl ReplayCheck {
    pub(crate) fn new(node: &Node) -> Self {
        Self { node: node.clone() }
    }

    /// Notes the marks. False if one of them was noted before.
    pub(crate) async fn first_use(&self, mut marks: Vec<MessageMark>) -> Result<bool> {
        if marks.is_empty() {
            return Ok(true);
        }
        marks.sort_unstable();
        marks.dedup();
        let note_all = move |conn: &mut Connection| {
            let mut all_are_new = true;
            for (digest, until) in &marks {
                all_are_new &= note(conn, digest, *until)?;
            }
            Ok(all_are_new)
        };
        self.node.transaction_later(note_all).await
    }

    pub(crate) fn purge(&self, before: Timestamp) -> Result<()> {
        let ended = used_messages::table.filter(used_messages::keep_until.lt(before.micros()));
        self.node.transaction(|conn| Ok(diesel::delete(ended).execute(conn).map(drop)?))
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
