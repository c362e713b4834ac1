//! Events that come with no write of their own, such as issuing a token, are stored in batches.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::queue::Queue;
use super::{Actor, AuditEvent, Row};
use crate::base::clock::Timestamp;
use crate::db::{Database, Result};

/// The most events kept while the database is slow or away.
const CAPACITY: usize = 50_000;

/// Events waiting to be stored. Recording never waits for the database.
#[derive(Default)]
pub(crate) struct Recorder {
    pending: Mutex<Pending>,
    /// Held while storing, so that whoever flushes last knows that everything is stored.
    flushing: Mutex<()>,
    /// By action, of which there are few: how many were done, and how many refused.
    totals: Mutex<BTreeMap<String, [u64; 2]>>,
}

#[derive(Default)]
struct Pending {
    events: Queue,
    /// How many did not fit, and whose log the last of those was for.
    dropped: (usize, String),
}

impl Recorder {
    pub(crate) fn record(&self, event: AuditEvent) {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        let count = |[done, refused]: &mut [u64; 2]| *if event.succeeded { done } else { refused } += 1;
        match totals.get_mut(&event.action) {
            Some(known) => count(known),
            None => count(totals.entry(event.action.clone()).or_default()),
        }
        drop(totals);
        self.pending().add(event.row());
    }

    pub(crate) fn totals(&self) -> BTreeMap<String, [u64; 2]> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Stores what is waiting. After a failure the events wait for the next try.
    pub(crate) fn flush(&self, database: &Database, now: Timestamp) -> Result<()> {
        let _turn = self.flushing.lock().unwrap_or_else(PoisonError::into_inner);
        let Pending { mut events, dropped: (dropped, partition_id) } = std::mem::take(&mut *self.pending());
        if dropped > 0 {
            tracing::warn!("{dropped} audit events were dropped, because the database did not keep up");
            let detail = format!("{dropped} events, of any realm, were not recorded");
            let event = Actor::local("palisade").did(now, &partition_id, "audit.drop", "", &detail);
            events.push(AuditEvent { succeeded: false, ..event }.row());
        }
        if events.len() == 0 {
            return Ok(());
        }
        let stored = database.transaction(|conn| super::insert_all(conn, &mut events.rows()));
        if stored.is_err() {
            let mut pending = self.pending();
            std::mem::replace(&mut pending.events, events).rows().for_each(|newer| pending.add(newer));
        }
        stored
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
            self.dropped = (self.dropped.0 + 1, partition_id.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use diesel::connection::SimpleConnection;
    use diesel::prelude::*;

    use super::*;
    use crate::db::tables::audit_events::dsl::*;
    use crate::db::{Error, Location};

    #[test]
    fn events_outlast_a_failure_whole_and_in_order_and_those_past_the_bound_are_counted() {
        let home = tempfile::tempdir().unwrap();
        let (database, recorder) =
            (Database::open(Location::Sqlite(home.path().join("db"))).unwrap(), Recorder::default());
        let sql = |text| database.transaction(|conn| conn.batch_execute(text).map_err(Error::from)).unwrap();
        let (now, zoe) = (Timestamp::from_micros(7), Actor::account("名", "zoë", "::1"));

        recorder.record(AuditEvent { succeeded: false, ..zoe.did(now, "log", "sign-in", "", "é") });
        sql("ALTER TABLE audit_events RENAME TO away");
        assert!(recorder.flush(&database, now).is_err());
        (0..CAPACITY + 2).for_each(|n| recorder.record(zoe.did(now, "log", "token.issue", &n.to_string(), "")));
        sql("ALTER TABLE away RENAME TO audit_events");
        recorder.flush(&database, now).and(recorder.flush(&database, now)).unwrap();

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
