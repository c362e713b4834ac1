//! PostgreSQL's NOTIFY tells a node that a feed has grown. It only saves time: what it misses is found by polling.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use diesel::PgConnection;
use diesel::connection::SimpleConnection;

use super::pool::SILENCE;
use super::{Connection, Database, Location, Result};

/// A look at the socket, which asks the server nothing.
const LOOK_EVERY: Duration = Duration::from_millis(20);
const RECONNECT_EVERY: Duration = Duration::from_secs(5);

/// It is heard when the transaction commits.
pub(crate) fn notify_listeners(conn: &mut Connection) -> Result<()> {
    if let Connection::Postgres(conn) = conn {
        conn.batch_execute("NOTIFY palisade_feed")?;
    }
    Ok(())
}

pub(crate) struct FeedListener {
    database: Database,
    /// With the generation of the pool in which it was made.
    connection: Option<(PgConnection, u64)>,
    connect_at: Instant,
}

/// Counts notifications, for the threads that read the feeds.
#[derive(Default)]
pub(crate) struct Wakeups {
    count: Mutex<u64>,
    changed: Condvar,
}

impl FeedListener {
    /// None on SQLite, which has only polling.
    pub(crate) fn new(database: &Database) -> Option<Self> {
        let is_postgres = matches!(database.location(), Location::Postgres(_));
        is_postgres.then(|| Self { database: database.clone(), connection: None, connect_at: Instant::now() })
    }

    /// Waits a moment, and passes on what has come.
    pub(crate) fn look(&mut self, wakeups: &Wakeups) {
        self.connection.take_if(|(_, generation)| *generation != self.database.generation());
        if self.connection.is_none() && self.connect_at <= Instant::now() {
            self.connection = self.listen();
            self.connect_at = Instant::now() + RECONNECT_EVERY;
        }
        std::thread::sleep(LOOK_EVERY);
        let Some((connection, _)) = &mut self.connection else { return };
        match connection.notifications_iter().collect::<Result<Vec<_>, _>>() {
            Ok(notifications) if notifications.is_empty() => {}
            Ok(_) => wakeups.wake_all(),
            Err(_) => self.connection = None,
        }
    }

    fn listen(&self) -> Option<(PgConnection, u64)> {
        let generation = self.database.generation();
        let (Connection::Postgres(mut conn), Some(watch)) = self.database.location().connect_watched().ok()? else {
            return None;
        };
        watch.set_patience(SILENCE);
        conn.batch_execute("LISTEN palisade_feed").ok()?;
        Some((conn, generation))
    }
}

impl Wakeups {
    /// Returns at once if there has been one since `seen`, and otherwise at the next one, or after `longest`.
    pub(crate) fn wait(&self, seen: &mut u64, longest: Duration) {
        let count = self.count.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_timeout_while(count, longest, |count| count == seen);
        *seen = *waited.unwrap_or_else(PoisonError::into_inner).0;
    }

    fn wake_all(&self) {
        *self.count.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::Partition;
    use crate::identity::tests::Fixture;

    #[test]
    fn a_change_is_heard_without_waiting_for_the_poll() {
        let fixture = Fixture::postgres();
        let mut listener = FeedListener::new(fixture.node.database()).unwrap();
        let wakeups = Wakeups::default();
        listener.look(&wakeups);
        assert_eq!(*wakeups.count.lock().unwrap(), 0);
        fixture.write(|store| store.create_partition(Partition::realm("heard")));
        let mut seen = 0;
        assert!((0..500).any(|_| {
            listener.look(&wakeups);
            wakeups.wait(&mut seen, Duration::ZERO);
            seen > 0
        }));
    }
}
