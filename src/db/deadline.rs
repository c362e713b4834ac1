//! Ends a connection to PostgreSQL whose answer does not come.
//!
//! libpq waits for ever. PostgreSQL's own time-outs cannot help if its answer is lost, and nor can TCP's keep-alive if a
//! proxy in between still acknowledges. So one thread watches all queries, and shuts down the socket of a late one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};
use std::time::{Duration, Instant};

use diesel::PgConnection;
use diesel::connection::{Connection, InstrumentationEvent};
use diesel::result::{DatabaseErrorKind, Error as DieselError};

use super::url::PostgresUrl;

const LOOK_EVERY: Duration = Duration::from_millis(100);

/// For a new connection, which may have to try several hosts.
const TO_CONNECT: Duration = Duration::from_secs(20);

/// For a query of which nothing else has been said.
pub(super) const LONGEST_QUERY: Duration = Duration::from_secs(600);

/// The connections of this process, by their numbers.
static WATCHED: Mutex<BTreeMap<u32, Weak<Watch>>> = Mutex::new(BTreeMap::new());

/// Watches one connection, for as long as that lives.
pub(super) struct Watch {
    number: u32,
    socket_mark: u32,
    waiting: Mutex<Waiting>,
    is_broken: AtomicBool,
}

struct Waiting {
    /// None between queries.
    since: Option<Instant>,
    patience: Duration,
}

impl Watch {
    /// The deadline of connecting runs from now.
    pub(super) fn for_new_connection(url: &PostgresUrl) -> Arc<Self> {
        static START: Once = Once::new();
        START.call_once(|| {
            if let Err(error) = std::thread::Builder::new().name("query deadlines".into()).spawn(watch_all) {
                tracing::error!("queries have no deadline, since a thread cannot be started: {error}");
            }
        });
        let mut all = lock(&WATCHED);
        all.retain(|_, watch| watch.strong_count() > 0);
        let number = (1..).find(|number| !all.contains_key(number)).unwrap_or_default();
        let watch = Arc::new(Self {
            number,
            socket_mark: url.socket_mark(number),
            waiting: Mutex::new(Waiting { since: Some(Instant::now()), patience: TO_CONNECT }),
            is_broken: false.into(),
        });
        all.insert(number, Arc::downgrade(&watch));
        watch
    }

    pub(super) fn number(&self) -> u32 {
        self.number
    }

    /// Has the connection report each of its queries.
    pub(super) fn attach(self: &Arc<Self>, conn: &mut PgConnection) {
        *lock(&self.waiting) = Waiting { since: None, patience: LONGEST_QUERY };
        let watch = self.clone();
        conn.set_instrumentation(move |event: InstrumentationEvent<'_>| match event {
            InstrumentationEvent::StartQuery { .. } => lock(&watch.waiting).since = Some(Instant::now()),
            InstrumentationEvent::FinishQuery { error, .. } => {
                lock(&watch.waiting).since = None;
                if error.is_some_and(ends_the_connection) {
                    watch.is_broken.store(true, Ordering::Release);
                }
            }
            _ => {}
        });
    }

    /// For the query that is running, and for those after it.
    pub(super) fn set_patience(&self, patience: Duration) {
        lock(&self.waiting).patience = patience;
    }

    /// The same, unless it is shorter already.
    pub(super) fn shorten_patience(&self, patience: Duration) {
        let mut waiting = lock(&self.waiting);
        waiting.patience = waiting.patience.min(patience);
    }

    pub(super) fn is_broken(&self) -> bool {
        self.is_broken.load(Ordering::Acquire)
    }

    fn end_if_late(&self) {
        let mut waiting = lock(&self.waiting);
        let patience = waiting.patience;
        if waiting.since.take_if(|since| since.elapsed() > patience).is_none() {
            return;
        }
        self.is_broken.store(true, Ordering::Release);
        drop(waiting);
        if super::socket::shut_down(Duration::from_millis(self.socket_mark.into())) {
            tracing::warn!("a connection to the database is closed, since it has not answered within {patience:?}");
        }
    }
}

fn watch_all() {
    loop {
        std::thread::sleep(LOOK_EVERY);
        let all: Vec<Arc<Watch>> = lock(&WATCHED).values().filter_map(Weak::upgrade).collect();
        all.iter().for_each(|watch| watch.end_if_late());
    }
}

fn ends_the_connection(error: &DieselError) -> bool {
    use DatabaseErrorKind::{ClosedConnection, UnableToSendCommand};
    matches!(error, DieselError::DatabaseError(ClosedConnection | UnableToSendCommand, _))
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
