//! Whether this node's copies can be believed, and whether it can store anything.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Node;
use crate::base::clock::Timestamp;
use crate::db::{Error, Result, health};

/// How long requests are held for a node that has fallen behind, once for each time that it does.
const TO_CATCH_UP: Duration = Duration::from_millis(500);

const WRITES_FAIL: &str = "writes to the database fail; the log has the cause";

#[derive(Default)]
pub(super) struct Condition {
    /// The `read_at` that was last found too old, and until when requests wait for a newer one.
    behind: Mutex<Option<(Timestamp, Instant)>>,
    /// Why the last trial write has failed.
    write_failure: Mutex<Option<&'static str>>,
}

impl Node {
    /// Fails if the in-memory copies can no longer be believed.
    pub(crate) fn check_fresh(&self) -> Result<()> {
        let now = self.now();
        let read_at = self.read_at();
        if now <= read_at + self.settings().limits.database_outage {
            return Ok(());
        }
        if self.0.user_feed.is_read_only() {
            return Err(Error::Unavailable(health::READ_ONLY.into()));
        }
        Err(Error::Unavailable(format!("the database has not been reachable for {}", now.since(read_at))))
    }

    /// A process that was paused finds requests waiting. They must not overtake the news of what was cancelled meanwhile.
    pub(crate) async fn wait_if_behind(&self) {
        while self.now() > self.read_at() + self.settings().limits.change_delay && self.may_still_catch_up() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Why writes fail, if they do, in words that anyone may read. It asks the database nothing.
    pub(crate) fn write_problem(&self) -> Option<&'static str> {
        if self.0.user_feed.is_read_only() {
            return Some(health::READ_ONLY);
        }
        self.last_probe().or(self.0.recorder.is_failing().then_some(WRITES_FAIL))
    }

    /// Finds out whether a write that has failed was the database's fault, and whether that has passed.
    pub(crate) fn probe_writing(&self) -> Result<()> {
        let database = self.database();
        let is_in_doubt = database.take_has_write_failed() || self.last_probe().is_some();
        let outcome = match health::check_space(database.location()) {
            Err(error) => Err(("the disk of the database is full", error)),
            Ok(()) if is_in_doubt => health::try_write(database, self.now()).map_err(|error| (WRITES_FAIL, error)),
            Ok(()) => Ok(()),
        };
        *self.last_probe() = outcome.as_ref().err().map(|(problem, _)| *problem);
        outcome.map_err(|(_, error)| error)
    }

    fn last_probe(&self) -> MutexGuard<'_, Option<&'static str>> {
        self.0.condition.write_failure.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The copies have all that was committed before this.
    fn read_at(&self) -> Timestamp {
        self.0.feed.read_at().min(self.0.user_feed.read_at())
    }

    fn may_still_catch_up(&self) -> bool {
        let read_at = self.read_at();
        let mut behind = self.0.condition.behind.lock().unwrap_or_else(PoisonError::into_inner);
        behind.take_if(|(known, _)| *known != read_at);
        let (_, until) = behind.get_or_insert((read_at, Instant::now() + TO_CATCH_UP));
        Instant::now() < *until
    }
}
