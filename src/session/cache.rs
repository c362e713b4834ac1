//! The sessions in use on this node.

use std::collections::HashSet;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use moka::sync::Cache;

use super::Session;
use crate::base::clock::Timestamp;
use crate::db::{Change, Follower};

/// By the digest of the browser's secret.
pub(super) struct SessionCache(Cache<String, Arc<CachedSession>>);

pub(super) struct CachedSession {
    session: Session,
    used_at: AtomicI64,
    /// Digests of the participants that this process has stored already.
    joined: Mutex<HashSet<[u8; 32]>>,
}

impl SessionCache {
    pub(super) fn get(&self, digest: &str) -> Option<Arc<CachedSession>> {
        self.0.get(digest)
    }

    /// Keeps one that has just been read. Another node may have seen the browser since it was last read here.
    pub(super) fn keep(&self, digest: &str, stored: &Session) -> Arc<CachedSession> {
        let cached = self.0.entry_by_ref(digest).or_insert_with(|| CachedSession::new(stored.clone())).into_value();
        cached.used_at.fetch_max(stored.used_at.micros(), Ordering::AcqRel);
        cached
    }
}

impl Default for SessionCache {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(20_000).time_to_idle(Duration::from_secs(600)).build())
    }
}

impl Follower for SessionCache {
    fn note(&self, change: &Change) {
        match change {
            Change::SignIn(digest) => self.0.invalidate(digest),
            Change::Everything | Change::EverythingOfUsers => self.0.invalidate_all(),
            _ => {}
        }
    }
}

impl CachedSession {
    pub(super) fn new(session: Session) -> Arc<Self> {
        Arc::new(Self { used_at: session.used_at.micros().into(), session, joined: Mutex::default() })
    }

    /// With the time of its latest use.
    pub(super) fn current(&self) -> Session {
        Session { used_at: self.used_at(), ..self.session.clone() }
    }

    pub(super) fn used_at(&self) -> Timestamp {
        Timestamp::from_micros(self.used_at.load(Ordering::Acquire))
    }

    pub(super) fn set_used_at(&self, time: Timestamp) {
        self.used_at.store(time.micros(), Ordering::Release);
    }

    pub(super) fn joined(&self) -> MutexGuard<'_, HashSet<[u8; 32]>> {
        self.joined.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
