//! Whether a database that answers can also be written to.

use std::path::Path;

use diesel::prelude::*;
use diesel::sql_types::Bool;

use super::tables::user_feed;
use super::{Connection, Database, Error, Location, Result};
use crate::base::clock::Timestamp;

/// In bytes. With less, the next checkpoint or batch of audit events may not fit.
const LEAST_FREE: u64 = 256 << 10;

pub(crate) const READ_ONLY: &str = "the database is read-only, as a standby is";

/// The bytes that are free for a SQLite file. None for PostgreSQL, whose disk is its own.
pub(crate) fn free_space(location: &Location) -> Option<u64> {
    free_in(location.folder()?)
}

pub(crate) fn check_space(location: &Location) -> Result<()> {
    match free_space(location) {
        Some(free) if free < LEAST_FREE => {
            Err(Error::Unavailable(format!("the disk of the database is full: {free} bytes are free")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn check_not_read_only(conn: &mut Connection) -> Result<()> {
    let Connection::Postgres(conn) = conn else { return Ok(()) };
    let is_read_only = diesel::dsl::sql::<Bool>("current_setting('transaction_read_only') = 'on'");
    match diesel::select(is_read_only).get_result(conn)? {
        true => Err(Error::Unavailable(READ_ONLY.into())),
        false => Ok(()),
    }
}

/// Commits a row that says nothing. That SQLite has another writer is no failure.
pub(crate) fn try_write(database: &Database, now: Timestamp) -> Result<()> {
    let row = (user_feed::at.eq(now.micros()), user_feed::has_attempts.eq(false), user_feed::changes.eq("[]"));
    let insert = |conn: &mut Connection| Ok(diesel::insert_into(user_feed::table).values(row).execute(conn)?);
    match database.transaction_unless_busy(insert) {
        Ok(_) | Err(Error::Busy) => Ok(()),
        Err(error) => Err(error),
    }
}

fn free_in(folder: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(folder).ok()?;
    // Some file systems in user space report no size.
    (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize))
}
