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
        // One statement stores them all, and the primary key decides.
        self.node.statement_later(move |conn| Ok(note(conn, &marks)? == marks.len())).await
    }

    pub(crate) fn purge(&self, before: Timestamp) -> Result<()> {
        let ended = used_messages::table.filter(used_messages::keep_until.lt(before.micros()));
        self.node.transaction(|conn| Ok(diesel::delete(ended).execute(conn).map(drop)?))
    }
}

/// Returns how many are new.
fn note(conn: &mut Connection, marks: &[MessageMark]) -> Result<usize> {
    let rows = Vec::from_iter(marks.iter().map(|(digest, until)| {
        (used_messages::digest.eq(hex::encode(digest)), used_messages::keep_until.eq(until.micros()))
    }));
    let insert = diesel::insert_into(used_messages::table).values(rows).on_conflict_do_nothing();
    Ok(match conn {
        Connection::Postgres(conn) => insert.execute(conn)?,
        Connection::Sqlite(conn) => insert.execute(conn)?,
    })
}
