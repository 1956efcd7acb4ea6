//! Scratch files: where the work on a step keeps what is not in memory.

mod key;
mod local;

use std::io::Read;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) use key::{ScratchGroup, ScratchKey};
pub(super) use local::LocalScratch;

use super::step::concat_by_column;
use crate::model::{Error, Result};

/// Holds one step's items, each of which is written once and read whole.
pub(super) trait ScratchFiles: Sync {
    /// The folder, or the prefix in a bucket, that the files are in.
    fn folder(&self) -> &Path;

    fn write(&self, key: ScratchKey, bytes: &[u8]) -> Result<()>;

    /// An item's length in bytes, and a reader that starts at the item.
    fn open(&self, key: ScratchKey) -> Result<(usize, Box<dyn Read + '_>)>;

    fn remove_group(&self, group: ScratchGroup) -> Result<()>;

    fn remove_all(&self) -> Result<()>;
}

impl dyn ScratchFiles + '_ {
    pub fn write_list<T: Pod>(&self, key: ScratchKey, items: &[T]) -> Result<()> {
        self.write(key, bytemuck::cast_slice(items))
    }

    pub fn read_list<T: Pod>(&self, key: ScratchKey) -> Result<Vec<T>> {
        let (length, mut reader) = self.open(key)?;
        let mut items = bytemuck::zeroed_vec(length / size_of::<T>());
        let bytes = bytemuck::cast_slice_mut(&mut items);
        reader.read_exact(bytes).map_err(|error| key.error(error))?;
        Ok(items)
    }

    /// Several lists, one after the other.
    pub fn read_lists<T: Pod>(&self, keys: impl Iterator<Item = ScratchKey>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for key in keys {
            items.append(&mut self.read_list(key)?);
        }
        Ok(items)
    }

    pub fn write_json(&self, key: ScratchKey, value: &impl Serialize) -> Result<()> {
        self.write(key, &serde_json::to_vec(value).map_err(|error| key.error(error))?)
    }

    pub fn read_json<T: DeserializeOwned>(&self, key: ScratchKey) -> Result<T> {
        serde_json::from_slice(&self.read_list(key)?).map_err(|error| key.error(error))
    }

    pub fn write_rows(&self, key: ScratchKey, rows: &RecordBatch) -> Result<()> {
        let mut writer = StreamWriter::try_new(Vec::new(), rows.schema_ref())?;
        writer.write(rows)?;
        self.write(key, &writer.into_inner()?)
    }

    pub fn read_rows(&self, key: ScratchKey) -> Result<RecordBatch> {
        let mut bytes = Buffer::from_vec(self.read_list::<u8>(key)?);
        StreamDecoder::new().decode(&mut bytes)?.ok_or_else(|| key.error("it holds no rows"))
    }

    /// The rows of `pieces` items, of which there is at least one, in one batch.
    pub fn read_pieces(
        &self,
        pieces: usize,
        key_of: impl Fn(usize) -> ScratchKey,
    ) -> Result<RecordBatch> {
        let first = self.read_rows(key_of(0))?;
        let others = (1..pieces).map(|piece| self.read_rows(key_of(piece)));
        concat_by_column(first.schema(), std::iter::once(Ok(first)).chain(others))
    }

    /// Writes rows as about `wanted_pieces` items of [`ScratchKey::SourceRows`], numbered from
    /// `first_piece`. Returns how many it wrote, which is at least one.
    pub fn write_source_rows(
        &self,
        first_piece: usize,
        rows: &RecordBatch,
        wanted_pieces: u64,
    ) -> Result<usize> {
        let len = rows.num_rows();
        let rows_per_piece = len.div_ceil(wanted_pieces.max(1) as usize).max(1);
        for (start, piece) in (0..len.max(1)).step_by(rows_per_piece).zip(first_piece..) {
            let slice = rows.slice(start, rows_per_piece.min(len - start));
            self.write_rows(ScratchKey::SourceRows { piece }, &slice)?;
        }
        Ok(len.max(1).div_ceil(rows_per_piece))
    }

    /// All that [`Self::write_source_rows`] has written, in one batch.
    pub fn read_source_rows(&self, pieces: usize) -> Result<RecordBatch> {
        self.read_pieces(pieces, |piece| ScratchKey::SourceRows { piece })
    }
}

impl ScratchKey {
    fn error(self, cause: impl std::fmt::Display) -> Error {
        Error::Failed(format!("cannot use the spilled item {self:?}: {cause}"))
    }
}
