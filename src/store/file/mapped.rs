//! Read-only memory maps of the store's finished files.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use memmap2::Mmap;

use crate::model::{Error, Result};

#[derive(Debug)]
pub(in crate::store) struct MappedFile {
    map: Arc<Mmap>,
    /// The whole map. Slices of it keep the map alive.
    bytes: Bytes,
}

/// Lets [`Bytes`] own a share of a map.
struct SharedMap(Arc<Mmap>);

impl AsRef<[u8]> for SharedMap {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl MappedFile {
    /// `path` names the file in an error.
    pub fn new(file: &File, path: &Path) -> Result<Self> {
        // SAFETY: a finished file of the store is never written or cut again. It may be unlinked,
        // which leaves its maps as they are.
        let map = Arc::new(unsafe { Mmap::map(file) }.map_err(Error::io("map", path))?);
        Ok(Self { bytes: Bytes::from_owner(SharedMap(map.clone())), map })
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// Fails if another program has cut the file: reading past its end would end the process.
    pub fn check_not_truncated(&self, path: &Path) -> Result<()> {
        match fs::metadata(path) {
            Ok(metadata) if metadata.len() < self.map.len() as u64 => {
                let cause = format!("it was cut to {} bytes while open", metadata.len());
                Err(Error::damaged(path, cause))
            }
            _ => Ok(()),
        }
    }

    /// Takes the pages read so far out of the resident set. They stay in the system's page cache.
    pub fn release_pages(&self) {
        #[cfg(unix)]
        // SAFETY: the map is shared and read-only, so a dropped page comes back the same.
        let _ = unsafe { self.map.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
    }
}
