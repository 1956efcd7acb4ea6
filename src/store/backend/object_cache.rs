//! Reads a store's objects, or byte ranges of them, through a cache on the local disk.
//!
//! The key is the checksum of the bytes, so a cached entry is never out of date.

use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;

use crate::bucket::S3Url;
use crate::model::{Error, Result};
use crate::store::cache::LruCache;
use crate::store::checksum::Checksum;
use crate::store::file::{MappedFile, RangeReader};

/// Each entry is a memory map, of which Linux allows a process 65,530.
const MAX_ENTRIES: usize = 32_768;
/// An entry takes a whole number of pages, on disk and in memory.
const PAGE_BYTES: usize = 4096;

#[derive(Debug)]
pub(super) struct ObjectCache {
    folder: PathBuf,
    /// Maps of files without a name, which therefore never outlive the process.
    entries: LruCache<Checksum, Bytes>,
    /// Indexed by a checksum's first byte, so that readers of the same bytes share one request.
    fetch_locks: [Mutex<()>; 256],
}

impl ObjectCache {
    pub fn new(folder: PathBuf, capacity_bytes: u64) -> Self {
        let capacity = capacity_bytes.try_into().unwrap_or(usize::MAX);
        Self {
            folder,
            entries: LruCache::holding(capacity).with_max_entries(MAX_ENTRIES),
            fetch_locks: std::array::from_fn(|_| Mutex::default()),
        }
    }

    /// An object that a manifest leads to, or a range of it, once it has matched its checksum.
    pub fn read(
        &self,
        path: &Path,
        range: Option<&Range<usize>>,
        checksum: Checksum,
    ) -> Result<Bytes> {
        if let Some(cached) = self.entries.get(&checksum) {
            return Ok(cached);
        }
        let fetch_lock = &self.fetch_locks[usize::from(checksum.bytes()[0])];
        let _guard = fetch_lock.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cached) = self.entries.get(&checksum) {
            return Ok(cached);
        }
        let Some((bytes, _etag)) = S3Url::parse(path)?.read(range)? else {
            return Err(Error::damaged(path, "it is missing"));
        };
        if Checksum::of(&bytes) != checksum {
            let mut cause = String::from("it does not match its checksum");
            if let Some(Range { start, end }) = range {
                cause += &format!(" in the bytes {start} to {end}");
            }
            return Err(Error::damaged(path, cause));
        }
        match self.insert(&bytes, checksum) {
            Ok(cached) => Ok(cached),
            // A full disk makes responses slower, but does not stop them.
            Err(error) => {
                tracing::warn!("{error}");
                Ok(bytes.into())
            }
        }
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
}

impl RangeReader for ObjectCache {
    fn read_range(&self, path: &Path, range: &Range<usize>, checksum: Checksum) -> Result<Bytes> {
        self.read(path, Some(range), checksum)
    }
}
