//! Running blocking work off the HTTP workers, behind a bounded queue.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{Error, Result};

/// So many jobs run at once, so many more wait, and the rest are refused at once.
pub(crate) struct Lane {
    running: Arc<Semaphore>,
    admitted: Arc<Semaphore>,
}

impl Lane {
    pub(crate) fn new(width: usize, queue: usize) -> Self {
        Self { running: Arc::new(Semaphore::new(width)), admitted: Arc::new(Semaphore::new(width + queue)) }
    }

    /// Runs `job` on a thread that may block. Once it has started it finishes, even if the caller has gone.
    pub(crate) async fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let admitted = self.admitted.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        let running = self.running.clone().acquire_owned().await.map_err(|_| Error::Busy)?;
        let request = tracing::Span::current();
        let task = tokio::task::spawn_blocking(move || {
            let _places = (admitted, running);
            request.in_scope(job)
        });
        task.await.map_err(|error| Error::Unavailable(format!("a background job failed: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[actix_web::test]
    async fn work_past_the_queue_is_refused_at_once() {
        let lane = Lane::new(1, 1);
        let (release, held) = std::sync::mpsc::channel();
        let third = async {
            let refused = lane.run(|| 3).await;
            release.send(1).unwrap();
            refused
        };
        let (first, second, third) = tokio::join!(lane.run(move || held.recv().unwrap()), lane.run(|| 2), third);
        assert!(matches!((first, second, third), (Ok(1), Ok(2), Err(Error::Busy))));
    }
}
