//! What guards remember. They share it, so that its bound does not grow with their number.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::base::clock::Timestamp;
use crate::db::{Error, Result};

/// In bytes, roughly.
const SIZE: u64 = 16 << 20;

const MOST_SPENT: usize = if cfg!(test) { 2 } else { 100_000 };

/// Messages and tokens that count no more, for a guard that has no database.
pub(super) static SPENT: Spent = Spent(Mutex::new(BTreeMap::new()));

/// Nothing leaves before its time, or a flood could make a replay count again.
pub(super) struct Spent(Mutex<BTreeMap<[u8; 32], Timestamp>>);

/// Values by digest, each until a time.
pub(super) struct Memory<T>(LazyLock<Cache<[u8; 32], Arc<Entry<T>>>>);

struct Entry<T> {
    value: T,
    until: Timestamp,
    size: u32,
}

impl<T: Clone + Send + Sync + 'static> Memory<T> {
    pub(super) const fn new() -> Self {
        Self(LazyLock::new(|| {
            let cache = Cache::builder().max_capacity(SIZE).weigher(|_, entry: &Arc<Entry<T>>| entry.size);
            cache.eviction_policy(EvictionPolicy::lru()).build()
        }))
    }

    pub(super) fn find(&self, digest: &[u8; 32], now: Timestamp) -> Option<T> {
        self.0.get(digest).filter(|entry| now < entry.until).map(|entry| entry.value.clone())
    }

    pub(super) fn forget(&self, digest: &[u8; 32]) {
        self.0.invalidate(digest);
    }

    pub(super) fn keep(&self, digest: [u8; 32], value: T, size: usize, until: Timestamp) {
        self.0.insert(digest, Arc::new(Entry { value, until, size: u32::try_from(size + 200).unwrap_or(u32::MAX) }));
    }
}

impl Spent {
    pub(super) fn has(&self, digest: &[u8; 32]) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).contains_key(digest)
    }

    /// False if it was there already.
    pub(super) fn note(&self, digest: [u8; 32], until: Timestamp, now: Timestamp) -> Result<bool> {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() >= MOST_SPENT {
            all.retain(|_, until| now < *until);
        }
        if all.len() >= MOST_SPENT { Err(Error::Busy) } else { Ok(all.insert(digest, until).is_none()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_memory_refuses_more_until_something_has_expired() {
        let spent = Spent(Mutex::default());
        let note = |byte, now| spent.note([byte; 32], Timestamp::from_micros(10), Timestamp::from_micros(now)).ok();
        assert_eq!(
            [note(1, 0), note(1, 0), note(2, 0), note(3, 9), note(3, 10)],
            [Some(true), Some(false), Some(true), None, Some(true)]
        );
    }
}
