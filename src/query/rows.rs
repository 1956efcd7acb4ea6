//! Reads the rows of a selection in batches, step by step.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use arrow_select::concat::concat_batches;

use super::block::{RowBlock, ScannedColumns};
use super::prefetch::ChunkPrefetcher;
use super::projection::Projection;
use super::steps_ahead::fetch_steps_ahead;
use super::{PacedIterator, Selection};
use crate::model::{Result, batch_bytes};
use crate::store::{
    BatchMessage, CellSearch, LruCache, RankedRows, ReadAhead, RowFilter, Step, StepFile,
};

/// The sizes of a stream's batches in bytes. A client that stalls holds one of them.
const FIRST_BATCH_BYTES: usize = 32 << 10;
const BATCH_BYTES: usize = 128 << 10;
/// A batch's header and padding take about 64 bytes for each column, so very wide rows get larger
/// batches.
const MIN_BYTES_PER_COLUMN: usize = 256;
/// Nearly all stored chunks are smaller than this, until nulls are added for the fields of other steps.
const FILE_BATCH_BYTES: usize = 16 << 20;
/// The more rows a batch has, the closer they lie, and the smaller they pack.
const PACKED_BATCH_BYTES: usize = 1 << 20;

/// Where readers leave their half-sent blocks. When the cache is full, the readers that have waited
/// longest lose their blocks and read them again, so slow clients cannot add up to much memory.
static PARKED_BLOCKS: LazyLock<LruCache<u64, RowBlock>> =
    LazyLock::new(|| LruCache::holding(64 << 20));

/// A selection's rows as batches, some of which may be empty. The iterator ends after an error.
pub(crate) struct RowReader {
    selection: Arc<Selection>,
    /// The selection's columns, or some of them.
    schema: SchemaRef,
    /// What the consumer adds to each row, in bytes. It counts towards a batch's size.
    added_row_bytes: usize,
    next_step: usize,
    current: Option<StepCursor>,
    next_batch_bytes: usize,
    /// The size of every batch after the first.
    later_batch_bytes: usize,
    /// The key of this reader's block in [`PARKED_BLOCKS`].
    cache_key: u64,
    /// With `pack`: the batches that wait to be joined into one.
    gathered: Vec<RecordBatch>,
    gathered_bytes: usize,
}

/// How far a reader is in one step.
struct StepCursor {
    step: Step,
    projection: Projection,
    /// The ranks that are still to be read.
    ranks: Range<u64>,
    /// How many more rows `limit` allows.
    rows_left: u64,
    /// Whether the last batch left some rows of its block unsent.
    in_block: bool,
    filter: Arc<RowFilter>,
    scanned_columns: ScannedColumns,
    cell_search: CellSearch,
    prefetcher: ChunkPrefetcher,
    read_ahead: ReadAhead,
}

/// A chunk that is wanted whole, and in columns as they are stored.
pub(super) struct WholeChunk<'a> {
    pub file: &'a StepFile,
    pub chunk: usize,
    pub columns: &'a [usize],
}

impl RowReader {
    /// Reads small batches.
    pub fn for_network(selection: Arc<Selection>) -> Self {
        let batch_bytes = BATCH_BYTES.max(MIN_BYTES_PER_COLUMN * selection.schema.fields().len());
        Self::new(selection, FIRST_BATCH_BYTES, batch_bytes)
    }

    /// Reads some of the selection's columns, in batches as large as the stored chunks. The other
    /// columns are not decoded.
    pub fn for_file(selection: Arc<Selection>, columns: &[usize]) -> Result<Self> {
        let schema = Arc::new(selection.schema.project(columns)?);
        let mut reader = Self::new(selection, FILE_BATCH_BYTES, FILE_BATCH_BYTES);
        reader.schema = schema;
        Ok(reader)
    }

    /// Takes the pages of each chunk out of the resident set once it is read, for a process that has
    /// no other reader.
    pub fn releasing_pages(mut self) -> impl Iterator<Item = Result<RecordBatch>> {
        /// Releasing after every batch would cost more than reading the few columns of some.
        const BATCHES_PER_RELEASE: usize = 4;
        (1..).map_while(move |count: usize| {
            let batch = self.next()?;
            if let Some(cursor) = &self.current
                && (cursor.is_done() || count.is_multiple_of(BATCHES_PER_RELEASE))
            {
                cursor.step.file.release();
            }
            Some(batch)
        })
    }

    /// Makes batches smaller, for a consumer that adds so many bytes to each row.
    pub(super) fn with_added_row_bytes(mut self, bytes: usize) -> Self {
        self.added_row_bytes = bytes;
        self
    }

    fn new(selection: Arc<Selection>, first_batch_bytes: usize, later_batch_bytes: usize) -> Self {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        let cache_key = NEXT_KEY.fetch_add(1, Ordering::Relaxed);
        Self {
            schema: selection.schema.clone(),
            added_row_bytes: 0,
            selection,
            next_step: 0,
            current: None,
            next_batch_bytes: first_batch_bytes,
            later_batch_bytes,
            cache_key,
            gathered: Vec::new(),
            gathered_bytes: 0,
        }
    }

    /// The number of rows in a selection. With a filter, they must all be read to be counted.
    pub fn count_rows(selection: &Arc<Selection>) -> Result<u64> {
        match selection.known_rows() {
            Some(rows) => Ok(rows),
            None => Self::for_file(selection.clone(), &[0])?
                .map(|batch| Ok(batch?.num_rows() as u64))
                .sum(),
        }
    }

    /// Moves on to a step that has rows left, if there is one.
    pub(super) fn advance(&mut self) -> Result<()> {
        while self.current.as_ref().is_none_or(StepCursor::is_done) {
            self.current = None;
            let Some(selected) = self.selection.steps.get(self.next_step) else { break };
            self.next_step += 1;
            if selected.ranks.is_empty() {
                continue;
            }
            let step = self.selection.open(selected)?;
            let projection =
                Projection::new(&self.selection.query, &self.schema, &step, selected.prefix.count);
            let filter = Arc::new(self.selection.filter_for(&step)?);
            let columns = &projection.columns;
            self.current = Some(StepCursor {
                scanned_columns: ScannedColumns::new(columns, &filter),
                cell_search: CellSearch::new(step.file.clone(), columns.clone(), filter.clone()),
                filter,
                projection,
                step,
                ranks: selected.ranks.clone(),
                rows_left: self.selection.query.limit.unwrap_or(u64::MAX),
                in_block: false,
                prefetcher: ChunkPrefetcher::default(),
                read_ahead: ReadAhead::default(),
            });
            if self.current.as_ref().is_some_and(|cursor| cursor.step.file.is_remote()) {
                fetch_steps_ahead(&self.selection, self.next_step - 1);
            }
        }
        self.current.iter_mut().for_each(StepCursor::read_ahead);
        Ok(())
    }

    pub(super) fn is_done(&self) -> bool {
        self.next_step == self.selection.steps.len()
            && self.current.as_ref().is_none_or(StepCursor::is_done)
    }

    /// The next chunk, if it could be sent without being decoded.
    pub(super) fn whole_chunk(&self) -> Option<WholeChunk<'_>> {
        let cursor =
            self.current.as_ref().filter(|p| !p.is_done() && p.projection.is_verbatim())?;
        let file = &*cursor.step.file;
        if cursor.ranks.start >= file.row_count() {
            return None;
        }
        let columns = &cursor.projection.columns[..];
        let chunk = file.chunks_of(&cursor.ranks).start;
        let chunk_ranks = file.ranks_of(chunk);
        let too_large = self.next_batch_bytes == FIRST_BATCH_BYTES
            && file.message_length(chunk) > 2 * FIRST_BATCH_BYTES;
        let whole = chunk_ranks.start == cursor.ranks.start && chunk_ranks.end <= cursor.ranks.end;
        let is_plain = !self.selection.query.is_filtered() && self.selection.query.pack.is_none();
        (whole && !too_large && is_plain).then_some(WholeChunk { file, chunk, columns })
    }

    /// The frame of the next chunk, for a stream that inflates it.
    pub(super) fn next_frame(&mut self) -> Option<Result<BatchMessage>> {
        self.current.as_mut().map(StepCursor::frame)
    }

    /// Moves past the chunk that [`Self::whole_chunk`] gave.
    pub(super) fn skip_chunk(&mut self, chunk: usize) {
        if let Some(cursor) = &mut self.current {
            cursor.ranks.start = cursor.step.file.ranks_of(chunk).end;
        }
        self.next_batch_bytes = self.later_batch_bytes;
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.advance()?;
        let Some(cursor) = &mut self.current else { return Ok(None) };
        let parked = if cursor.in_block { PARKED_BLOCKS.get(&self.cache_key) } else { None };
        let is_new = parked.is_none();
        let block = match parked {
            Some(block) => block,
            None => cursor.read_block()?.into(),
        };

        let ranks = block.ranks.values();
        let first = ranks.partition_point(|&rank| rank < cursor.ranks.start);
        let row_bytes = block.row_bytes + cursor.projection.null_row_bytes + self.added_row_bytes;
        let rows_that_fit = (self.next_batch_bytes / row_bytes).max(1).min(ranks.len() - first);
        let count = cursor.rows_left.min(rows_that_fit as u64) as usize;
        let rows = block.rows.slice(first, count);
        let batch = cursor.projection.batch(&rows, &block.ranks.slice(first, count))?;
        cursor.rows_left -= count as u64;
        cursor.ranks.start = ranks.get(first + count).copied().unwrap_or(block.end);
        cursor.in_block = cursor.ranks.start < block.end;
        if count > 0 {
            self.next_batch_bytes = self.later_batch_bytes;
        }
        match (cursor.in_block, is_new) {
            (true, true) => {
                // A slice of a chunk keeps the whole chunk in memory, hence the minimum.
                let weight = (ranks.len() * (block.row_bytes + 8)).max(1 << 20);
                PARKED_BLOCKS.insert_weighing(self.cache_key, block, weight);
            }
            (false, false) => PARKED_BLOCKS.remove(&self.cache_key),
            _ => {}
        }
        Ok(Some(if self.selection.query.pack.is_some() { self.gather(batch)? } else { batch }))
    }

    /// Collects batches for packing. Returns an empty batch until there are enough rows, or the
    /// reader is done.
    fn gather(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let schema = batch.schema();
        if batch.num_rows() > 0 {
            self.gathered_bytes += batch_bytes(&batch);
            self.gathered.push(batch);
        }
        if self.gathered_bytes < PACKED_BATCH_BYTES && !self.is_done() {
            return Ok(RecordBatch::new_empty(schema));
        }
        self.gathered_bytes = 0;
        Ok(concat_batches(&schema, &std::mem::take(&mut self.gathered))?)
    }
}

impl StepCursor {
    fn is_done(&self) -> bool {
        self.ranks.is_empty() || self.rows_left == 0
    }

    fn frame(&mut self) -> Result<BatchMessage> {
        let file = &self.step.file;
        let chunks = self.scanned_chunks();
        self.prefetcher.frame(file, chunks, &self.scanned_columns.all)
    }

    /// The next chunks, as far as they are known to be read.
    fn scanned_chunks(&self) -> Range<usize> {
        let end = self.ranks.end.min(self.cell_search.scan_until());
        self.step.file.chunks_of(&(self.ranks.start..end))
    }

    fn read_ahead(&mut self) {
        let chunks = self.scanned_chunks();
        self.read_ahead.advance(&self.step.file, chunks);
    }

    /// Reads the next block, from cells if that is necessary or pays.
    fn read_block(&mut self) -> Result<RankedRows> {
        if let Some(found) = self.cell_search.next(&self.ranks)? {
            return Ok(found);
        }
        self.read_ahead();
        let frame = self.frame()?;
        self.scanned_columns.scan(&self.step.file, &frame, &self.ranks, &self.filter)
    }
}

impl Iterator for RowReader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.next_batch();
        if batch.is_err() {
            self.current = None;
            self.next_step = self.selection.steps.len();
        }
        batch.transpose()
    }
}

impl PacedIterator for RowReader {
    fn is_quick(&self) -> bool {
        let in_block = |cursor: &StepCursor| cursor.in_block && !cursor.is_done();
        let is_parked = || {
            self.current.as_ref().is_some_and(in_block) && PARKED_BLOCKS.contains(&self.cache_key)
        };
        self.is_done() || (self.selection.query.pack.is_none() && is_parked())
    }
}

impl Drop for RowReader {
    fn drop(&mut self) {
        PARKED_BLOCKS.remove(&self.cache_key);
    }
}
