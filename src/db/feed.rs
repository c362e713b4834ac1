//! The change feed, which keeps every process's in-memory copies in step with the database.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::tables::{feed, feed_head};
use super::{Connection, Database, Error, Result};
use crate::base::clock::{Clock, Period, Timestamp};

/// A write that lists more changes than this makes followers reload instead.
pub(crate) const MOST_CHANGES: usize = 1000;

/// What a write touched. It names the object and carries no data: followers read that themselves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    /// A partition's own fields, or a realm's keys.
    Partition(String),
    Account(String),
    /// A role, a group or something else that any account may depend on.
    AllAccounts,
    Party {
        realm: String,
        id: String,
    },
    Revocation(String),
    /// The digest of a browser's secret that no longer counts.
    SignIn(String),
    Api(String),
    Client(String),
    /// The exception: these are stored nowhere else.
    Attempts {
        /// Random, so that they are counted once.
        batch: String,
        attempts: Vec<Attempt>,
    },
    Everything,
}

/// A sign-in that the other nodes must count too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub(crate) realm: String,
    /// A keyed digest, since people type passwords into the wrong field.
    #[serde(with = "hex")]
    pub(crate) login: [u8; 32],
    pub(crate) source: std::net::IpAddr,
    pub(crate) at: Timestamp,
    pub(crate) outcome: AttemptOutcome,
    /// The application that had it checked, and named the source.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) checker: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AttemptOutcome {
    Failed,
    WrongCode,
    Succeeded,
    /// The account has been reset, and its failures no longer count.
    Forgiven,
}

/// Something that keeps a copy of stored data.
pub(crate) trait Follower: Send + Sync {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()>;
}

/// One process's position in the feed.
pub(crate) struct Feed {
    database: Database,
    clock: Clock,
    tolerated_outage: Period,
    state: Mutex<State>,
    read_at: AtomicI64,
}

struct State {
    /// None before the first look.
    seq: Option<i64>,
    followers: Vec<Weak<dyn Follower>>,
}

impl Feed {
    pub(crate) fn new(database: Database, clock: Clock, tolerated_outage: Period) -> Self {
        let state = Mutex::new(State { seq: None, followers: Vec::new() });
        Self { database, clock, tolerated_outage, state, read_at: AtomicI64::new(0) }
    }

    /// Loads a follower. It may be handed changes that it has already seen, which must do no harm.
    pub(crate) fn subscribe(&self, follower: &Arc<dyn Follower>) -> Result<()> {
        self.catch_up()?;
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        self.database.read(|conn| follower.follow(conn, &Change::Everything))?;
        state.followers.push(Arc::downgrade(follower));
        Ok(())
    }

    /// Hands the followers every change committed so far.
    pub(crate) fn catch_up(&self) -> Result<()> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let started = self.clock.now();
        let head = self.database.read(|conn| {
            let (head, pruned) = feed_head::table.select((feed_head::seq, feed_head::pruned)).first(conn)?;
            let changes = match state.seq {
                Some(seq) if seq == head => Vec::new(),
                Some(seq) if (pruned..head).contains(&seq) => changes_after(conn, seq)?,
                _ => vec![Change::Everything],
            };
            for follower in state.followers.iter().filter_map(Weak::upgrade) {
                changes.iter().try_for_each(|change| follower.follow(conn, change))?;
            }
            Ok::<i64, Error>(head)
        })?;
        state.seq = Some(head);
        self.read_at.store(started.micros(), Ordering::Release);
        Ok(())
    }

    /// Fails if the copies may have missed changes for too long to be believed.
    pub(crate) fn check_fresh(&self, now: Timestamp) -> Result<()> {
        let read_at = Timestamp::from_micros(self.read_at.load(Ordering::Acquire));
        if now <= read_at + self.tolerated_outage {
            return Ok(());
        }
        Err(Error::Unavailable(format!("the database has not been reachable for {}", now.since(read_at))))
    }

    /// Deletes old entries. A follower that is further behind reloads.
    pub(crate) fn prune(&self, before: Timestamp) -> Result<()> {
        self.database.write(self.clock.now(), |conn, _| {
            let old = feed::table.filter(feed::at.lt(before.micros())).select(feed::seq).order(feed::seq.desc());
            if let Some(last) = old.first::<i64>(conn).optional()? {
                diesel::delete(feed::table.filter(feed::seq.le(last))).execute(conn)?;
                diesel::update(feed_head::table).set(feed_head::pruned.eq(last)).execute(conn)?;
            }
            Ok(())
        })
    }
}

/// Waits for other writers and takes the next number. The row stays locked, so numbers commit in order.
pub(super) fn take_turn(conn: &mut Connection) -> Result<i64> {
    diesel::update(feed_head::table).set(feed_head::seq.eq(feed_head::seq + 1)).execute(conn)?;
    Ok(feed_head::table.select(feed_head::seq).first(conn)?)
}

pub(super) fn publish(conn: &mut Connection, seq: i64, now: Timestamp, mut changes: Vec<Change>) -> Result<()> {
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

fn changes_after(conn: &mut Connection, seq: i64) -> Result<Vec<Change>> {
    let rows: Vec<String> = feed::table.filter(feed::seq.gt(seq)).order(feed::seq).select(feed::changes).load(conn)?;
    // A newer node may list a kind of change that this one does not know.
    Ok(rows.iter().flat_map(|row| serde_json::from_str(row).unwrap_or(vec![Change::Everything])).collect())
}
