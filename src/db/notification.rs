//! PostgreSQL's NOTIFY tells a node that the feed has grown. It only saves time: what it misses is found by polling.

use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::r2d2::ManageConnection;

use super::{Connection, Location, Result};

/// A look at the socket, which asks the server nothing.
const LOOK_EVERY: Duration = Duration::from_millis(20);
const RECONNECT_EVERY: Duration = Duration::from_secs(5);

pub(crate) struct FeedListener {
    location: Location,
    poll_every: Duration,
    connection: Option<diesel::PgConnection>,
    connect_at: Instant,
}

/// It is heard when the transaction commits.
pub(super) fn notify_listeners(conn: &mut Connection) -> Result<()> {
    if let Connection::Postgres(conn) = conn {
        conn.batch_execute("NOTIFY palisade_feed")?;
    }
    Ok(())
}

impl FeedListener {
    /// A change is to be noticed well within `delay`.
    pub(crate) fn new(location: Location, delay: Duration) -> Self {
        Self { location, poll_every: delay / 5, connection: None, connect_at: Instant::now() }
    }

    /// Returns at a notification, or when it is time to poll.
    pub(crate) fn wait(&mut self) {
        let until = Instant::now() + self.poll_every;
        if self.connection.is_none()
            && matches!(self.location, Location::Postgres(_))
            && self.connect_at < Instant::now()
        {
            self.connection = self.listen();
            self.connect_at = Instant::now() + RECONNECT_EVERY;
        }
        while let Some(connection) = self.connection.as_mut().filter(|_| Instant::now() < until) {
            std::thread::sleep(LOOK_EVERY);
            match connection.notifications_iter().collect::<Result<Vec<_>, _>>() {
                Ok(notifications) if notifications.is_empty() => {}
                Ok(_) => return,
                Err(_) => self.connection = None,
            }
        }
        std::thread::sleep(until.saturating_duration_since(Instant::now()));
    }

    fn listen(&self) -> Option<diesel::PgConnection> {
        let Connection::Postgres(mut conn) = self.location.connect().ok()? else { return None };
        conn.batch_execute("LISTEN palisade_feed").ok().map(|()| conn)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_commit_ends_the_wait_long_before_the_next_poll() {
        let fixture = crate::identity::tests::Fixture::postgres();
        let location = Location::of(fixture.node.settings()).ok().unwrap();
        let mut listener = FeedListener::new(location, Duration::from_secs(300));
        listener.connection = listener.listen();
        fixture.write(|store| store.create_partition(crate::identity::Partition::realm("rung")));
        let (done, waited) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            listener.wait();
            done.send(())
        });
        assert!(waited.recv_timeout(Duration::from_secs(30)).is_ok());
    }
}
