//! Events that come with no write of their own, such as issuing a token, are stored in batches.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::queue::Queue;
use super::spool::Spool;
use super::{Actor, AuditEvent, Row};
use crate::base::clock::Timestamp;
use crate::db::{Database, Error, Result};

/// The most events kept while the database is slow or away.
const CAPACITY: usize = 50_000;

/// Events waiting to be stored. Recording never waits for the database.
pub(crate) struct Recorder {
    database: Database,
    spool: Option<Spool>,
    pending: Mutex<Pending>,
    /// Held while storing, so that whoever flushes last knows that everything is stored.
    flushing: Mutex<()>,
    /// By action, of which there are few: how many were done, and how many refused.
    totals: Mutex<BTreeMap<String, [u64; 2]>>,
}

#[derive(Default)]
struct Pending {
    events: Queue,
    /// How many more are being stored just now.
    in_flight: usize,
    /// How many have not fitted since the start, and how many of those the log and the audit log have been told of.
    lost: usize,
    lost_logged: usize,
    lost_audited: usize,
    /// Whose log the last of those was for.
    lost_from: String,
    /// The last flush has failed.
    is_failing: bool,
}

impl Recorder {
    pub(crate) fn new(database: Database) -> Self {
        let spool = Spool::beside(database.location());
        Self { database, spool, pending: Mutex::default(), flushing: Mutex::default(), totals: Mutex::default() }
    }

    pub(crate) fn record(&self, event: AuditEvent) {
        self.count(&event);
        self.pending().add(event.row());
    }

    /// For an event that has been stored with its write.
    pub(crate) fn count(&self, event: &AuditEvent) {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        let count = |[done, refused]: &mut [u64; 2]| *if event.succeeded { done } else { refused } += 1;
        match totals.get_mut(&event.action) {
            Some(known) => count(known),
            None => count(totals.entry(event.action.clone()).or_default()),
        }
    }

    /// How often each of users' actions has been done and refused since the start.
    pub(crate) fn totals(&self) -> BTreeMap<String, [u64; 2]> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// How many events are only in memory.
    pub(crate) fn waiting(&self) -> usize {
        let pending = self.pending();
        pending.events.len() + pending.in_flight
    }

    /// How many have been dropped since the start.
    pub(crate) fn lost(&self) -> usize {
        self.pending().lost
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.pending().is_failing
    }

    /// For a process that is about to end.
    pub(crate) fn log_what_is_lost(&self) {
        let waiting = self.waiting();
        let pending = self.pending();
        let lost = waiting + pending.lost - pending.lost_audited;
        if lost > 0 {
            tracing::error!("{lost} audit events are lost, because they could not be stored");
        }
    }

    /// Stores what is waiting. After a failure the events wait for the next try.
    pub(crate) fn flush(&self, now: Timestamp) -> Result<()> {
        let _turn = self.flushing.lock().unwrap_or_else(PoisonError::into_inner);
        let (events, drop_event, lost) = self.pending().take(now);
        let stored = self.store(&events, drop_event, now);

        let mut pending = self.pending();
        pending.in_flight = 0;
        pending.is_failing = stored.is_err();
        let Err(error) = stored else {
            pending.lost_audited = lost;
            return Ok(());
        };
        std::mem::replace(&mut pending.events, events).rows().for_each(|newer| pending.add(newer));
        Err(Error::Unavailable(format!("{error}; {} events wait in memory", pending.events.len())))
    }

    /// Moves the events that wait in files into the database.
    pub(crate) fn store_spooled(&self, now: Timestamp) -> Result<()> {
        self.spool.as_ref().map_or(Ok(()), |spool| spool.store(&self.database, now))
    }

    fn store(&self, events: &Queue, drop_event: Option<AuditEvent>, now: Timestamp) -> Result<()> {
        let rows = || events.rows().chain(drop_event.as_ref().map(AuditEvent::row));
        let is_empty = rows().next().is_none();
        let stored = self.store_spooled(now).and_then(|()| match is_empty {
            true => Ok(()),
            false => self.database.transaction_unless_busy(|conn| super::insert_all(conn, &mut rows())),
        });
        match (stored, &self.spool) {
            (Err(Error::Busy), Some(_)) if is_empty => Ok(()),
            (Err(Error::Busy), Some(spool)) => spool.add(&mut rows(), now),
            (stored, _) => stored,
        }
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pending {
    fn add(&mut self, event: Row) {
        let [partition_id, ..] = event.text;
        if self.events.len() < CAPACITY {
            self.events.push(event);
        } else {
            self.lost += 1;
            partition_id.clone_into(&mut self.lost_from);
        }
    }

    /// The events, one that tells of those that are lost, and the count of all lost so far.
    fn take(&mut self, now: Timestamp) -> (Queue, Option<AuditEvent>, usize) {
        // At each doubling, so that a long outage does not fill the log. Whatever is left, at its end.
        if self.lost > self.lost_logged && (!self.is_failing || self.lost >= 2 * self.lost_logged) {
            tracing::warn!("{} audit events were dropped since the start, because they could not be stored", self.lost);
            self.lost_logged = self.lost;
        }
        let untold = self.lost - self.lost_audited;
        let drop_event = (untold > 0).then(|| {
            let detail = format!("{untold} events, of any realm, were not recorded");
            let event = Actor::local("palisade").did(now, &self.lost_from, "audit.drop", "", &detail);
            AuditEvent { succeeded: false, ..event }
        });
        self.in_flight = self.events.len();
        (std::mem::take(&mut self.events), drop_event, self.lost)
    }
}

#[cfg(test)]
mod tests {
    use diesel::connection::SimpleConnection;
    use diesel::prelude::*;

    use super::*;
    use crate::db::Location;
    use crate::db::tables::audit_events::dsl::*;

    #[test]
    fn events_outlast_a_failure_whole_and_in_order_and_those_past_the_bound_are_counted() {
        let home = tempfile::tempdir().unwrap();
        let database = Database::open(Location::Sqlite(home.path().join("db"))).unwrap();
        let recorder = Recorder::new(database.clone());
        let sql = |text| database.transaction(|conn| conn.batch_execute(text).map_err(Error::from)).unwrap();
        let (now, zoe) = (Timestamp::from_micros(7), Actor::account("名", "zoë", "::1"));

        recorder.record(AuditEvent { succeeded: false, ..zoe.did(now, "log", "sign-in", "", "é") });
        sql("ALTER TABLE audit_events RENAME TO away");
        assert!(recorder.flush(now).is_err());
        (0..CAPACITY + 2).for_each(|n| recorder.record(zoe.did(now, "log", "token.issue", &n.to_string(), "")));
        sql("ALTER TABLE away RENAME TO audit_events");
        recorder.flush(now).and(recorder.flush(now)).unwrap();

        let text = partition_id.concat("|").concat(actor).concat("|").concat(source).concat("|").concat(action);
        let rows = audit_events.order(id).select((at, succeeded, text, target, detail));
        let rows: Vec<(i64, bool, String, String, String)> =
            database.read(|conn| rows.load(conn).map_err(Error::from)).unwrap();
        assert_eq!(rows[0], (7, false, "log|名/zoë|::1|sign-in".into(), "".into(), "é".into()));
        assert!(rows[1..CAPACITY].iter().enumerate().all(|(n, row)| row.1 && row.3 == n.to_string()));
        assert_eq!(
            Vec::from_iter(rows[CAPACITY..].iter().map(|row| &row.4)),
            ["3 events, of any realm, were not recorded"]
        );
    }
}
