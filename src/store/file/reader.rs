//! Reads a step's Arrow file by chunks. No bytes leave it before their checksum has matched.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use rayon::prelude::*;

use super::cells::LazyCells;
use super::ipc::{ARROW_MAGIC, BatchMessage, ColumnSpan};
use super::mapped::MappedFile;
use super::read_ahead::{RangeReader, ReadAhead, RemotePart};
use crate::model::{Compression, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::format::{FilePart, FileTable, missing_is_damage};

/// A step of fewer chunks, which is less than about 100 MB, is scanned in a tenth of a second.
pub(super) const MIN_CHUNKS_FOR_CELLS: usize = 128;

/// An open Arrow file of a step. Chunks and columns are addressed by their index.
#[derive(Debug)]
pub(crate) struct StepFile {
    path: PathBuf,
    access: FileAccess,
    schema: SchemaRef,
    column_spans: Vec<ColumnSpan>,
    compression: Compression,
    chunks: Vec<LocatedPart>,
    footer: LocatedPart,
    pub(super) cells: LazyCells,
}

/// The head, a chunk or the footer, with its position in the file and the results of its checks.
#[derive(Debug)]
struct LocatedPart {
    ranks: Range<u64>,
    bytes: Range<usize>,
    checksum: Checksum,
    /// Whether the mapped bytes have matched the checksum, so that they need no second check.
    is_checked: AtomicBool,
    /// Whether a check or a fetch has failed. See [`StepFile::check_ahead`].
    has_failed: AtomicBool,
}

impl LocatedPart {
    /// Locates a part that starts where `previous` ends, or else at the start of the file.
    fn after(previous: Option<&Self>, part: &FilePart) -> Self {
        let first_rank = previous.map_or(0, |previous| previous.ranks.end);
        let offset = previous.map_or(0, |previous| previous.bytes.end);
        Self {
            ranks: first_rank..first_rank.saturating_add(part.rows),
            bytes: offset..offset + part.length as usize,
            checksum: part.checksum,
            is_checked: AtomicBool::new(false),
            has_failed: AtomicBool::new(false),
        }
    }
}

/// How the bytes are reached. An enum, so that reading a mapped chunk takes no dynamic call.
#[derive(Debug)]
enum FileAccess {
    Mapped { file: MappedFile, modified: Option<SystemTime> },
    Remote(Arc<dyn RangeReader>),
}

impl FileAccess {
    /// The bytes of a part, once they have matched their checksum.
    fn read(
        &self,
        path: &Path,
        part: &LocatedPart,
        part_name: impl Fn() -> String,
    ) -> Result<Bytes> {
        let file = match self {
            Self::Mapped { file, .. } => file,
            // A remote part never counts as checked, since it may have to be fetched again.
            Self::Remote(reader) => {
                let fetched = reader.read_range(path, &part.bytes, part.checksum);
                part.has_failed.store(fetched.is_err(), Ordering::Relaxed);
                return fetched;
            }
        };
        if !part.is_checked.load(Ordering::Relaxed) {
            file.check_not_truncated(path)?;
            if Checksum::of(&file.bytes()[part.bytes.clone()]) != part.checksum {
                part.has_failed.store(true, Ordering::Relaxed);
                let cause = format!("{} does not match its checksum", part_name());
                return Err(Error::damaged(path, cause));
            }
            part.is_checked.store(true, Ordering::Relaxed);
        }
        Ok(file.bytes().slice(part.bytes.clone()))
    }
}

impl StepFile {
    /// Maps a local file, and checks its length, its head and its footer.
    pub(in crate::store) fn open_local(path: PathBuf, table: &FileTable) -> Result<Self> {
        let file = File::open(&path).map_err(missing_is_damage(&path))?;
        let metadata = file.metadata().map_err(Error::io("read", &path))?;
        let parts = table.chunks.iter().chain([&table.head, &table.tail]);
        let length = parts.fold(0u64, |sum, part| sum.saturating_add(part.length));
        if metadata.len() != length {
            let cause = format!("it has {} bytes in place of {length}", metadata.len());
            return Err(Error::damaged(&path, cause));
        }
        let file = MappedFile::new(&file, &path)?;
        let access = FileAccess::Mapped { file, modified: metadata.modified().ok() };
        let step_file = Self::new(path, table, access)?;
        step_file.check_footer()?;
        Ok(step_file)
    }

    /// Fetches a remote file's head. Each chunk is fetched only when it is read.
    pub(in crate::store) fn open_remote(
        path: PathBuf,
        table: &FileTable,
        reader: Arc<dyn RangeReader>,
    ) -> Result<Self> {
        Self::new(path, table, FileAccess::Remote(reader))
    }

    fn new(path: PathBuf, table: &FileTable, access: FileAccess) -> Result<Self> {
        let head = LocatedPart::after(None, &table.head);
        let mut chunks = Vec::with_capacity(table.chunks.len());
        for part in &table.chunks {
            chunks.push(LocatedPart::after(chunks.last().or(Some(&head)), part));
        }
        let footer = LocatedPart::after(chunks.last().or(Some(&head)), &table.tail);

        let head_bytes = access.read(&path, &head, || "its schema".into())?;
        let schema_message = head_bytes.strip_prefix(ARROW_MAGIC).unwrap_or_default();
        let schema = arrow_ipc::convert::try_schema_from_ipc_buffer(schema_message)
            .map_err(|error| Error::damaged(&path, error))?;
        Ok(Self {
            path,
            access,
            column_spans: ColumnSpan::of_columns(&schema),
            schema: Arc::new(schema),
            compression: table.compression,
            chunks,
            footer,
            cells: LazyCells::default(),
        })
    }

    /// Checks every byte of the file, and of its cells if it has any.
    pub(in crate::store) fn verify(&self) -> Result<()> {
        let chunks = self.all_chunks();
        if self.is_remote() {
            let mut read_ahead = ReadAhead::default();
            for chunk in chunks.clone() {
                read_ahead.advance(self, chunk..chunks.end);
                self.message(chunk)?;
            }
        } else {
            chunks.into_par_iter().try_for_each(|chunk| self.message(chunk).map(drop))?;
        }
        self.check_footer()?;
        self.verify_cells()
    }

    fn check_footer(&self) -> Result<()> {
        self.access.read(&self.path, &self.footer, || "its footer".into())?;
        Ok(())
    }

    /// Whether reading a chunk may wait for the network.
    pub fn is_remote(&self) -> bool {
        matches!(self.access, FileAccess::Remote(_))
    }

    pub(super) fn range_reader(&self) -> Option<&Arc<dyn RangeReader>> {
        if let FileAccess::Remote(reader) = &self.access { Some(reader) } else { None }
    }

    pub(super) fn remote_part(&self, chunk: usize) -> RemotePart {
        let LocatedPart { bytes, checksum, .. } = &self.chunks[chunk];
        RemotePart { bytes: bytes.clone(), checksum: *checksum }
    }

    /// Whether the file still has the length and the modification time that it was mapped with,
    /// and its cells have not failed.
    pub(in crate::store) fn is_unmodified(&self) -> bool {
        let FileAccess::Mapped { file, modified } = &self.access else { return true };
        !self.cells.has_failed()
            && fs::metadata(&self.path).is_ok_and(|metadata| {
                metadata.len() == file.bytes().len() as u64 && metadata.modified().ok() == *modified
            })
    }

    /// Takes the pages read so far out of the resident set. They stay in the system's page cache.
    pub fn release(&self) {
        if let FileAccess::Mapped { file, .. } = &self.access {
            file.release_pages();
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The checksum of the chunks' checksums, which ties a list of cells to this file.
    pub(super) fn chunks_checksum(&self) -> Checksum {
        Checksum::of_parts(self.chunks.iter().map(|chunk| chunk.checksum))
    }

    pub fn is_compressed(&self) -> bool {
        self.compression != Compression::None
    }

    pub(super) fn all_chunks(&self) -> Range<usize> {
        self.chunks_of(&(0..u64::MAX))
    }

    /// The chunks that hold any of these ranks.
    pub fn chunks_of(&self, ranks: &Range<u64>) -> Range<usize> {
        if ranks.is_empty() {
            return 0..0;
        }
        let first = self.chunks.partition_point(|chunk| chunk.ranks.end <= ranks.start);
        first..self.chunks.partition_point(|chunk| chunk.ranks.start < ranks.end)
    }

    /// How many rows the Arrow file has.
    pub fn row_count(&self) -> u64 {
        self.footer.ranks.start
    }

    pub fn ranks_of(&self, chunk: usize) -> Range<u64> {
        self.chunks[chunk].ranks.clone()
    }

    /// The length of [`Self::message`], in bytes.
    pub fn message_length(&self, chunk: usize) -> usize {
        self.chunks[chunk].bytes.len()
    }

    /// Whether [`Self::message`] would return at once, without reading the chunk.
    pub fn is_checked(&self, chunk: usize) -> bool {
        self.chunks[chunk].is_checked.load(Ordering::Relaxed)
    }

    /// Checks the first chunks of these ranks, up to `budget` bytes, and any chunk that has failed
    /// before. So a response can name the damage before its body begins, or at the latest when the
    /// request is repeated.
    pub fn check_ahead(&self, ranks: &Range<u64>, budget: &mut usize) -> Result<()> {
        // The first rows must not wait for later ones, so remote chunks are only requested.
        if self.is_remote() && *budget > 0 {
            let requested = ReadAhead::default().advance(self, self.chunks_of(ranks));
            *budget = budget.saturating_sub(requested);
        }
        for chunk in self.chunks_of(ranks) {
            let is_within_budget = !self.is_remote() && {
                *budget = budget.saturating_sub(self.message_length(chunk));
                *budget > 0
            };
            if is_within_budget || self.chunks[chunk].has_failed.load(Ordering::Relaxed) {
                self.message(chunk)?;
            }
        }
        Ok(())
    }

    /// A chunk as it is stored: the bytes of one message of an Arrow stream.
    pub fn message(&self, chunk: usize) -> Result<Bytes> {
        let part = &self.chunks[chunk];
        let part_name = || format!("the chunk of ranks {} to {}", part.ranks.start, part.ranks.end);
        self.access.read(&self.path, part, part_name)
    }

    /// A message with some columns of a chunk, whose buffers are neither copied nor inflated.
    pub fn frame(&self, chunk: usize, columns: &[usize]) -> Result<BatchMessage> {
        if let FileAccess::Mapped { file, .. } = &self.access {
            file.check_not_truncated(&self.path)?;
        }
        let message = BatchMessage::parse(self.message(chunk)?)?;
        let ranks = self.ranks_of(chunk);
        if message.row_count() != ranks.end - ranks.start {
            let cause = "a chunk has another row count than its record";
            return Err(Error::damaged(&self.path, cause));
        }
        message.select(columns.iter().map(|&column| &self.column_spans[column]))
    }

    /// Decodes some columns of a chunk's rows within `ranks`. Also returns the first row's rank.
    pub fn decode(
        &self,
        chunk: usize,
        columns: &[usize],
        ranks: &Range<u64>,
    ) -> Result<(u64, RecordBatch)> {
        self.decode_frame(&self.frame(chunk, columns)?, chunk, columns, ranks)
    }

    /// As [`Self::decode`], for a caller that has the message from [`Self::frame`] already.
    pub fn decode_frame(
        &self,
        message: &BatchMessage,
        chunk: usize,
        columns: &[usize],
        ranks: &Range<u64>,
    ) -> Result<(u64, RecordBatch)> {
        let batch = message.decode(Arc::new(self.schema.project(columns)?))?;
        let chunk_ranks = self.ranks_of(chunk);
        let start = ranks.start.max(chunk_ranks.start);
        let end = ranks.end.min(chunk_ranks.end);
        Ok((start, batch.slice((start - chunk_ranks.start) as usize, (end - start) as usize)))
    }

    /// Whether the file is local and has all rows, and is so large that a scan for a box would be slow.
    pub(super) fn can_build_cells(&self) -> bool {
        !self.is_remote() && !self.is_compact() && self.chunks.len() >= MIN_CHUNKS_FOR_CELLS
    }
}
