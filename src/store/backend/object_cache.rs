//! Reads a store's objects, or byte ranges of them, through a cache on the local disk.
//!
//! The key is the checksum of the bytes, so a cached entry is never out of date.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};

use bytes::Bytes;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::availability::Availability;
use crate::blocking::{CONCURRENT_REQUESTS, while_waiting};
use crate::bucket::S3Url;
use crate::model::{Error, Result};
use crate::store::cache::LruCache;
use crate::store::checksum::Checksum;
use crate::store::file::{MappedFile, RangeReader, RemotePart};

/// Each entry is a memory map, of which Linux allows a process 65,530.
const MAX_ENTRIES: usize = 32_768;
/// An entry takes a whole number of pages, on disk and in memory.
const PAGE_BYTES: usize = 4096;
/// Further requests ahead are dropped, and their readers fetch the chunks themselves.
const MAX_QUEUED_AHEAD: usize = 1024;

/// The threads that fetch ahead of all readers. Their number bounds the memory that this takes.
static AHEAD_POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let builder = ThreadPoolBuilder::new().num_threads(CONCURRENT_REQUESTS);
    builder.thread_name(|_| "read-ahead".into()).build().ok()
});

/// What a fetch has brought, or `None` if it has failed.
type FetchResult = Arc<OnceLock<Option<Bytes>>>;

#[derive(Debug)]
pub(super) struct ObjectCache {
    folder: PathBuf,
    capacity: usize,
    availability: Arc<Availability>,
    /// Maps of files without a name, which therefore never outlive the process.
    entries: LruCache<Checksum, Bytes>,
    /// The fetches under way, so that readers of the same bytes share one request.
    fetches: Mutex<HashMap<Checksum, FetchResult>>,
    queued_ahead: AtomicUsize,
}

enum Lookup<'a> {
    Cached(Bytes),
    UnderWay(FetchResult),
    Claimed(FetchClaim<'a>),
}

/// The duty to fetch some bytes. Dropping it wakes the readers that wait for them.
struct FetchClaim<'a> {
    cache: &'a ObjectCache,
    checksum: Checksum,
    bytes: Option<Bytes>,
}

impl FetchClaim<'_> {
    fn fulfil(mut self, bytes: Bytes) {
        self.bytes = Some(bytes);
    }
}

impl Drop for FetchClaim<'_> {
    fn drop(&mut self) {
        if let Some(result) = self.cache.fetches().remove(&self.checksum) {
            result.get_or_init(|| self.bytes.take());
        }
    }
}

impl ObjectCache {
    pub fn new(folder: PathBuf, capacity_bytes: u64, availability: Arc<Availability>) -> Self {
        let capacity = capacity_bytes.try_into().unwrap_or(usize::MAX);
        Self {
            folder,
            capacity,
            availability,
            entries: LruCache::holding(capacity).with_max_entries(MAX_ENTRIES),
            fetches: Mutex::default(),
            queued_ahead: AtomicUsize::new(0),
        }
    }

    /// An object that a manifest leads to, or a range of it, once it has matched its checksum.
    pub fn read(
        &self,
        path: &Path,
        range: Option<&Range<usize>>,
        checksum: Checksum,
    ) -> Result<Bytes> {
        let claim = match self.look_up(checksum) {
            Lookup::Cached(bytes) => return Ok(bytes),
            Lookup::Claimed(claim) => Some(claim),
            Lookup::UnderWay(result) => {
                let _admission = self.availability.admit()?;
                if let Some(bytes) = while_waiting(|| result.wait()) {
                    return Ok(bytes.clone());
                }
                // A request of its own tells this reader why the fetch has failed.
                None
            }
        };
        let bytes = self.fetch(path, range)?;
        if Checksum::of(&bytes) != checksum {
            let mut cause = String::from("it does not match its checksum");
            if let Some(Range { start, end }) = range {
                cause += &format!(" in the bytes {start} to {end}");
            }
            return Err(Error::damaged(path, cause));
        }
        let bytes = self.keep(bytes, checksum);
        if let Some(claim) = claim {
            claim.fulfil(bytes.clone());
        }
        Ok(bytes)
    }

    fn look_up(&self, checksum: Checksum) -> Lookup<'_> {
        // A fetch caches its bytes before it leaves `fetches`, so under this lock none is missed.
        let mut fetches = self.fetches();
        if let Some(bytes) = self.entries.get(&checksum) {
            return Lookup::Cached(bytes);
        }
        if let Some(result) = fetches.get(&checksum) {
            return Lookup::UnderWay(result.clone());
        }
        fetches.insert(checksum, FetchResult::default());
        Lookup::Claimed(FetchClaim { cache: self, checksum, bytes: None })
    }

    fn fetch(&self, path: &Path, range: Option<&Range<usize>>) -> Result<Bytes> {
        let url = S3Url::parse(path)?;
        match self.availability.observe(|| url.read(range))? {
            Some((bytes, _etag)) => Ok(bytes.into()),
            None => Err(Error::damaged(path, "it is missing")),
        }
    }

    /// Caches the parts that nobody has fetched, with one request. A failure is left for the
    /// reader to find, who may never come so far.
    fn fetch_missing(&self, path: &Path, parts: Vec<RemotePart>) {
        let claim = |part: RemotePart| match self.look_up(part.checksum) {
            Lookup::Claimed(claim) => Some((part.bytes, claim)),
            Lookup::Cached(_) | Lookup::UnderWay(_) => None,
        };
        let claims: Vec<_> = parts.into_iter().filter_map(claim).collect();
        let (Some((first, _)), Some((last, _))) = (claims.first(), claims.last()) else { return };
        let span = first.start..last.end;
        let Ok(fetched) = self.fetch(path, Some(&span)) else { return };
        for (range, claim) in claims {
            if let Some(bytes) = fetched.get(range.start - span.start..range.end - span.start)
                && Checksum::of(bytes) == claim.checksum
            {
                let kept = self.keep(fetched.slice_ref(bytes), claim.checksum);
                claim.fulfil(kept);
            }
        }
    }

    /// Caches bytes that have matched their checksum, and returns the cached copy.
    fn keep(&self, bytes: Bytes, checksum: Checksum) -> Bytes {
        // A full disk makes responses slower, but does not stop them.
        self.insert(&bytes, checksum)
            .inspect_err(|error| tracing::warn!("{error}"))
            .unwrap_or(bytes)
    }

    fn insert(&self, bytes: &[u8], checksum: Checksum) -> Result<Bytes> {
        let write_file = || -> io::Result<_> {
            fs::create_dir_all(&self.folder)?;
            let mut file = tempfile::tempfile_in(&self.folder)?;
            file.write_all(bytes)?;
            Ok(file)
        };
        let file = write_file().map_err(Error::io("cache a chunk in", &self.folder))?;
        let mapped = MappedFile::new(&file, &self.folder)?.bytes().clone();
        let weight = bytes.len().next_multiple_of(PAGE_BYTES);
        self.entries.insert_weighing(checksum, mapped.clone(), weight);
        Ok(mapped)
    }

    fn fetches(&self) -> MutexGuard<'_, HashMap<Checksum, FetchResult>> {
        self.fetches.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RangeReader for ObjectCache {
    fn read_range(&self, path: &Path, range: &Range<usize>, checksum: Checksum) -> Result<Bytes> {
        self.read(path, Some(range), checksum)
    }

    fn read_whole(&self, path: &Path, checksum: Checksum) -> Result<Bytes> {
        self.read(path, None, checksum)
    }

    fn is_cached(&self, checksum: Checksum) -> bool {
        self.entries.contains(&checksum)
    }

    fn capacity(&self) -> usize {
        self.capacity
    }

    fn fetch_ahead(self: Arc<Self>, path: &Path, parts: Vec<RemotePart>) {
        if parts.iter().all(|part| self.is_cached(part.checksum))
            || self.queued_ahead.load(Ordering::Relaxed) >= MAX_QUEUED_AHEAD
        {
            return;
        }
        let Some(pool) = &*AHEAD_POOL else { return };
        let path = path.to_owned();
        self.queued_ahead.fetch_add(1, Ordering::Relaxed);
        pool.spawn_fifo(move || {
            self.queued_ahead.fetch_sub(1, Ordering::Relaxed);
            if self.availability.check().is_ok() {
                self.fetch_missing(&path, parts);
            }
        });
    }
}
