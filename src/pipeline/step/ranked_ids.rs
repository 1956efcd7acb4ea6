//! The ids of a step's particles in rank order. A long list is kept on disk.

use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::SpooledTempFile;

use crate::model::{Error, Result};

const MAX_BYTES_IN_MEMORY: usize = 8 << 20;
const IDS_PER_CHUNK: usize = 1 << 20;

pub(in crate::pipeline) struct RankedIds {
    file: SpooledTempFile,
    spill_folder: PathBuf,
    len: usize,
}

impl RankedIds {
    pub fn new(spill_folder: &Path) -> Self {
        Self {
            file: tempfile::spooled_tempfile_in(MAX_BYTES_IN_MEMORY, spill_folder),
            spill_folder: spill_folder.to_owned(),
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Adds the ids of the next ranks.
    pub fn extend(&mut self, ids: &[u64]) -> Result<()> {
        self.len += ids.len();
        let bytes = bytemuck::cast_slice(ids);
        self.file.write_all(bytes).map_err(Error::io("spill to", &self.spill_folder))
    }

    /// The ids of the first `max_ranks` ranks, a chunk at a time.
    pub fn into_chunks(mut self, max_ranks: usize) -> impl Iterator<Item = Result<Vec<u64>>> {
        let len = self.len.min(max_ranks);
        (0..len).step_by(IDS_PER_CHUNK).map(move |start| {
            let chunk = self.read_chunk(start, IDS_PER_CHUNK.min(len - start));
            chunk.map_err(Error::io("read the spill in", &self.spill_folder))
        })
    }

    /// Chunks must be read in their order.
    fn read_chunk(&mut self, start: usize, len: usize) -> std::io::Result<Vec<u64>> {
        if start == 0 {
            self.file.rewind()?;
        }
        let mut ids = vec![0; len];
        self.file.read_exact(bytemuck::cast_slice_mut(&mut ids))?;
        Ok(ids)
    }
}
