//! Writes a step's rows as an Arrow IPC file, cut into chunks.

use std::ops::Range;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_ipc::{self as ipc, MetadataVersion};
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use bytes::Bytes;
use flatbuffers::FlatBufferBuilder;
use rayon::prelude::*;

use super::ipc::{ARROW_MAGIC, BatchMessage, END_OF_STREAM, schema_message};
use super::plain::{plain_batch, plain_schema};
use super::writeback::WritebackFile;
use crate::model::{Compression, Error, Progress, Result, component_type};
use crate::store::checksum::Checksum;
use crate::store::format::{FilePart, FileTable};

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

/// Gives the rows of a range of ranks. It is called from several threads, and for some ranks more
/// than once.
pub(crate) type RowSource<'a> = &'a (dyn Fn(Range<usize>) -> Result<RecordBatch> + Sync);

/// The rows to be written, in rank order.
pub(in crate::store) struct StepRows<'a> {
    pub schema: &'a Schema,
    pub count: usize,
    pub source: RowSource<'a>,
}

pub(in crate::store) struct WrittenStep {
    pub table: FileTable,
    /// A checksum of the schema and the rows, which depends neither on the compression nor on the
    /// number of threads.
    pub content: Checksum,
}

/// A chunk that waits for its turn to be written.
struct EncodedChunk {
    /// The message's header, and then slices of its body.
    pieces: Vec<Bytes>,
    part: FilePart,
    /// The checksum before compression.
    content: Checksum,
}

/// Writes a step's Arrow file, and leaves the sync to the caller.
pub(in crate::store) fn write_step_file(
    path: &Path,
    rows: StepRows,
    compression: Compression,
    progress: &Progress,
) -> Result<WrittenStep> {
    let schema = plain_schema(rows.schema);
    let encoder = ChunkEncoder { schema: &schema, source: rows.source, compression };
    let bytes_per_row = encoder.bytes_per_row(rows.count)?;
    let ranges = chunk_ranges(rows.count, bytes_per_row, &schema);

    let mut file = WritebackFile::create(path)?;
    let head_pieces = [Bytes::from_static(ARROW_MAGIC), schema_message(&schema)?];
    file.write(&head_pieces)?;
    let head = describe_part(0, &head_pieces);

    let mut chunks = Vec::new();
    let mut footer_blocks = Vec::new();
    let mut content_checksums = vec![head.checksum];
    let mut offset = head.length;
    let mut write_chunks = |encoded: Vec<Vec<EncodedChunk>>| -> Result<()> {
        for EncodedChunk { pieces, part, content } in encoded.into_iter().flatten() {
            file.write(&pieces)?;
            let header_length = pieces[0].len() as u64;
            footer_blocks.push(ipc::Block::new(
                offset as i64,
                header_length as i32,
                (part.length - header_length) as i64,
            ));
            offset += part.length;
            chunks.push(part);
            content_checksums.push(content);
            progress.advance(part.rows as f64 / rows.count as f64)?;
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
    Ok(WrittenStep {
        table: FileTable { compression, head, chunks, tail: describe_part(0, &tail_pieces) },
        content: Checksum::of_parts(content_checksums),
    })
}

struct ChunkEncoder<'a> {
    schema: &'a SchemaRef,
    source: RowSource<'a>,
    compression: Compression,
}

impl ChunkEncoder<'_> {
    fn uncompressed_message(&self, ranks: Range<usize>) -> Result<BatchMessage> {
        let batch = plain_batch(&(self.source)(ranks.clone())?, self.schema)?;
        if batch.num_rows() != ranks.len() {
            return Err(Error::Failed(format!("{} rows came for {ranks:?}", batch.num_rows())));
        }
        BatchMessage::encode(&batch)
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
        let message = self.uncompressed_message(ranks.clone())?;
        let max_bytes = 2 * scaled_to_columns(FULL_CHUNK_BYTES, self.schema);
        if message.body_length() > max_bytes && ranks.len() > 1 {
            drop(message);
            let middle = ranks.start.midpoint(ranks.end);
            let mut chunks = self.encode(ranks.start..middle)?;
            chunks.append(&mut self.encode(middle..ranks.end)?);
            return Ok(chunks);
        }
        let pieces = message.pieces();
        let part = describe_part(message.row_count(), &pieces);
        let content = part.checksum;
        let chunk = match self.compression {
            Compression::None => EncodedChunk { pieces, part, content },
            Compression::Zstd => {
                let pieces = message.compress()?.pieces();
                EncodedChunk { part: describe_part(message.row_count(), &pieces), pieces, content }
            }
        };
        Ok(vec![chunk])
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
