//! The feed of what users change: cancellations, sessions and sign-in attempts.
//!
//! On PostgreSQL these writes take no turn, so a row with a low number can commit after one with a higher. A reader
//! therefore keeps no number, but its last snapshot: the transactions that it could not see then are those to read now.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use diesel::prelude::*;
use diesel::sql_types::{Array, BigInt, Bool, Text};

use super::change::{Followers, changes_in};
use super::feed::SERVER_RUN;
use super::tables::user_feed;
use super::{Change, Connection, Database, Error, Follower, Result};
use crate::base::clock::{Clock, Period, Timestamp};

/// How long rows are kept. A node that has not read for half as long reloads, which allows for clocks that differ.
const RETENTION: Period = Period::from_secs(3600);
const LONGEST_GAP: Period = Period::from_secs(1800);

/// Of the rows of attempts that a node reads when it starts.
const MOST_RECENT: i64 = 20_000;

const RECONNECT_EVERY: Duration = Duration::from_secs(1);

/// One statement, so that the rows and the snapshot are of the same moment.
static POLL: LazyLock<String> = LazyLock::new(|| {
    format!(
        "SELECT txid_snapshot_xmax(seen) AS next, ARRAY(SELECT txid_snapshot_xip(seen)) AS unfinished, \
         {SERVER_RUN} AS server_run, pg_is_in_recovery() AS is_standby, \
         current_setting('transaction_read_only') = 'on' AS is_read_only, \
         ARRAY(SELECT changes FROM user_feed WHERE position >= $1 AND position < txid_snapshot_xmax(seen) \
         UNION ALL SELECT changes FROM user_feed WHERE position = ANY($2)) AS rows FROM txid_current_snapshot() seen"
    )
});

pub(crate) struct UserFeed {
    database: Database,
    clock: Clock,
    followers: Followers,
    /// Its lock makes readers take turns.
    reading: Mutex<Reading>,
    read_at: AtomicI64,
    is_read_only: AtomicBool,
}

#[derive(Default)]
struct Reading {
    /// None before the first look.
    position: Option<Position>,
    reconnected_at: Option<Instant>,
}

/// All has been read but the positions from `next` on, and those that were `unfinished`.
#[derive(QueryableByName)]
struct Position {
    #[diesel(sql_type = BigInt)]
    next: i64,
    #[diesel(sql_type = Array<BigInt>)]
    unfinished: Vec<i64>,
    #[diesel(sql_type = Text)]
    server_run: String,
}

#[derive(QueryableByName)]
struct Poll {
    #[diesel(embed)]
    position: Position,
    #[diesel(sql_type = Bool)]
    is_standby: bool,
    #[diesel(sql_type = Bool)]
    is_read_only: bool,
    #[diesel(sql_type = Array<Text>)]
    rows: Vec<String>,
}

impl UserFeed {
    pub(crate) fn new(database: Database, clock: Clock) -> Self {
        Self {
            database,
            clock,
            followers: Followers::default(),
            reading: Mutex::default(),
            read_at: AtomicI64::new(0),
            is_read_only: false.into(),
        }
    }

    /// Adds a follower, which must be loaded afterwards. It then misses nothing.
    pub(crate) fn subscribe(&self, follower: &Arc<dyn Follower>) -> Result<()> {
        self.catch_up()?;
        self.followers.add(follower);
        Ok(())
    }

    /// Hands the followers every change committed so far.
    pub(crate) fn catch_up(&self) -> Result<()> {
        let mut reading = self.reading();
        let started = self.clock.now();
        let earlier = reading.position.as_ref().filter(|_| started < self.read_at() + LONGEST_GAP);
        let poll = self.database.poll(|conn| Poll::after(conn, earlier))?;
        let changes = Vec::from_iter(poll.rows.iter().flat_map(|row| changes_in(row, Change::EverythingOfUsers)));
        self.followers.note(&changes);
        let is_whole = earlier.is_some_and(|earlier| poll.position.follows(earlier))
            && !changes.contains(&Change::EverythingOfUsers);
        // A standby may lag without limit, and its snapshots do not list unfinished transactions. It proves nothing.
        // A transaction that began on one is read-only, even if the server has been promoted since.
        if poll.is_standby || (poll.is_read_only && !is_whole) {
            reading.position = None;
        } else {
            if !is_whole {
                self.database.read(|conn| self.followers.tell(conn, &[Change::EverythingOfUsers]))?;
            }
            reading.position = Some(poll.position);
            self.read_at.store(started.micros(), Ordering::Release);
        }

        // After a failover, a new connection may lead to the server that takes writes.
        self.is_read_only.store(poll.is_read_only, Ordering::Release);
        if poll.is_read_only && reading.reconnected_at.is_none_or(|then| then.elapsed() > RECONNECT_EVERY) {
            reading.reconnected_at = Some(Instant::now());
            self.database.replace_connections();
        }
        Ok(())
    }

    /// Hands the followers what this process has just committed, so that it acts on that before anyone is told.
    pub(crate) fn apply(&self, changes: &[Change]) {
        self.followers.note(changes);
    }

    /// Hands one follower the sign-in attempts that are still in the feed, the oldest first.
    pub(crate) fn replay_attempts(&self, follower: &dyn Follower) -> Result<()> {
        let recent = user_feed::table.filter(user_feed::has_attempts.eq(true)).order(user_feed::at.desc());
        self.database.read(|conn| {
            let rows: Vec<String> = recent.select(user_feed::changes).limit(MOST_RECENT).load(conn)?;
            let changes = rows.iter().rev().flat_map(|row| changes_in(row, Change::EverythingOfUsers));
            changes.for_each(|change| follower.note(&change));
            Ok(())
        })
    }

    /// The followers have all that was committed before this.
    pub(crate) fn read_at(&self) -> Timestamp {
        Timestamp::from_micros(self.read_at.load(Ordering::Acquire))
    }

    /// Whether the server that answered last takes no writes, as a standby does.
    pub(crate) fn is_read_only(&self) -> bool {
        self.is_read_only.load(Ordering::Acquire)
    }

    pub(crate) fn prune(&self) -> Result<()> {
        let before = self.clock.now() - RETENTION;
        let old = user_feed::table.filter(user_feed::at.lt(before.micros()));
        self.database.transaction(|conn| diesel::delete(old).execute(conn).map(drop).map_err(Error::from))
    }

    fn reading(&self) -> MutexGuard<'_, Reading> {
        self.reading.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Position {
    fn follows(&self, earlier: &Self) -> bool {
        self.server_run == earlier.server_run && self.next >= earlier.next
    }
}

impl Poll {
    /// With no `earlier` position it has no rows, and only says where the feed is.
    fn after(conn: &mut Connection, earlier: Option<&Position>) -> Result<Self> {
        let from = earlier.map_or(i64::MAX, |earlier| earlier.next);
        if let Connection::Postgres(conn) = conn {
            let unfinished = earlier.map_or(&[][..], |earlier| &earlier.unfinished);
            let query = diesel::sql_query(&*POLL).bind::<BigInt, _>(from).bind::<Array<BigInt>, _>(unfinished);
            return Ok(query.get_result(conn)?);
        }
        // SQLite has one writer, so its positions commit in order.
        let last: Option<i64> = user_feed::table.select(diesel::dsl::max(user_feed::position)).first(conn)?;
        let next = last.map_or(0, |last| last + 1).max(earlier.map_or(0, |earlier| earlier.next));
        let unread = user_feed::table.filter(user_feed::position.ge(from).and(user_feed::position.lt(next)));
        let rows = unread.order(user_feed::position).select(user_feed::changes).load(conn)?;
        Ok(Self {
            position: Position { next, unfinished: Vec::new(), server_run: String::new() },
            is_standby: false,
            is_read_only: false,
            rows,
        })
    }
}

/// Adds changes to the feed, in the caller's transaction.
pub(crate) fn publish_for_user(conn: &mut Connection, now: Timestamp, changes: &[Change]) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    let row = (
        user_feed::at.eq(now.micros()),
        user_feed::has_attempts.eq(changes.iter().any(|change| matches!(change, Change::Attempts { .. }))),
        user_feed::changes.eq(serde_json::to_string(changes)?),
    );
    diesel::insert_into(user_feed::table).values(row).execute(conn)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use diesel::connection::SimpleConnection;
    use diesel::r2d2::ManageConnection;

    use super::*;
    use crate::identity::tests::Fixture;

    #[derive(Default)]
    struct Heard(Mutex<Vec<Change>>);

    impl Follower for Heard {
        fn note(&self, change: &Change) {
            self.0.lock().unwrap().push(change.clone());
        }
    }

    fn listening(fixture: &Fixture) -> impl Fn() -> Vec<Change> {
        let heard = Arc::<Heard>::default();
        let feed = UserFeed::new(fixture.node.database().clone(), fixture.clock.clone());
        feed.subscribe(&(heard.clone() as Arc<dyn Follower>)).unwrap();
        move || {
            feed.catch_up().unwrap();
            std::mem::take(&mut *heard.0.lock().unwrap())
        }
    }

    fn change(name: &str) -> [Change; 1] {
        [Change::SignIn(name.into())]
    }

    #[test]
    fn a_write_that_began_first_and_commits_last_is_heard_once() {
        let fixture = Fixture::postgres();
        let news = listening(&fixture);
        let [mut slow, mut quick, mut failing] =
            [(); 3].map(|()| fixture.node.database().location().connect().unwrap());
        for (conn, name) in [(&mut slow, "slow"), (&mut failing, "failing")] {
            conn.batch_execute("BEGIN").unwrap();
            publish_for_user(conn, fixture.node.now(), &change(name)).unwrap();
        }
        publish_for_user(&mut quick, fixture.node.now(), &change("quick")).unwrap();
        assert_eq!(news(), change("quick"));
        assert_eq!(news(), []);
        failing.batch_execute("ROLLBACK").unwrap();
        slow.batch_execute("COMMIT").unwrap();
        assert_eq!(news(), change("slow"));
        assert_eq!(news(), []);
    }

    #[test]
    fn a_reader_that_may_have_missed_pruned_rows_reloads() {
        for fixture in [Fixture::sqlite(), Fixture::postgres()] {
            let news = listening(&fixture);
            let publish =
                |name| fixture.node.transaction(|conn| publish_for_user(conn, fixture.node.now(), &change(name)));
            publish("first").unwrap();
            assert_eq!(news(), change("first"));
            publish("missed").unwrap();
            fixture.clock.advance("61m");
            fixture.node.purge().unwrap();
            assert_eq!(news(), [Change::EverythingOfUsers]);
            publish("next").unwrap();
            assert_eq!(news(), change("next"));
        }
    }
}
