//! The database: connections, migrations, transactions and the change feed.

pub(crate) mod backup;
mod connection;
mod error;
mod feed;
mod notification;
mod outside;
mod page;
mod placeholders;
mod queue;
pub(crate) mod tables;

use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::{Pool, PooledConnection};

pub(crate) use connection::{Backend, Connection, Location, newest_schema};
pub use error::Error;
pub(crate) use feed::{Attempt, AttemptOutcome, Change, Feed, Follower, MOST_CHANGES};
pub(crate) use notification::FeedListener;
pub(crate) use outside::{Columns, Outside};
pub use page::Page;
pub(crate) use page::{decode_cursor, page_size};
pub(crate) use queue::WorkQueue;

use self::tables::meta;
use crate::base::clock::Timestamp;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A pool of connections to a database whose schema is current.
#[derive(Clone)]
pub(crate) struct Database(Pool<Location>);

impl Database {
    /// Connects, and applies the migrations that are missing.
    pub(crate) fn open(location: Location) -> Result<Self> {
        location.migrate()?;
        let builder = Pool::builder().max_size(16).min_idle(Some(1)).connection_timeout(Duration::from_secs(5));
        Ok(Self(builder.error_handler(Box::new(diesel::r2d2::NopErrorHandler)).build_unchecked(location)))
    }

    /// Runs `work` on one consistent view of the data.
    pub(crate) fn read<T, E: From<Error>>(&self, work: impl FnOnce(&mut Connection) -> Result<T, E>) -> Result<T, E> {
        self.transaction(|conn| {
            if let Connection::Postgres(conn) = conn {
                conn.batch_execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
                    .map_err(Error::from)?;
            }
            work(conn)
        })
    }

    /// Runs `work` while no other write runs, on any node, and commits it together with the changes that it lists.
    pub(crate) fn write<T, E: From<Error>>(
        &self,
        now: Timestamp,
        work: impl FnOnce(&mut Connection, &mut Vec<Change>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transaction(|conn| {
            let seq = feed::take_turn(conn)?;
            let mut changes = Vec::new();
            let result = work(conn, &mut changes)?;
            feed::publish(conn, seq, now, changes)?;
            Ok(result)
        })
    }

    /// A plain transaction, for rows that no follower keeps and no other write depends on.
    pub(crate) fn transaction<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut work = Some(work);
        let mut outcome = None;
        let ended = self.commit_if(&mut |conn| {
            outcome = work.take().map(|work| work(conn));
            matches!(outcome, Some(Ok(_)))
        });
        match (outcome, ended) {
            (Some(Err(error)), _) => Err(error),
            (Some(Ok(done)), Ok(())) => Ok(done),
            (_, ended) => Err(ended.err().unwrap_or(Error::Busy).into()),
        }
    }

    /// Not generic, so that the program has diesel's machinery once, and not for each transaction.
    fn commit_if(&self, succeeds: &mut dyn FnMut(&mut Connection) -> bool) -> Result<()> {
        let work =
            |conn: &mut Connection| succeeds(conn).then_some(()).ok_or(diesel::result::Error::RollbackTransaction);
        Ok(diesel::Connection::transaction(&mut *self.connection()?, work)?)
    }

    fn connection(&self) -> Result<PooledConnection<Location>> {
        self.0.get().map_err(|error| Error::Unavailable(format!("the database cannot be reached: {error}")))
    }
}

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
