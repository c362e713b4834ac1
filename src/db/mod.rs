//! The database: connections, migrations, transactions and the change feed.

pub(crate) mod backup;
mod change;
mod connection;
mod database;
mod deadline;
mod error;
mod feed;
mod group;
pub(crate) mod health;
mod notification;
mod outside;
mod page;
mod placeholders;
mod pool;
mod queue;
mod socket;
pub(crate) mod tables;
mod turn;
mod url;
mod user_feed;

pub(crate) use change::{Attempt, AttemptOutcome, Change, Follower, MOST_CHANGES};
pub(crate) use connection::{Backend, Connection, Location, newest_schema};
pub(crate) use database::{Database, allow_pause};
pub use error::Error;
pub(crate) use feed::Feed;
pub(crate) use group::CommitGroup;
pub(crate) use notification::{FeedListener, Wakeups, notify_listeners};
pub(crate) use outside::{Columns, Outside};
pub use page::Page;
pub(crate) use page::{decode_cursor, page_size};
pub(crate) use queue::{LONGEST_WAIT, WorkQueue};
pub(crate) use user_feed::{UserFeed, publish_for_user};

use diesel::prelude::*;

use self::tables::meta;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Reads a fact about the installation.
pub(crate) fn meta(conn: &mut Connection, name: &str) -> Result<Option<String>> {
    Ok(meta::table.find(name).select(meta::value).first(conn).optional()?)
}

/// Records a fact about the installation, once.
pub(crate) fn set_meta(conn: &mut Connection, name: &str, value: &str) -> Result<()> {
    diesel::insert_into(meta::table).values((meta::name.eq(name), meta::value.eq(value))).execute(conn)?;
    Ok(())
}

/// Reads the JSON documents that a query returned.
pub(crate) fn documents<T: serde::de::DeserializeOwned, C: FromIterator<T>>(
    rows: impl IntoIterator<Item = String>,
) -> Result<C> {
    rows.into_iter().map(|row| Ok(serde_json::from_str(&row)?)).collect()
}

/// Reads the JSON document that a query returned, if it returned one.
pub(crate) fn document<T: serde::de::DeserializeOwned>(row: QueryResult<String>) -> Result<Option<T>> {
    Ok(row.optional()?.map(|row| serde_json::from_str(&row)).transpose()?)
}

/// Text to look for. PostgreSQL refuses NUL, and what it becomes here is in no stored text.
pub(crate) fn searchable(text: &str) -> String {
    text.replace('\0', "\u{1}")
}

/// The version to store after a change. A `given` version other than zero must be the stored one.
pub(crate) fn next_version(given: i64, stored: i64, what: impl FnOnce() -> String) -> Result<i64> {
    if given == 0 || given == stored { Ok(stored + 1) } else { Err(Error::Stale(what())) }
}
