//! Transactions, and how long each kind may wait and may keep others waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use diesel::connection::{AnsiTransactionManager, SimpleConnection, TransactionManager};

use super::deadline::LONGEST_QUERY;
use super::pool::{Pool, PoolUse, SILENCE, Share};
use super::queue::{Allowance, LONGEST_WAIT};
use super::turn::Turns;
use super::{Change, Connection, Error, Location, Result, feed};
use crate::base::clock::Timestamp;

/// How long a transaction may stand still if it may be waiting for a directory or a library's user.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A pool of connections to a database whose schema is current. Clones share it.
#[derive(Clone)]
pub(crate) struct Database(Arc<Parts>);

struct Parts {
    location: Location,
    pool: Pool,
    is_serving: AtomicBool,
    has_write_failed: AtomicBool,
    /// So that administrators who wait for their turn hold one connection between them.
    administration: Turns,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    /// A short read for the feed.
    Following,
    /// Few rows, for a user who is waiting.
    User,
    /// Any number of rows that users do not wait for.
    Background,
    /// It takes its turn with all others of its kind.
    Administration,
}

impl Kind {
    fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::Following)
    }
}

#[derive(Clone, Copy)]
struct Deadlines {
    /// For a connection, and for a lock.
    wait: Duration,
    statement: Duration,
    /// Past this, PostgreSQL ends a transaction whose process has frozen, and so frees its locks.
    pause: Duration,
}

impl Database {
    /// Connects, and applies the migrations that are missing.
    pub(crate) fn open(location: Location) -> Result<Self> {
        location.migrate()?;
        let pool = Pool::new(location.clone());
        Ok(Self(Arc::new(Parts {
            location,
            pool,
            is_serving: false.into(),
            has_write_failed: false.into(),
            administration: Turns::default(),
        })))
    }

    /// From now on a caller gets an error instead of a long wait. Until then, and in a command, a write waits its turn.
    pub(crate) fn start_serving(&self) {
        self.0.is_serving.store(true, Ordering::Release);
    }

    pub(crate) fn location(&self) -> &Location {
        &self.0.location
    }

    /// Runs `work` on one consistent view of the data.
    pub(crate) fn read<T, E: From<Error>>(&self, work: impl FnOnce(&mut Connection) -> Result<T, E>) -> Result<T, E> {
        self.run(Kind::Read, self.deadlines(Kind::Read), work)
    }

    /// Runs `work` while no other such write runs, on any node, and commits it together with the changes that it lists.
    pub(crate) fn write<T, E: From<Error>>(
        &self,
        now: Timestamp,
        work: impl FnOnce(&mut Connection, &mut Vec<Change>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut deadlines = self.deadlines(Kind::Administration);
        let give_up_at = Instant::now() + deadlines.wait;
        // Other users must not queue behind one who waits for administrators.
        super::queue::make_way_for_users();
        let _turn = self.0.administration.take(deadlines.wait).ok_or(Error::Busy)?;
        deadlines.wait = give_up_at.saturating_duration_since(Instant::now()).max(Duration::from_millis(200));
        self.run(Kind::Administration, deadlines, |conn| {
            let is_late = |error| if Instant::now() >= give_up_at { Error::Busy } else { error };
            let seq = feed::take_turn(conn).map_err(is_late)?;
            let mut changes = Vec::new();
            let result = work(conn, &mut changes)?;
            feed::publish(conn, seq, now, changes)?;
            Ok(result)
        })
    }

    /// A short transaction for a user. On PostgreSQL it waits only for others that touch the same rows.
    pub(crate) fn write_for_user<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run(Kind::User, self.deadlines(Kind::User), work)
    }

    /// The same for a single statement. It takes one round trip, and a process that freezes holds no lock by it.
    pub(crate) fn statement<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let deadlines = self.deadlines(Kind::User);
        let mut pooled = self.0.pool.get(self.share(Kind::User), deadlines.wait, deadlines.statement)?;
        if let Connection::Sqlite(conn) = &mut pooled.conn {
            conn.batch_execute(&busy_timeout(deadlines))?;
        }
        work(&mut pooled.conn).inspect_err(|_| self.note_failed_write())
    }

    /// A plain transaction in the background, for rows that no follower keeps and no other write depends on.
    pub(crate) fn transaction<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run(Kind::Background, self.deadlines(Kind::Background), work)
    }

    /// The same, but it fails with [`Error::Busy`] after a moment if SQLite has another writer.
    pub(crate) fn transaction_unless_busy<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let mut deadlines = self.deadlines(Kind::Background);
        if matches!(self.0.location, Location::Sqlite(_)) {
            deadlines.wait = Duration::from_millis(300);
        }
        self.run(Kind::Background, deadlines, work)
    }

    /// [`Self::read`] for what has changed since the last poll.
    pub(super) fn read_changes<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.run(Kind::Following, self.deadlines(Kind::Following), work)
    }

    /// Runs a trivial query, several times a second. If its connection has gone silent, so have the others.
    pub(super) fn poll<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let patience = if self.is_serving() { SILENCE } else { LONGEST_PAUSE };
        let mut pooled = self.0.pool.get(self.share(Kind::Following), LONGEST_WAIT.max(patience), patience)?;
        let outcome = work(&mut pooled.conn);
        if pooled.has_gone_silent() {
            self.replace_connections();
        }
        outcome
    }

    pub(super) fn replace_connections(&self) {
        self.0.pool.replace_all();
    }

    /// Whether one has failed since the last call, for whatever reason.
    pub(crate) fn take_has_write_failed(&self) -> bool {
        self.0.has_write_failed.swap(false, Ordering::AcqRel)
    }

    fn note_failed_write(&self) {
        self.0.has_write_failed.store(true, Ordering::Release);
    }

    /// Changes whenever the connections are replaced.
    pub(super) fn generation(&self) -> u64 {
        self.0.pool.generation()
    }

    pub(crate) fn usage(&self) -> PoolUse {
        self.0.pool.usage()
    }

    pub(crate) fn is_serving(&self) -> bool {
        self.0.is_serving.load(Ordering::Acquire)
    }

    fn share(&self, kind: Kind) -> Share {
        match kind {
            Kind::User if self.is_serving() => Share::UserWrites,
            Kind::Following if self.is_serving() => Share::Feeds,
            _ => Share::General,
        }
    }

    fn deadlines(&self, kind: Kind) -> Deadlines {
        if !self.is_serving() {
            return Deadlines { wait: LONGEST_QUERY, statement: LONGEST_QUERY, pause: LONGEST_PAUSE };
        }
        let Allowance { wait, query } = Allowance::of_this_thread();
        match kind {
            Kind::Read => Deadlines { wait, statement: query, pause: LONGEST_PAUSE },
            Kind::Following => Deadlines { wait, statement: LONGEST_WAIT, pause: LONGEST_PAUSE },
            Kind::User => Deadlines { wait, statement: LONGEST_WAIT, pause: Duration::from_secs(2) },
            // Less than the wait of another node, so that its write goes through.
            Kind::Background | Kind::Administration => {
                Deadlines { wait, statement: query, pause: Duration::from_millis(3500) }
            }
        }
    }

    fn run<T, E: From<Error>>(
        &self,
        kind: Kind,
        deadlines: Deadlines,
        work: impl FnOnce(&mut Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut work = Some(work);
        let mut outcome = None;
        let ended = self.commit_if(kind, deadlines, &mut |conn| {
            outcome = work.take().map(|work| work(conn));
            matches!(outcome, Some(Ok(_)))
        });
        if kind.writes() && (ended.is_err() || matches!(outcome, Some(Err(_)))) {
            self.note_failed_write();
        }
        match (outcome, ended) {
            (Some(Err(error)), _) => Err(error),
            (Some(Ok(done)), Ok(())) => Ok(done),
            (_, ended) => Err(ended.err().unwrap_or(Error::Busy).into()),
        }
    }

    /// Not generic, so that the program has diesel's machinery once, and not for each transaction.
    fn commit_if(
        &self,
        kind: Kind,
        deadlines: Deadlines,
        succeeds: &mut dyn FnMut(&mut Connection) -> bool,
    ) -> Result<()> {
        // Beginning takes no time, unless the connection has gone silent or a pooler has none to give.
        let to_begin = if self.is_serving() { LONGEST_WAIT } else { LONGEST_PAUSE };
        let mut pooled = self.0.pool.get(self.share(kind), deadlines.wait.min(LONGEST_PAUSE), to_begin)?;
        begin(&mut pooled.conn, kind, deadlines)?;
        // PostgreSQL's own time-out comes first, since it says why.
        pooled.set_patience(deadlines.statement + Duration::from_millis(200));
        let conn = &mut pooled.conn;
        let commits = succeeds(conn);
        type Manager = <Connection as diesel::Connection>::TransactionManager;
        Ok(if commits { Manager::commit_transaction(conn) } else { Manager::rollback_transaction(conn) }?)
    }
}

/// Lets a transaction stand still for longer, because it is about to wait for a directory or to make a key.
pub(crate) fn allow_pause(conn: &mut Connection) -> Result<()> {
    if let Connection::Postgres(conn) = conn {
        conn.batch_execute(&format!("SET LOCAL idle_in_transaction_session_timeout = {}", LONGEST_PAUSE.as_millis()))?;
    }
    Ok(())
}

/// In one round trip. The settings are local, since behind a pooler the next transaction may have another session.
fn begin(conn: &mut Connection, kind: Kind, deadlines: Deadlines) -> Result<()> {
    match conn {
        Connection::Postgres(conn) => {
            // Whatever the database's default: the writes count on seeing what was committed while they waited.
            let mode = if kind.writes() { "READ COMMITTED" } else { "REPEATABLE READ, READ ONLY" };
            let [wait, statement, pause] =
                [deadlines.wait, deadlines.statement, deadlines.pause].map(|it| it.as_millis());
            let sql = format!(
                "BEGIN ISOLATION LEVEL {mode}; SET LOCAL lock_timeout = {wait}; SET LOCAL statement_timeout = {statement}; \
                 SET LOCAL idle_in_transaction_session_timeout = {pause}"
            );
            Ok(AnsiTransactionManager::begin_transaction_sql(conn, &sql)?)
        }
        Connection::Sqlite(conn) => {
            conn.batch_execute(&busy_timeout(deadlines))?;
            // A transaction that has read cannot wait to write.
            let sql = if kind.writes() { "BEGIN IMMEDIATE" } else { "BEGIN" };
            Ok(AnsiTransactionManager::begin_transaction_sql(conn, sql)?)
        }
    }
}

fn busy_timeout(deadlines: Deadlines) -> String {
    format!("PRAGMA busy_timeout = {}", deadlines.wait.as_millis())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::tests::Fixture;

    #[test]
    fn reads_that_hang_leave_connections_for_users_writes_and_for_the_feeds() {
        let fixture = Fixture::postgres();
        let database = fixture.node.database();
        database.start_serving();
        let take = || database.0.pool.get(Share::General, Duration::from_secs(1), SILENCE).ok();
        let _all = Vec::from_iter(std::iter::from_fn(take));
        database.write_for_user(|_| Ok::<_, Error>(())).unwrap();
        fixture.node.catch_up().unwrap();
    }
}
