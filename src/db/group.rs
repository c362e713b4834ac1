//! Group commit: writes that arrive while others are on their way are stored together, with one commit.
//!
//! None waits for a group to fill. A write that arrives alone goes at once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use super::{Error, LONGEST_WAIT, Result};

/// Two, so that a write waits for half a round trip on average, and not for a whole one.
const GROUPS_AT_ONCE: usize = 2;
const LARGEST_GROUP: usize = 500;
const MOST_WAITING: usize = 4096;

/// Stores all of a group or none, and gives an outcome for each, in their order.
type Commit<I, O> = dyn Fn(&[I]) -> Result<Vec<O>> + Send + Sync;

pub(crate) struct CommitGroup<I, O> {
    commit: Box<Commit<I, O>>,
    state: Mutex<GroupState<I, O>>,
}

struct GroupState<I, O> {
    waiting: Vec<(I, oneshot::Sender<Result<O>>)>,
    committers: usize,
}

impl<I: Send + 'static, O: Send + 'static> CommitGroup<I, O> {
    pub(crate) fn new(commit: impl Fn(&[I]) -> Result<Vec<O>> + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            commit: Box::new(commit),
            state: Mutex::new(GroupState { waiting: Vec::new(), committers: 0 }),
        })
    }

    /// Returns once it is committed. After an error it may be committed all the same, as when an answer is lost.
    pub(crate) async fn submit(self: &Arc<Self>, item: I) -> Result<O> {
        let (sender, outcome) = oneshot::channel();
        {
            let mut state = self.state();
            if state.waiting.len() >= MOST_WAITING {
                return Err(Error::Busy);
            }
            state.waiting.push((item, sender));
            if state.committers < GROUPS_AT_ONCE {
                state.committers += 1;
                let group = self.clone();
                tokio::task::spawn_blocking(move || group.commit_all());
            }
        }
        let answered = tokio::time::timeout(LONGEST_WAIT, outcome).await.map_err(|_| Error::Busy)?;
        answered.map_err(|_| Error::Unavailable("a background job failed".into()))?
    }

    fn commit_all(&self) {
        loop {
            let (items, senders): (Vec<I>, Vec<_>) = {
                let mut state = self.state();
                // Their callers have been told that nothing is known, or have gone.
                state.waiting.retain(|(_, sender)| !sender.is_closed());
                if state.waiting.is_empty() {
                    state.committers -= 1;
                    return;
                }
                let size = state.waiting.len().min(LARGEST_GROUP);
                state.waiting.drain(..size).unzip()
            };
            match (self.commit)(&items) {
                Ok(outcomes) => senders.into_iter().zip(outcomes).for_each(|(to, outcome)| drop(to.send(Ok(outcome)))),
                Err(error) => senders.into_iter().for_each(|to| drop(to.send(Err(error.shared())))),
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, GroupState<I, O>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[actix_web::test]
    async fn writes_that_arrive_during_a_commit_share_the_next_and_each_gets_its_own_outcome() {
        let gate = Arc::new(std::sync::RwLock::new(()));
        let sizes = Arc::new(Mutex::new(Vec::new()));
        let (its_gate, its_sizes) = (gate.clone(), sizes.clone());
        let group = CommitGroup::new(move |items: &[u32]| {
            drop(its_gate.read());
            its_sizes.lock().unwrap().push(items.len());
            if items.contains(&1000) { Err(Error::Busy) } else { Ok(items.iter().map(|item| item * 2).collect()) }
        });
        let mut submitted = Vec::from_iter((0..100).map(|item| Box::pin(group.submit(item))));
        let closed = gate.write();
        for write in &mut submitted {
            assert!(futures_util::FutureExt::now_or_never(write.as_mut()).is_none());
        }
        drop(closed);
        let outcomes = Vec::from_iter(join_all(submitted).await.into_iter().map(Result::unwrap));
        assert_eq!(outcomes, Vec::from_iter((0..100).map(|item| item * 2)));
        assert!(sizes.lock().unwrap().len() <= GROUPS_AT_ONCE + 1);
        assert!(matches!(group.submit(1000).await, Err(Error::Busy)));
    }
}
