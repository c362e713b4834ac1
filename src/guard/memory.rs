//! What guards remember. They share it, so that its bound does not grow with their number.

use std::sync::{Arc, LazyLock};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::clock::Timestamp;

/// In bytes, roughly.
const SIZE: u64 = 16 << 20;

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

    /// False if there was a value already. Of two calls at once, one gets false.
    pub(super) fn keep_if_new(&self, digest: [u8; 32], value: T, until: Timestamp) -> bool {
        self.0.entry(digest).or_insert_with(|| Arc::new(Entry { value, until, size: 200 })).is_fresh()
    }

    pub(super) fn keep(&self, digest: [u8; 32], value: T, size: usize, until: Timestamp) {
        self.0.insert(digest, Arc::new(Entry { value, until, size: u32::try_from(size + 200).unwrap_or(u32::MAX) }));
    }
}
