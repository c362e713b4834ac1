//! Storing the revocations of many requests with one commit. On PostgreSQL that is a single statement.

use std::collections::{BTreeMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{Array, BigInt, Text};

use super::Handle;
use super::rows::Row;
use crate::audit::AuditEvent;
use crate::db::{Change, Connection, Result, publish_for_user};
use crate::node::Node;

/// The rows are locked in the order of their handles, so that two groups cannot deadlock.
const INSERT: &str = "WITH asked AS (SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) \
        AS asked(handle, keep_until, owner, at, partition_id, actor, source, action, target, detail)), \
    added AS (INSERT INTO revocations (handle, keep_until, owner) \
        SELECT handle, keep_until, owner FROM asked ORDER BY handle ON CONFLICT DO NOTHING RETURNING handle), \
    audited AS (INSERT INTO audit_events (at, partition_id, actor, source, action, target, succeeded, detail) \
        SELECT at, partition_id, actor, source, action, target, TRUE, detail FROM asked JOIN added USING (handle) ORDER BY at), \
    published AS (INSERT INTO user_feed (at, has_attempts, changes) VALUES ($11, FALSE, $12)) \
    SELECT handle FROM added";

/// A revocation, and the audit event that is stored if it is new.
pub(super) struct Entry {
    pub(super) row: Row,
    pub(super) event: AuditEvent,
}

#[derive(QueryableByName)]
struct AddedRow {
    #[diesel(sql_type = Text)]
    handle: String,
}

/// Says of each whether it was the one that stored its handle.
pub(super) fn commit(node: &Node, entries: &[Entry]) -> Result<Vec<bool>> {
    // The first of those with one handle stands for all.
    let distinct = BTreeMap::from_iter(entries.iter().rev().map(|entry| (entry.row.handle, entry)));
    let distinct = Vec::from_iter(distinct.into_values());
    let changes = Vec::from_iter(distinct.iter().map(|entry| entry.row.change()));
    let database = node.database();
    let mut added = match database.location().folder() {
        None => database.statement(|conn| insert_together(conn, node, &distinct, &changes))?,
        Some(_) => database.write_for_user(|conn| insert_each(conn, node, entries, &changes))?,
    };
    node.user_feed().apply(&changes);
    node.note_news();

    let mut outcomes = Vec::new();
    for entry in entries {
        let is_new = added.remove(&entry.row.handle);
        if is_new {
            node.recorder().count(&entry.event);
        }
        outcomes.push(is_new);
    }
    Ok(outcomes)
}

fn insert_together(
    conn: &mut Connection,
    node: &Node,
    entries: &[&Entry],
    changes: &[Change],
) -> Result<HashSet<Handle>> {
    let Connection::Postgres(conn) = conn else {
        return Err(crate::db::Error::Unavailable("it is not PostgreSQL".into()));
    };
    let numbers = |of: fn(&Entry) -> i64| Vec::from_iter(entries.iter().map(|entry| of(entry)));
    let mut query = diesel::sql_query(INSERT)
        .into_boxed()
        .bind::<Array<Text>, _>(Vec::from_iter(entries.iter().map(|entry| hex::encode(entry.row.handle))))
        .bind::<Array<BigInt>, _>(numbers(|entry| entry.row.keep_until.micros()))
        .bind::<Array<BigInt>, _>(numbers(|entry| entry.row.owner))
        .bind::<Array<BigInt>, _>(numbers(|entry| entry.event.at.micros()));
    let mut columns: [Vec<&str>; 6] = Default::default();
    for entry in entries {
        columns.iter_mut().zip(entry.event.text()).for_each(|(column, text)| column.push(text));
    }
    for column in columns {
        query = query.bind::<Array<Text>, _>(column);
    }
    let query = query.bind::<BigInt, _>(node.now().micros()).bind::<Text, _>(serde_json::to_string(changes)?);
    let added: Vec<AddedRow> = query.load(conn)?;
    Ok(added.iter().filter_map(|row| hex::decode(&row.handle).ok()?.try_into().ok()).collect())
}

fn insert_each(conn: &mut Connection, node: &Node, entries: &[Entry], changes: &[Change]) -> Result<HashSet<Handle>> {
    let mut added = HashSet::new();
    for Entry { row, event } in entries {
        if row.insert(conn)? {
            event.insert(conn)?;
            added.insert(row.handle);
        }
    }
    publish_for_user(conn, node.now(), changes)?;
    Ok(added)
}
