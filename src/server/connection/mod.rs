//! The deadlines of a client's connection. Whenever we wait for the client, one of them runs.
//!
//! | We wait for | Until |
//! |---|---|
//! | A request | `slow_client` and `idle_connection` have passed. It is then asked to leave, and later closed |
//! | More of a request's body | It is `stalled_client` behind `slowest_upload` |
//! | The client to take a piece of a response | `stalled_client` has passed |

mod exchange;
mod stream;
mod upload;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

pub(super) use exchange::exchange;
pub(super) use stream::Watched;

use crate::base::config::Limits;

/// How long a new connection may be silent, on top of `slow_client`. Only one that has been used is worth keeping.
const FIRST_REQUEST: Duration = Duration::from_secs(5);

tokio::task_local! {
    /// The connection that this task serves.
    static CURRENT: Rc<Connection>;
}

/// Since when a request in progress has been waiting for the client to read, if it is.
type Waiting = Rc<Cell<Option<Instant>>>;

pub(super) struct Connection {
    limits: Limits,
    exchanges: RefCell<Vec<Waiting>>,
    /// When the last response was handed over, or the client last made room for more of it.
    active_at: Cell<Instant>,
    /// Whether there are bytes that the socket has refused to take.
    is_backed_up: Cell<bool>,
    /// Responses without a body that have been queued behind those bytes.
    queued: Cell<u32>,
    /// Whether a request has come.
    is_used: Cell<bool>,
    overrun: Notify,
}

impl Connection {
    pub(super) fn new(limits: &Limits) -> Rc<Self> {
        Rc::new(Self {
            limits: *limits,
            exchanges: RefCell::default(),
            active_at: Cell::new(Instant::now()),
            is_backed_up: Cell::new(false),
            queued: Cell::new(0),
            is_used: Cell::new(false),
            overrun: Notify::new(),
        })
    }

    /// Runs the future that serves this connection. Past a deadline it is dropped, which closes the socket.
    pub(super) async fn supervise<T>(self: Rc<Self>, served: impl Future<Output = T>) -> Option<T> {
        let patience = self.limits.stalled_client.duration();
        let limit = tokio::select! {
            biased;
            outcome = CURRENT.scope(self.clone(), served) => return Some(outcome),
            () = reached(patience, || self.deadline()) => "stalled_client",
            () = self.overrun.notified() => "streams",
        };
        tracing::debug!("a connection was closed, since its client stood still or did not read (limits.{limit})");
        None
    }

    /// None while all that is waited for is our own work, or has a deadline of its own.
    fn deadline(&self) -> Option<Instant> {
        let patience = self.limits.stalled_client.duration();
        if let Some(since) = self.idle_since() {
            // The last answer has been handed over, but the client does not read it.
            if self.is_backed_up.get() {
                return Some(since + patience);
            }
            // It has time to act on being asked to leave.
            return Some(since + patience.max(self.longest_idle() + self.limits.slow_client.duration()));
        }
        let longest_wait = self.exchanges.borrow().iter().filter_map(|waiting| waiting.get()).min();
        longest_wait.map(|since| since + patience)
    }

    fn idle_since(&self) -> Option<Instant> {
        self.exchanges.borrow().is_empty().then(|| self.active_at.get())
    }

    fn longest_idle(&self) -> Duration {
        let kept = self.limits.idle_connection.duration();
        self.limits.slow_client.duration() + if self.is_used.get() { kept } else { kept.min(FIRST_REQUEST) }
    }

    /// actix holds an HTTP/1 client back only by the bodies of responses. Those without one would pile up in memory.
    fn note_empty_response(&self) {
        if self.is_backed_up.get() {
            self.queued.set(self.queued.get() + 1);
        }
        if self.queued.get() > self.limits.streams {
            self.overrun.notify_one();
        }
    }
}

/// Ends when the connection of this task has had no request for long. An HTTP/2 ping is none.
pub(super) async fn long_idle() {
    let Ok(connection) = CURRENT.try_with(Rc::clone) else { return std::future::pending().await };
    reached(connection.longest_idle(), || Some(connection.idle_since()? + connection.longest_idle())).await;
}

/// Ends at a deadline that moves. It is always set at least `notice` ahead, so a request need not touch the timer.
async fn reached(notice: Duration, deadline: impl Fn() -> Option<Instant>) {
    loop {
        let now = Instant::now();
        match deadline() {
            Some(due) if due <= now => return,
            Some(due) => sleep_until(due.min(now + notice)).await,
            None => sleep_until(now + notice).await,
        }
    }
}
