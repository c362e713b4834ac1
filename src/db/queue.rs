//! Running blocking work off the HTTP workers, behind a bounded queue.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{Error, Result};

/// So many jobs run at once, so many more wait, and the rest are refused at once.
pub(crate) struct WorkQueue {
    running: Arc<Semaphore>,
    admitted: Arc<Semaphore>,
}

impl WorkQueue {
    pub(crate) fn new(running: usize, waiting: usize) -> Self {
        Self { running: Arc::new(Semaphore::new(running)), admitted: Arc::new(Semaphore::new(running + waiting)) }
    }

    /// Waits for a place, which is held until it is dropped.
    pub(crate) async fn enter(&self) -> Result<[OwnedSemaphorePermit; 2]> {
        let admitted = self.admitted.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        Ok([admitted, self.running.clone().acquire_owned().await.map_err(|_| Error::Busy)?])
    }

    /// Runs `job` on a thread that may block. Once it has started it finishes, even if the caller has gone.
    pub(crate) async fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let (sender, outcome) = oneshot::channel();
        start(self.enter().await?, Box::new(move || drop(sender.send(job()))));
        outcome.await.map_err(|_| Error::Unavailable("a background job failed".into()))
    }
}

/// Not generic, so that the program has the runtime's machinery once, and not for each kind of job.
fn start(place: [OwnedSemaphorePermit; 2], job: Box<dyn FnOnce() + Send>) {
    let request = tracing::Span::current();
    tokio::task::spawn_blocking(move || {
        let _place = place;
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
}
