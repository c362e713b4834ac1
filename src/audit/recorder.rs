//! Events that come with no write of their own, such as issuing a token, are stored in batches.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Actor, AuditEvent};
use crate::clock::Timestamp;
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
    events: Vec<AuditEvent>,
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
        self.queue(event);
    }

    pub(crate) fn totals(&self) -> BTreeMap<String, [u64; 2]> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn queue(&self, event: AuditEvent) {
        let mut pending = self.pending();
        if pending.events.len() < CAPACITY {
            pending.events.push(event);
        } else {
            pending.dropped = (pending.dropped.0 + 1, event.partition_id);
        }
    }

    /// Stores what is waiting. After a failure the events wait for the next try.
    pub(crate) fn flush(&self, database: &Database, now: Timestamp) -> Result<()> {
        let _turn = self.flushing.lock().unwrap_or_else(PoisonError::into_inner);
        let Pending { mut events, dropped: (dropped, partition_id) } = std::mem::take(&mut *self.pending());
        if dropped > 0 {
            tracing::warn!("{dropped} audit events were dropped, because the database did not keep up");
            let detail = format!("{dropped} events, of any realm, were not recorded");
            events.push(Actor::local("palisade").did(now, &partition_id, "audit.drop", "", &detail).refused());
        }
        if events.is_empty() {
            return Ok(());
        }
        let stored = database.transaction(|conn| super::insert_all(conn, &events));
        if stored.is_err() {
            let newer = std::mem::replace(&mut self.pending().events, events);
            newer.into_iter().for_each(|event| self.queue(event));
        }
        stored
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
