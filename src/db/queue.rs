//! Running blocking work off the HTTP workers, behind a bounded queue.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{Error, Result};

/// How long a request waits for the database in all: in a queue, for a connection, and for a lock.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(4500);

/// What a job still has of that once it has a place.
const LEAST_LEFT: Duration = Duration::from_millis(500);

/// For a query of an administrator or in the background, such as reading all revocations.
const LONGEST_SEARCH: Duration = Duration::from_secs(120);

thread_local! {
    /// That of the job on this thread.
    static ALLOWANCE: Cell<Allowance> = const { Cell::new(Allowance::WHOLE) };
    static RUNNING_PLACE: RefCell<Option<OwnedSemaphorePermit>> = const { RefCell::new(None) };
}

/// How long a job may take over the database.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// For a connection, and for a lock.
    pub(super) wait: Duration,
    pub(super) query: Duration,
}

impl Allowance {
    const WHOLE: Self = Self { wait: LONGEST_WAIT, query: LONGEST_SEARCH };

    pub(super) fn of_this_thread() -> Self {
        ALLOWANCE.get()
    }
}

/// So many jobs run at once, so many more wait, and the rest are refused at once.
pub(crate) struct WorkQueue {
    running: Arc<Semaphore>,
    admitted: Arc<Semaphore>,
    has_deadline: bool,
    longest_query: Duration,
}

impl WorkQueue {
    pub(crate) fn new(running: usize, waiting: usize) -> Self {
        let admitted = Arc::new(Semaphore::new(running + waiting));
        Self {
            running: Arc::new(Semaphore::new(running)),
            admitted,
            has_deadline: false,
            longest_query: LONGEST_SEARCH,
        }
    }

    /// For jobs that use the database: the time in the queue counts against [`LONGEST_WAIT`].
    pub(crate) fn with_deadline(self) -> Self {
        Self { has_deadline: true, ..self }
    }

    /// The same for what users do, whose queries are all short.
    pub(crate) fn for_users(self) -> Self {
        Self { longest_query: LONGEST_WAIT, ..self.with_deadline() }
    }

    /// Waits for a place, which is held until it is dropped.
    pub(crate) async fn enter(&self) -> Result<[OwnedSemaphorePermit; 2]> {
        let admitted = self.admitted.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        let place = self.running.clone().acquire_owned();
        let running = match self.has_deadline {
            true => tokio::time::timeout(LONGEST_WAIT - LEAST_LEFT, place).await.map_err(|_| Error::Busy)?,
            false => place.await,
        };
        Ok([admitted, running.map_err(|_| Error::Busy)?])
    }

    /// Runs `job` on a thread that may block. Once it has started it finishes, even if the caller has gone.
    pub(crate) async fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let arrived = Instant::now();
        let place = self.enter().await?;
        let waited = if self.has_deadline { arrived.elapsed() } else { Duration::ZERO };
        let (sender, outcome) = oneshot::channel();
        let allowance =
            Allowance { wait: LONGEST_WAIT.saturating_sub(waited).max(LEAST_LEFT), query: self.longest_query };
        start(place, allowance, Box::new(move || drop(sender.send(job()))));
        outcome.await.map_err(|_| Error::Unavailable("a background job failed".into()))
    }
}

/// If this thread's job is a user's, the next in its queue may start. It still counts among those that are admitted.
pub(super) fn make_way_for_users() {
    if ALLOWANCE.get().query == LONGEST_WAIT {
        RUNNING_PLACE.take();
    }
}

/// Gives up the thread's place and allowance, also after a panic.
struct JobEnd;

impl Drop for JobEnd {
    fn drop(&mut self) {
        RUNNING_PLACE.take();
        ALLOWANCE.set(Allowance::WHOLE);
    }
}

/// Not generic, so that the program has the runtime's machinery once, and not for each kind of job.
fn start(place: [OwnedSemaphorePermit; 2], allowance: Allowance, job: Box<dyn FnOnce() + Send>) {
    let request = tracing::Span::current();
    tokio::task::spawn_blocking(move || {
        let [_admitted, running] = place;
        let _end = JobEnd;
        RUNNING_PLACE.set(Some(running));
        ALLOWANCE.set(allowance);
        request.in_scope(job);
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[actix_web::test]
    async fn work_past_the_queue_is_refused_at_once() {
        let queue = WorkQueue::new(1, 1);
        let (release, held) = std::sync::mpsc::channel();
        let third = async {
            let refused = queue.run(|| 3).await;
            release.send(1).unwrap();
            refused
        };
        let (first, second, third) = tokio::join!(queue.run(move || held.recv().unwrap()), queue.run(|| 2), third);
        assert!(matches!((first, second, third), (Ok(1), Ok(2), Err(Error::Busy))));
    }

    #[actix_web::test]
    async fn a_users_job_that_waits_for_administrators_lets_the_next_one_start() {
        let queue = WorkQueue::new(1, 1).for_users();
        let (release, held) = std::sync::mpsc::channel();
        let waiting = queue.run(move || {
            make_way_for_users();
            held.recv().is_ok()
        });
        let (first, second) = tokio::join!(waiting, queue.run(move || release.send(()).is_ok()));
        assert!(matches!((first, second), (Ok(true), Ok(true))));
    }
}
