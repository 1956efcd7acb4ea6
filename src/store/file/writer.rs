//! Writes a step's rows as an Arrow IPC file, cut into chunks, and hands them on to its cells.

use std::ops::Range;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_ipc::{self as ipc, MetadataVersion};
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use bytes::Bytes;
use flatbuffers::FlatBufferBuilder;
use rayon::prelude::*;

use super::cells::{CellWriter, FIRST_LEVEL_ROWS};
use super::ipc::{ARROW_MAGIC, BatchMessage, END_OF_STREAM, schema_message};
use super::plain::{plain_batch, plain_schema};
use super::reader::{MIN_CHUNKS_FOR_CELLS, StepFile};
use super::writeback::WritebackFile;
use crate::model::{Compression, Error, Layout, Progress, Result, component_type};
use crate::store::checksum::Checksum;
use crate::store::format::{CellsLink, FilePart, FileTable};

/// The size that the first chunk aims for, before compression.
const FIRST_CHUNK_BYTES: usize = 32 << 10;
const MAX_FIRST_CHUNK_ROWS: usize = 1024;
/// The size at which chunks stop doubling, before compression.
const FULL_CHUNK_BYTES: usize = 1 << 20;
/// Each column of a chunk has a fixed cost, in time and in bytes. So with more columns than this,
/// chunks grow in proportion.
const MAX_COLUMNS_OF_USUAL_CHUNKS: usize = 512;
/// How many rows are encoded to measure the width of a row. Any prefix is a fair sample.
const PROBE_ROWS: usize = 64;
/// Rows that are on average this many times as wide as the first ones get smaller chunks.
const MAX_WIDTH_MISJUDGEMENT: usize = 4;
/// A box in a bucket saves a download, so there a step gets cells from this many chunks on.
const MIN_CHUNKS_FOR_REMOTE_CELLS: usize = 24;
/// The Arrow file of a compact step has the first level, or as many chunks as have this size.
const COMPACT_PREFIX_BYTES: usize = 1 << 20;

/// Gives the rows of a range of ranks. It is called from several threads, and for some ranks more
/// than once.
pub(crate) type RowSource<'a> = &'a (dyn Fn(Range<usize>) -> Result<RecordBatch> + Sync);

/// The rows to be written, in rank order.
pub(in crate::store) struct StepRows<'a> {
    pub schema: &'a Schema,
    pub count: usize,
    pub source: RowSource<'a>,
}

/// How a step is to be stored.
pub(in crate::store) struct StorageChoices<'a> {
    pub compression: Compression,
    pub layout: Layout,
    /// Whether a large step in the layout `full` gets its cells now.
    pub builds_cells: bool,
    pub is_for_remote: bool,
    /// A folder for temporary files that have no name.
    pub spill_folder: &'a Path,
}

pub(in crate::store) struct WrittenStep {
    pub table: FileTable,
    /// `Full` also for a compact step whose rows all fit its Arrow file.
    pub layout: Layout,
    pub cells: Option<CellsLink>,
    /// A checksum of the schema and the rows, which depends neither on the compression or the layout
    /// nor on the number of threads.
    pub content: Checksum,
}

/// A chunk that waits for its turn to be written.
struct EncodedChunk {
    rows: RecordBatch,
    /// The message's header, and then slices of its body. `None` if the Arrow file ends before.
    stored: Option<(Vec<Bytes>, FilePart)>,
    /// The checksum before compression.
    content: Checksum,
}

/// Writes a step's Arrow file and the cells beside it, and leaves the sync to the caller.
pub(in crate::store) fn write_step_file(
    path: &Path,
    rows: StepRows,
    choices: StorageChoices,
    progress: &Progress,
) -> Result<WrittenStep> {
    let schema = plain_schema(rows.schema);
    let compression = choices.compression;
    let mut encoder =
        ChunkEncoder { schema: &schema, source: rows.source, compression, stored_rows: rows.count };
    let bytes_per_row = encoder.bytes_per_row(rows.count)?;
    let ranges = chunk_ranges(rows.count, bytes_per_row, &schema);
    if choices.layout == Layout::Compact {
        let prefix_bytes = scaled_to_columns(COMPACT_PREFIX_BYTES, &schema);
        let max_rows = FIRST_LEVEL_ROWS.min(prefix_bytes / bytes_per_row);
        let stored = ranges.iter().take_while(|ranks| ranks.start == 0 || ranks.end <= max_rows);
        encoder.stored_rows = stored.last().map_or(0, |ranks| ranks.end);
    }
    let layout = if encoder.stored_rows < rows.count { Layout::Compact } else { Layout::Full };
    let min_chunks =
        if choices.is_for_remote { MIN_CHUNKS_FOR_REMOTE_CELLS } else { MIN_CHUNKS_FOR_CELLS };
    let has_cells = layout == Layout::Compact || choices.builds_cells && ranges.len() >= min_chunks;
    let mut cells = has_cells
        .then(|| CellWriter::new(path, &schema, rows.count as u64, choices.spill_folder, progress));

    let mut file = WritebackFile::create(path)?;
    let head_pieces = [Bytes::from_static(ARROW_MAGIC), schema_message(&schema)?];
    file.write(&head_pieces)?;
    let head = describe_part(0, &head_pieces);

    let mut chunks = Vec::new();
    let mut footer_blocks = Vec::new();
    let mut content_checksums = vec![head.checksum];
    let mut offset = head.length;
    let mut write_chunks = |encoded: Vec<Vec<EncodedChunk>>| -> Result<()> {
        for EncodedChunk { rows: batch, stored, content } in encoded.into_iter().flatten() {
            content_checksums.push(content);
            progress.advance(batch.num_rows() as f64 / rows.count as f64)?;
            cells.as_mut().map_or(Ok(()), |cells| cells.push(&batch))?;
            let Some((pieces, part)) = stored else { continue };
            file.write(&pieces)?;
            let header_length = pieces[0].len() as u64;
            footer_blocks.push(ipc::Block::new(
                offset as i64,
                header_length as i32,
                (part.length - header_length) as i64,
            ));
            offset += part.length;
            chunks.push(part);
        }
        Ok(())
    };
    // One window of chunks is written while the next is encoded, so two are in memory at most.
    let mut unwritten = Vec::new();
    let window_bytes = 4 * rayon::current_num_threads() * FULL_CHUNK_BYTES;
    let chunk_bytes = bytes_per_row.max(scaled_to_columns(FULL_CHUNK_BYTES, &schema));
    for window in ranges.chunks(window_bytes.div_ceil(chunk_bytes)) {
        let encode = || window.par_iter().map(|ranks| encoder.encode(ranks.clone())).collect();
        let (written, encoded): (_, Result<_>) = rayon::join(|| write_chunks(unwritten), encode);
        written?;
        unwritten = encoded?;
    }
    write_chunks(unwritten)?;

    let tail_pieces = [encode_tail(&schema, &footer_blocks)];
    file.write(&tail_pieces)?;
    file.finish()?;
    let chunks_checksum = Checksum::of_parts(chunks.iter().map(|chunk| chunk.checksum));
    Ok(WrittenStep {
        layout,
        cells: cells.map(|cells| cells.finish(chunks_checksum)).transpose()?,
        table: FileTable { compression, head, chunks, tail: describe_part(0, &tail_pieces) },
        content: Checksum::of_parts(content_checksums),
    })
}

/// Writes the cells of a step that has all its rows in its Arrow file, beside `path`.
pub(in crate::store) fn write_cells(
    step: &StepFile,
    path: &Path,
    spill_folder: &Path,
) -> Result<CellsLink> {
    let progress = Progress::default();
    let mut cells = CellWriter::new(path, step.schema(), step.row_count(), spill_folder, &progress);
    let columns = Vec::from_iter(0..step.schema().fields().len());
    for chunk in step.all_chunks() {
        cells.push(&step.decode(chunk, &columns, &(0..u64::MAX))?.1)?;
    }
    step.release();
    cells.finish(step.chunks_checksum())
}

struct ChunkEncoder<'a> {
    schema: &'a SchemaRef,
    source: RowSource<'a>,
    compression: Compression,
    /// The Arrow file ends at this rank.
    stored_rows: usize,
}

impl ChunkEncoder<'_> {
    fn uncompressed_message(&self, ranks: Range<usize>) -> Result<BatchMessage> {
        BatchMessage::encode(&self.rows(ranks)?)
    }

    fn rows(&self, ranks: Range<usize>) -> Result<RecordBatch> {
        let batch = plain_batch(&(self.source)(ranks.clone())?, self.schema)?;
        if batch.num_rows() != ranks.len() {
            return Err(Error::Failed(format!("{} rows came for {ranks:?}", batch.num_rows())));
        }
        Ok(batch)
    }

    /// The usual width of a row, which is at least 1.
    fn bytes_per_row(&self, row_count: usize) -> Result<usize> {
        let rows = row_count.min(PROBE_ROWS);
        if rows == 0 {
            return Ok(1);
        }
        let mean = self.mean_of_varying_width(row_count)?;
        if mean * rows > MAX_WIDTH_MISJUDGEMENT * FULL_CHUNK_BYTES {
            return Ok(mean);
        }
        let first = self.uncompressed_message(0..rows)?.body_length().div_ceil(rows).max(1);
        Ok(if mean > MAX_WIDTH_MISJUDGEMENT * first { mean } else { first })
    }

    /// The mean width of as many rows as fill a chunk, or 0 if all rows are equally wide. A few long
    /// texts may hold most of a step's bytes, and the first rows may have none of them.
    fn mean_of_varying_width(&self, row_count: usize) -> Result<usize> {
        let is_fixed = |field: &FieldRef| {
            let (leaf, _) = component_type(field.data_type());
            leaf.is_primitive() || matches!(leaf, DataType::Boolean | DataType::Null)
        };
        if self.schema.fields().iter().all(is_fixed) {
            return Ok(0);
        }
        let mut rows = 0;
        let mut bytes = 0;
        while rows < row_count && bytes < FULL_CHUNK_BYTES {
            let end = row_count.min((2 * rows).max(1));
            bytes += self.uncompressed_message(rows..end)?.body_length();
            rows = end;
        }
        Ok(bytes / rows)
    }

    /// Encodes some ranks as one chunk, or as several where the rows are much wider than usual.
    fn encode(&self, ranks: Range<usize>) -> Result<Vec<EncodedChunk>> {
        let rows = self.rows(ranks.clone())?;
        let message = BatchMessage::encode(&rows)?;
        let max_bytes = 2 * scaled_to_columns(FULL_CHUNK_BYTES, self.schema);
        if message.body_length() > max_bytes && ranks.len() > 1 {
            drop((rows, message));
            let middle = ranks.start.midpoint(ranks.end);
            let mut chunks = self.encode(ranks.start..middle)?;
            chunks.append(&mut self.encode(middle..ranks.end)?);
            return Ok(chunks);
        }
        let pieces = message.pieces();
        let part = describe_part(message.row_count(), &pieces);
        let content = part.checksum;
        let stored = match self.compression {
            _ if ranks.start >= self.stored_rows => None,
            Compression::None => Some((pieces, part)),
            Compression::Zstd => {
                let pieces = message.compress()?.pieces();
                let part = describe_part(message.row_count(), &pieces);
                Some((pieces, part))
            }
        };
        Ok(vec![EncodedChunk { rows, stored, content }])
    }
}

/// The size of a chunk with these columns, given the usual size.
fn scaled_to_columns(usual_bytes: usize, schema: &Schema) -> usize {
    usual_bytes.max(usual_bytes / MAX_COLUMNS_OF_USUAL_CHUNKS * schema.fields().len())
}

/// The ranks of chunks that double in size until they are full. Their ends include every larger
/// power of two, so a client that doubles its prefix asks for whole chunks.
fn chunk_ranges(row_count: usize, bytes_per_row: usize, schema: &Schema) -> Vec<Range<usize>> {
    let rows_in = |bytes: usize| -> usize {
        1 << (scaled_to_columns(bytes, schema) / bytes_per_row).max(1).ilog2()
    };
    let first_rows = rows_in(FIRST_CHUNK_BYTES).min(MAX_FIRST_CHUNK_ROWS);
    let full_rows = rows_in(FULL_CHUNK_BYTES);
    let mut ranges = Vec::new();
    let mut start = 0;
    while start < row_count {
        let end = row_count.min(start + start.clamp(first_rows, full_rows));
        ranges.push(start..end);
        start = end;
    }
    ranges
}

fn describe_part(rows: u64, pieces: &[Bytes]) -> FilePart {
    let length = pieces.iter().map(|piece| piece.len() as u64).sum();
    FilePart { rows, length, checksum: Checksum::of_parts(pieces) }
}

/// The end of an Arrow file: the end-of-stream mark, the footer, its length and the magic bytes.
fn encode_tail(schema: &Schema, blocks: &[ipc::Block]) -> Bytes {
    let mut builder = FlatBufferBuilder::new();
    let footer = ipc::FooterArgs {
        version: MetadataVersion::V5,
        schema: Some(ipc::convert::schema_to_fb_offset(&mut builder, schema)),
        dictionaries: Some(builder.create_vector::<ipc::Block>(&[])),
        recordBatches: Some(builder.create_vector(blocks)),
        custom_metadata: None,
    };
    let root = ipc::Footer::create(&mut builder, &footer);
    builder.finish(root, None);
    let footer = builder.finished_data();
    let unpadded_magic = &ARROW_MAGIC[..6];
    [END_OF_STREAM, footer, &(footer.len() as u32).to_le_bytes(), unpadded_magic].concat().into()
}
