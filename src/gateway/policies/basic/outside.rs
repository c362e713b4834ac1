//! Where calls wait for a directory or a database that belongs to no realm.

use std::sync::Arc;

use moka::sync::Cache;

use crate::db::{Result, WorkQueue};

/// The operator's APIs have one, and the organizations' another. So a slow directory stalls no sign-in to a realm,
/// and an organization stalls none of the operator's APIs.
pub(crate) struct Outside {
    queue: WorkQueue,
    /// Each organization's part of the queue.
    shares: Cache<String, Arc<WorkQueue>>,
}

impl Outside {
    pub(in crate::gateway) fn new() -> Self {
        Self { queue: WorkQueue::new(16, 1024), shares: Cache::new(10_000) }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        organization: Option<&str>,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let share = organization.map(|name| self.shares.get_with_by_ref(name, || WorkQueue::new(4, 256).into()));
        let place = if let Some(share) = share { Some(share.enter().await?) } else { None };
        self.queue.run(move || (job(), place).0).await
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[actix_web::test]
    async fn one_organization_leaves_room_for_the_others() {
        let (outside, gate) = (Outside::new(), Arc::new(std::sync::RwLock::new(())));
        let blocked = || {
            let gate = gate.clone();
            outside.run(Some("slow"), move || drop(gate.read())).boxed_local()
        };
        let (mut waiting, closed) = (Vec::from_iter((0..2000).map(|_| blocked())), gate.write().unwrap());
        waiting.retain_mut(|call| call.now_or_never().is_none());
        let other = &mut outside.run(Some("other"), || ()).boxed_local();
        let is_refused = other.now_or_never().is_some_and(|outcome| outcome.is_err());
        drop(closed);
        assert_eq!((waiting.len(), is_refused), (260, false));
    }
}
