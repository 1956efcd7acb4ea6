//! A least-recently-used cache that threads share, bounded in total weight and in entries.
//!
//! The cache never checks its values. A caller that caches a file's content must check that the
//! file is unchanged.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Far below the 65,530 maps that Linux allows a process, and quick to search for the oldest.
const DEFAULT_MAX_ENTRIES: usize = 1024;

#[derive(Debug)]
pub(crate) struct LruCache<K, V> {
    capacity: usize,
    max_entries: usize,
    entries: Mutex<HashMap<K, CacheEntry<V>>>,
}

#[derive(Debug)]
struct CacheEntry<V> {
    value: V,
    weight: usize,
    last_used: Instant,
}

impl<K, V> Default for LruCache<K, V> {
    fn default() -> Self {
        Self::holding(usize::MAX)
    }
}

impl<K, V> LruCache<K, V> {
    /// A cache whose entries weigh at most `capacity` together.
    pub fn holding(capacity: usize) -> Self {
        Self { capacity, max_entries: DEFAULT_MAX_ENTRIES, entries: Mutex::default() }
    }

    pub fn with_max_entries(self, max_entries: usize) -> Self {
        Self { max_entries, ..self }
    }
}

impl<K: Clone + Eq + Hash, V: Clone> LruCache<K, V> {
    pub fn get(&self, key: &K) -> Option<V> {
        let mut entries = self.entries();
        let entry = entries.get_mut(key)?;
        entry.last_used = Instant::now();
        Some(entry.value.clone())
    }

    pub fn contains(&self, key: &K) -> bool {
        self.entries().contains_key(key)
    }

    /// Inserts a value that counts only towards the number of entries.
    pub fn insert(&self, key: K, value: V) {
        self.insert_weighing(key, value, 0);
    }

    /// Inserts a value, and evicts the least recently used entries until the limits hold. A single
    /// entry may outweigh the capacity.
    pub fn insert_weighing(&self, key: K, value: V, weight: usize) {
        // Freeing and unmapping can be slow, so they happen after the lock is released.
        let mut evicted = Vec::new();
        let mut entries = self.entries();
        evicted.push(entries.insert(key, CacheEntry { value, weight, last_used: Instant::now() }));
        let mut total: usize = entries.values().map(|entry| entry.weight).sum();
        while entries.len() > self.max_entries || (total > self.capacity && entries.len() > 1) {
            let oldest = entries.iter().min_by_key(|(_, entry)| entry.last_used);
            let Some((key, entry)) = oldest else { break };
            total -= entry.weight;
            let key = key.clone();
            evicted.push(entries.remove(&key));
        }
        drop(entries);
    }

    pub fn remove(&self, key: &K) {
        // The value is dropped after the lock is released.
        let removed = self.entries().remove(key);
        drop(removed);
    }

    /// Drops the entries for which `is_stale` holds, given the key and the time since its last use.
    pub fn remove_where(&self, is_stale: impl Fn(&K, Duration) -> bool) {
        let removed: Vec<_> = self
            .entries()
            .extract_if(|key, entry| is_stale(key, entry.last_used.elapsed()))
            .collect();
        drop(removed);
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<K, CacheEntry<V>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
