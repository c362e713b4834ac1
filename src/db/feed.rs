//! The feed of administrators' changes, which keeps every process's in-memory copies in step with the database.
//!
//! These writes take turns, so their numbers commit in order. What users change has a feed of its own, `user_feed`.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};

use super::change::{Followers, changes_in};
use super::tables::{feed, feed_head};
use super::{Change, Connection, Database, Error, Follower, MOST_CHANGES, Result, publish_for_user};
use crate::base::clock::{Clock, Timestamp};

/// Differs for another server, and after a restart or a crash, which resets the statistics. Such a server may give out
/// numbers again that it had not stored or replicated.
pub(super) const SERVER_RUN: &str = "concat(extract(epoch FROM pg_postmaster_start_time()), ' ', \
    extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()))";

/// One process's position in the feed.
pub(crate) struct Feed {
    database: Database,
    clock: Clock,
    followers: Followers,
    /// None before the first look. Its lock makes readers take turns.
    head: Mutex<Option<Head>>,
    read_at: AtomicI64,
}

#[derive(PartialEq, QueryableByName)]
struct Head {
    #[diesel(sql_type = BigInt)]
    last_seq: i64,
    #[diesel(sql_type = Text)]
    server_run: String,
}

impl Head {
    fn read(conn: &mut Connection) -> Result<Self> {
        let run = if matches!(conn, Connection::Postgres(_)) { SERVER_RUN } else { "''" };
        let query = diesel::sql_query(format!("SELECT last_seq, {run} AS server_run FROM feed_head"));
        query.load(conn)?.pop().ok_or_else(|| Error::Unavailable("feed_head has no row".into()))
    }
}

impl Feed {
    pub(crate) fn new(database: Database, clock: Clock) -> Self {
        Self { database, clock, followers: Followers::default(), head: Mutex::default(), read_at: AtomicI64::new(0) }
    }

    /// Loads a follower. It may be handed changes that it has already seen, which must do no harm.
    pub(crate) fn subscribe(&self, follower: &Arc<dyn Follower>) -> Result<()> {
        self.catch_up()?;
        let _turn = self.head();
        self.database.read(|conn| follower.follow(conn, &Change::Everything))?;
        self.followers.add(follower);
        Ok(())
    }

    /// Hands the followers every change committed so far.
    pub(crate) fn catch_up(&self) -> Result<()> {
        let mut known = self.head();
        let started = self.clock.now();
        let head = self.database.poll(Head::read)?;
        if known.as_ref() != Some(&head) {
            let followed = match &*known {
                Some(known) => self.database.read_changes(|conn| self.tell_changes_after(conn, known))?,
                None => None,
            };
            *known = Some(followed.map_or_else(|| self.reload(), Ok)?);
        }
        self.read_at.store(started.micros(), Ordering::Release);
        Ok(())
    }

    /// The followers have all that was committed before this.
    pub(crate) fn read_at(&self) -> Timestamp {
        Timestamp::from_micros(self.read_at.load(Ordering::Acquire))
    }

    /// Deletes old entries. A follower that is further behind reloads.
    pub(crate) fn prune(&self, before: Timestamp) -> Result<()> {
        let old = feed::table.filter(feed::at.lt(before.micros())).select(feed::seq).order(feed::seq.desc());
        let Some(last) = self.database.read(|conn| old.first::<i64>(conn).optional().map_err(Error::from))? else {
            return Ok(());
        };
        self.database.write(self.clock.now(), |conn, _| {
            diesel::delete(feed::table.filter(feed::seq.le(last))).execute(conn)?;
            let head = feed_head::table.filter(feed_head::pruned.lt(last));
            diesel::update(head).set(feed_head::pruned.eq(last)).execute(conn)?;
            Ok(())
        })
    }

    /// None if everything must be read again.
    fn tell_changes_after(&self, conn: &mut Connection, known: &Head) -> Result<Option<Head>> {
        let head = Head::read(conn)?;
        let pruned: i64 = feed_head::table.select(feed_head::pruned).first(conn)?;
        if head.server_run != known.server_run || !(pruned..=head.last_seq).contains(&known.last_seq) {
            return Ok(None);
        }
        let rows = feed::table.filter(feed::seq.gt(known.last_seq)).order(feed::seq).select(feed::changes);
        let changes =
            Vec::from_iter(rows.load::<String>(conn)?.iter().flat_map(|row| changes_in(row, Change::Everything)));
        if changes.contains(&Change::Everything) {
            return Ok(None);
        }
        self.followers.tell(conn, &changes)?;
        Ok(Some(head))
    }

    fn reload(&self) -> Result<Head> {
        self.database.read(|conn| {
            let head = Head::read(conn)?;
            self.followers.tell(conn, &[Change::Everything])?;
            Ok(head)
        })
    }

    fn head(&self) -> MutexGuard<'_, Option<Head>> {
        self.head.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits for other writers and takes the next number. The row stays locked, so numbers commit in order.
pub(super) fn take_turn(conn: &mut Connection) -> Result<i64> {
    #[derive(QueryableByName)]
    struct Turn {
        #[diesel(sql_type = BigInt)]
        last_seq: i64,
    }

    let next = diesel::sql_query("UPDATE feed_head SET last_seq = last_seq + 1 RETURNING last_seq");
    let turn = next.load::<Turn>(conn)?.pop().ok_or_else(|| Error::Unavailable("feed_head has no row".into()))?;
    Ok(turn.last_seq)
}

pub(super) fn publish(conn: &mut Connection, seq: i64, now: Timestamp, mut changes: Vec<Change>) -> Result<()> {
    // These go where a node that starts looks for them.
    let attempts: Vec<Change> = changes.extract_if(.., |change| matches!(change, Change::Attempts { .. })).collect();
    publish_for_user(conn, now, &attempts)?;
    changes.dedup();
    if changes.len() > MOST_CHANGES {
        changes = vec![Change::Everything];
    }
    if !changes.is_empty() {
        let row = (feed::seq.eq(seq), feed::at.eq(now.micros()), feed::changes.eq(serde_json::to_string(&changes)?));
        diesel::insert_into(feed::table).values(row).execute(conn)?;
        super::notification::notify_listeners(conn)?;
    }
    Ok(())
}
