//! Builds a step's region index from its Arrow file, a slab at a time.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{RecordBatch, UInt32Array};
use arrow_select::concat::concat;
use bytes::Bytes;
use rayon::prelude::*;

use super::ipc::BatchMessage;
use super::plain::slice_for_encoding;
use super::reader::StepFile;
use super::region_index::{INDEX_MAGIC, IndexCell, schema_with_rank};
use super::writeback::WritebackFile;
use crate::memory::MemoryLimit;
use crate::model::{Extent, Positions, Progress, Result, take_rows};
use crate::spatial::HilbertCurve;
use crate::store::checksum::Checksum;

/// Earlier chunks are scanned: they hold few rows, which a response can send at once.
const FIRST_INDEXED_CHUNK: usize = 8;
/// Bounds the memory of the writer and of each reader.
const MAX_CHUNKS_PER_SLAB: usize = 32;
/// A slab ends with the chunk that brings it to this size before compression, which matters where
/// the rows are very wide.
const FULL_SLAB_BYTES: u64 = 32 << 20;
/// A slab is in memory up to four times over, beside the step. So under a small limit on memory, it
/// is full at one part in this many of the limit.
const SLABS_IN_MEMORY_LIMIT: u64 = 24;
const CELLS_PER_CHUNK: usize = 16;
/// Smaller cells would be mostly headers, and compress badly.
const MIN_CELL_ROWS: usize = 64;

struct EncodedCell {
    /// The cell's entry in the table. Its `offset` is set when the cell is written.
    entry: IndexCell,
    /// The cell's message.
    pieces: Vec<Bytes>,
}

/// Writes the index of a step to `path`, and leaves the sync to the caller.
pub(in crate::store) fn write_region_index(
    step: &StepFile,
    path: &Path,
    progress: &Progress,
) -> Result<()> {
    let mut file = WritebackFile::create(path)?;
    let mut table = Vec::new();
    let mut offset = 0;
    let mut write_cells = |cells: Vec<EncodedCell>| -> Result<()> {
        for EncodedCell { entry, pieces } in cells {
            table.push(IndexCell { offset, ..entry });
            offset += entry.length;
            file.write(&pieces)?;
        }
        Ok(())
    };
    let chunk_count = step.all_chunks().end;
    let mut first_chunk = FIRST_INDEXED_CHUNK;
    let mut unwritten = Vec::new();
    while first_chunk < chunk_count {
        progress.check()?;
        // Slabs double in size until they are full.
        let slab_chunks = first_chunk.min(MAX_CHUNKS_PER_SLAB);
        let chunks = chunks_of_slab(step, first_chunk..chunk_count.min(first_chunk + slab_chunks))?;
        first_chunk = chunks.end;
        let (written, slab) =
            rayon::join(|| write_cells(unwritten), || SortedSlab::read(step, chunks));
        step.release();
        written?;
        unwritten = slab?.encode_cells(step.is_compressed())?;
    }
    write_cells(unwritten)?;

    let step_checksum = step.chunks_checksum();
    let cell_count = (table.len() as u64).to_le_bytes();
    let checked_bytes = [bytemuck::cast_slice(&table), step_checksum.as_ref(), &cell_count];
    file.write(&checked_bytes)?;
    file.write(&[Checksum::of_parts(checked_bytes).as_ref(), INDEX_MAGIC])?;
    file.finish()
}

/// The first of these chunks, until a slab is full.
fn chunks_of_slab(step: &StepFile, chunks: Range<usize>) -> Result<Range<usize>> {
    let full_bytes = FULL_SLAB_BYTES.min(MemoryLimit::current() / SLABS_IN_MEMORY_LIMIT);
    let mut bytes = 0;
    for chunk in chunks.clone() {
        bytes += match step.is_compressed() {
            true => BatchMessage::parse(step.message(chunk)?)?.inflated_lengths()?.iter().sum(),
            false => step.message_length(chunk),
        } as u64;
        if bytes >= full_bytes {
            return Ok(chunks.start..chunk + 1);
        }
    }
    Ok(chunks)
}

/// The rows of some chunks, cell by cell. A cell is a run of the Hilbert curve through the slab's
/// points, and its rows are in rank order.
struct SortedSlab {
    /// The first rank, and the rank after the last.
    ranks: [u64; 2],
    rows: RecordBatch,
    rows_per_cell: usize,
}

impl SortedSlab {
    fn read(step: &StepFile, chunks: Range<usize>) -> Result<Self> {
        let ranks = [step.ranks_of(chunks.start).start, step.ranks_of(chunks.end - 1).end];
        let all_columns: Vec<_> = (0..step.schema().fields().len()).collect();
        let decode = |chunk| {
            let (_first_rank, batch) = step.decode(chunk, &all_columns, &(0..u64::MAX))?;
            Ok(batch)
        };
        let batches: Vec<_> = chunks.into_par_iter().map(decode).collect::<Result<_>>()?;
        let whole_column = |column: usize| {
            concat(&Vec::from_iter(batches.iter().map(|batch| batch.column(column).as_ref())))
        };

        let position = whole_column(0)?;
        let mut order =
            HilbertCurve::new(Positions::of(position.as_fixed_size_list())).rows().to_vec();
        let cell_count = batches.len() * CELLS_PER_CHUNK;
        let rows_per_cell = order.len().div_ceil(cell_count).max(MIN_CELL_ROWS);
        order.par_chunks_mut(rows_per_cell).for_each(<[u32]>::sort_unstable);
        let order = UInt32Array::from(order);
        // Each column is reordered right after it is joined, while it is in the processor's cache.
        let reorder = |&column: &usize| match column {
            0 => take_rows(&position, &order),
            _ => take_rows(&whole_column(column)?, &order),
        };
        let mut columns: Vec<_> =
            all_columns.par_iter().with_max_len(1).map(reorder).collect::<Result<_>>()?;
        columns.push(Arc::new(order.unary::<_, UInt64Type>(|row| ranks[0] + u64::from(row))));
        let rows = RecordBatch::try_new(schema_with_rank(step.schema()), columns)?;
        Ok(Self { ranks, rows, rows_per_cell })
    }

    fn encode_cells(&self, compress: bool) -> Result<Vec<EncodedCell>> {
        let row_count = self.rows.num_rows();
        let encode = |start: usize| {
            let end = row_count.min(start + self.rows_per_cell);
            let batch = slice_for_encoding(&self.rows, start..end)?;
            let positions = Positions::of(batch.column(0).as_fixed_size_list());
            let Extent { min, max } =
                Extent::around((0..positions.len()).map(|row| positions.xyz(row)));
            let message = BatchMessage::encode(&batch)?;
            let pieces = if compress { message.compress()?.pieces() } else { message.pieces() };
            let entry = IndexCell {
                slab_ranks: self.ranks,
                rows: batch.num_rows() as u64,
                offset: 0,
                length: pieces.iter().map(|piece| piece.len() as u64).sum(),
                min,
                max,
                checksum: Checksum::of_parts(&pieces).bytes(),
            };
            Ok(EncodedCell { entry, pieces })
        };
        (0..row_count).into_par_iter().step_by(self.rows_per_cell).map(encode).collect()
    }
}
