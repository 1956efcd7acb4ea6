//! Puts rows from cells back into rank order: few of them in memory, and many by way of a disk.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{RecordBatch, UInt32Array, UInt64Array};
use arrow_schema::SchemaRef;

use super::search::RankedRows;
use super::spill::{RowBuffer, SpillWriter, SpilledRows};
use crate::model::{Result, take_batch};
use crate::store::cache::LruCache;
use crate::store::checksum::Checksum;

/// A reader holds the rows of one window of ranks at a time.
const WINDOW_BYTES: usize = 2 << 20;
/// More windows would get too few rows from each buffer, so a larger level takes several passes.
const MAX_WINDOWS: usize = 2048;
const BUFFER_BYTES: usize = 16 << 20;
/// Each column of a spilled piece has a fixed cost, so windows grow with more columns than this.
const USUAL_COLUMNS: usize = 256;

/// A reader that finds the place empty sorts the rows, and others wait for it.
type SharedPass = Arc<Mutex<Option<Arc<SortedPass>>>>;

/// The latest passes, so that a client that asks for one range after another has each sorted once.
/// They take room on a disk, and none in memory.
static PASSES: LazyLock<LruCache<Checksum, SharedPass>> = LazyLock::new(|| {
    LruCache::holding(usize::try_from(8u64 << 30).unwrap_or(usize::MAX)).with_max_entries(256)
});

/// The ranks that one pass over a level's cells sorts, and how they are cut into windows.
pub(super) struct PassPlan {
    pub ranks: Range<u64>,
    window_ranks: u64,
}

impl PassPlan {
    /// The pass that has a rank, in a level from which up to `bytes` are wanted in `columns`.
    pub fn around(rank: u64, level: Range<u64>, bytes: usize, columns: usize) -> Self {
        let windows = bytes.div_ceil(WINDOW_BYTES * columns.div_ceil(USUAL_COLUMNS)).max(1);
        let window_ranks = (level.end - level.start).div_ceil(windows as u64);
        let pass_ranks = window_ranks * MAX_WINDOWS as u64;
        let start = rank - (rank - level.start) % pass_ranks;
        Self { ranks: start..level.end.min(start + pass_ranks), window_ranks }
    }

    fn window_of(&self, rank: u64) -> usize {
        ((rank - self.ranks.start) / self.window_ranks) as usize
    }
}

/// The rows of a pass on a disk, window by window.
pub(super) struct SortedPass {
    plan: PassPlan,
    rows: SpilledRows,
}

impl SortedPass {
    /// Sorts rows whose last column is `_rank`, unless a pass with this key is at hand.
    pub fn get_or_sort(
        key: Checksum,
        plan: PassPlan,
        schema: &SchemaRef,
        spill_folder: &Path,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<Arc<Self>> {
        let shared = PASSES.get(&key).unwrap_or_else(|| {
            let shared = SharedPass::default();
            PASSES.insert(key, shared.clone());
            shared
        });
        let mut place = crate::blocking::while_waiting(|| {
            shared.lock().unwrap_or_else(PoisonError::into_inner)
        });
        if let Some(pass) = &*place {
            return Ok(pass.clone());
        }
        let pass = Arc::new(Self::sort(plan, schema, spill_folder, batches)?);
        PASSES.insert_weighing(key, shared.clone(), pass.rows.bytes());
        Ok(place.insert(pass).clone())
    }

    fn sort(
        plan: PassPlan,
        schema: &SchemaRef,
        spill_folder: &Path,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<Self> {
        let mut writer = SpillWriter::new(spill_folder, plan.window_of(plan.ranks.end - 1) + 1)?;
        let mut buffer = RowBuffer::default();
        let mut batches = batches.peekable();
        while let Some(batch) = batches.next() {
            buffer.push(batch?);
            if buffer.bytes > BUFFER_BYTES || batches.peek().is_none() {
                let rows = buffer.take(schema)?;
                let windows =
                    ranks_of(&rows).values().iter().map(|&rank| plan.window_of(rank) as u32);
                writer.write(&rows, &Vec::from_iter(windows))?;
            }
        }
        Ok(Self { plan, rows: writer.finish(schema.clone())? })
    }

    pub fn has(&self, rank: u64) -> bool {
        self.plan.ranks.contains(&rank)
    }

    /// The rows from the start of `ranks` to the end of a window.
    pub fn read(&self, ranks: &Range<u64>) -> Result<RankedRows> {
        let window = self.plan.window_of(ranks.start);
        let window_end = self.plan.ranks.start + (window as u64 + 1) * self.plan.window_ranks;
        let end = window_end.min(self.plan.ranks.end).min(ranks.end);
        let rows = in_rank_order(self.rows.read(window), &self.rows.schema, ranks.start..end);
        self.rows.release();
        rows
    }
}

/// The rows of some ranks, among batches whose last column is `_rank`.
pub(super) fn in_rank_order(
    batches: impl Iterator<Item = Result<RecordBatch>>,
    schema: &SchemaRef,
    wanted: Range<u64>,
) -> Result<RankedRows> {
    let mut buffer = RowBuffer::default();
    for batch in batches {
        buffer.push(batch?);
    }
    let rows = buffer.take(schema)?;
    let ranks = ranks_of(&rows).values().iter().zip(0u32..);
    let mut order: Vec<_> =
        ranks.filter(|(rank, _)| wanted.contains(rank)).map(|(&rank, row)| (rank, row)).collect();
    order.sort_unstable_by_key(|&(rank, _)| rank);
    let mut rows =
        take_batch(&rows, &UInt32Array::from_iter_values(order.iter().map(|&(_, row)| row)))?;
    let ranks = ranks_of(&rows).clone();
    rows.remove_column(rows.num_columns() - 1);
    Ok(RankedRows { rows, ranks, end: wanted.end })
}

fn ranks_of(rows: &RecordBatch) -> &UInt64Array {
    rows.column(rows.num_columns() - 1).as_primitive::<UInt64Type>()
}
