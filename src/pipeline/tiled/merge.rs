//! Merges the tiles' ranked rows into the step's, as the store asks for them.
//!
//! A tile gives two sorted runs of rows. In one, each row has a *fixed* rank, which it keeps from
//! the previous step. In the other, the ranks are *free*: they are estimates, and only their order
//! counts. Each rank goes to the row that has it fixed, or else to the first of the free rows.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, UInt64Type};
use arrow_buffer::ScalarBuffer;
use arrow_select::concat::concat_batches;
use arrow_select::interleave::interleave_record_batch;

use super::task::{MergedRows, TileBatches};
use crate::model::{Error, Result, column};
use crate::pipeline::scratch::ScratchFiles;
use crate::pipeline::step::RankedIds;

/// About so many bytes are merged at a time.
const BATCH_BYTES: usize = 1 << 20;
/// Very wide rows are merged in larger batches, since each column of a batch has a fixed cost.
const MIN_BYTES_PER_COLUMN: usize = 1 << 10;
/// The store's threads each ask for a few chunks at once, in any order. This many bytes of merged
/// batches per thread are kept for them.
const KEPT_BYTES_PER_THREAD: usize = 8 * BATCH_BYTES;

pub(in crate::pipeline) struct TileMerge<'a> {
    scratch: &'a dyn ScratchFiles,
    merged: MergedRows,
    /// How many ranks the step keeps.
    count: usize,
    batch_rows: usize,
    /// How many merged rows are kept before the ranks that were last asked for.
    kept_rows: usize,
    runs: Vec<SortedRun>,
    free_heads: BinaryHeap<Reverse<RunHead>>,
    fixed_heads: BinaryHeap<Reverse<RunHead>>,
    /// The latest merged batches, which end at the rank `end`. There are none before the first call.
    recent: VecDeque<RecordBatch>,
    end: usize,
    /// If this list is given, the merge fills it with the ids of the merged rows.
    pub ranked_ids: Option<RankedIds>,
}

/// The fixed or the free rows of one tile, of which one batch is in memory.
struct SortedRun {
    tile: usize,
    has_fixed_ranks: bool,
    batches: usize,
    next_batch: usize,
    rows: Option<RecordBatch>,
    /// The rank of each of `rows`.
    ranks: ScalarBuffer<f64>,
    next_row: usize,
}

/// The next row of a run. Ranks are not negative, so their bits sort as they do.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RunHead {
    rank_bits: u64,
    run: usize,
}

impl<'a> TileMerge<'a> {
    pub(super) fn new(
        scratch: &'a dyn ScratchFiles,
        merged: MergedRows,
        batches: &[TileBatches],
        count: usize,
        row_bytes: usize,
        columns: usize,
    ) -> Self {
        let mut runs = Vec::new();
        for (tile, batches) in batches.iter().enumerate() {
            for has_fixed_ranks in [false, true] {
                runs.push(SortedRun {
                    tile,
                    has_fixed_ranks,
                    batches: if has_fixed_ranks { batches.fixed } else { batches.free },
                    next_batch: 0,
                    rows: None,
                    ranks: Vec::new().into(),
                    next_row: 0,
                });
            }
        }
        Self {
            scratch,
            merged,
            count,
            batch_rows: BATCH_BYTES.max(columns * MIN_BYTES_PER_COLUMN).div_ceil(row_bytes),
            kept_rows: (KEPT_BYTES_PER_THREAD * rayon::current_num_threads()).div_ceil(row_bytes),
            runs,
            free_heads: BinaryHeap::new(),
            fixed_heads: BinaryHeap::new(),
            recent: VecDeque::new(),
            end: 0,
            ranked_ids: None,
        }
    }

    /// The rows of some ranks. Asking for ranks well before the last ones restarts the merge.
    pub fn rows(&mut self, ranks: Range<usize>) -> Result<RecordBatch> {
        if self.recent.is_empty() || ranks.start < self.start() {
            self.restart()?;
        }
        while self.end < ranks.end || self.recent.is_empty() {
            self.merge_batch()?;
            while self.start() + self.batch_rows + self.kept_rows <= ranks.start.min(self.end) {
                self.recent.pop_front();
            }
        }
        let starts = (self.start()..).step_by(self.batch_rows);
        let parts = self.recent.iter().zip(starts).filter_map(|(batch, start)| {
            let overlap = ranks.start.max(start)..ranks.end.min(start + batch.num_rows());
            (!overlap.is_empty()).then(|| batch.slice(overlap.start - start, overlap.len()))
        });
        Ok(concat_batches(self.recent[0].schema_ref(), &parts.collect::<Vec<_>>())?)
    }

    /// The first rank in `recent`.
    fn start(&self) -> usize {
        self.end - self.recent.iter().map(RecordBatch::num_rows).sum::<usize>()
    }

    fn restart(&mut self) -> Result<()> {
        self.free_heads.clear();
        self.fixed_heads.clear();
        self.recent.clear();
        self.end = 0;
        for run in 0..self.runs.len() {
            self.runs[run].next_batch = 0;
            self.load_next_batch(run)?;
        }
        Ok(())
    }

    /// Takes a run to its next batch, if it has one.
    fn load_next_batch(&mut self, number: usize) -> Result<()> {
        let run = &mut self.runs[number];
        if run.next_batch == run.batches {
            return Ok(());
        }
        let SortedRun { tile, has_fixed_ranks, next_batch: batch, .. } = *run;
        let mut rows = self.scratch.read_rows(self.merged.key(tile, has_fixed_ranks, batch))?;
        let ranks = rows.remove_column(rows.num_columns() - 1);
        run.ranks = ranks.as_primitive::<Float64Type>().values().clone();
        run.rows = Some(rows);
        run.next_row = 0;
        run.next_batch += 1;
        let heads = if has_fixed_ranks { &mut self.fixed_heads } else { &mut self.free_heads };
        heads.push(Reverse(RunHead { rank_bits: run.ranks[0].to_bits(), run: number }));
        Ok(())
    }

    fn merge_batch(&mut self) -> Result<()> {
        let ranks = self.end..self.count.min(self.end + self.batch_rows);
        let mut batches = Vec::new();
        // For each run, where its present batch is among `batches`.
        let mut batch_of_run = vec![None; self.runs.len()];
        let mut batch_and_row = Vec::with_capacity(ranks.len());
        for rank in ranks.clone() {
            let is_due = |head: &Reverse<RunHead>| head.0.rank_bits <= (rank as f64).to_bits();
            let is_fixed =
                self.fixed_heads.peek().is_some_and(is_due) || self.free_heads.is_empty();
            let heads = if is_fixed { &mut self.fixed_heads } else { &mut self.free_heads };
            let lost = || Error::Failed(format!("no tile has a point for the rank {rank}"));
            let mut head = heads.peek_mut().ok_or_else(lost)?;
            let number = head.0.run;
            let run = &mut self.runs[number];
            let batch = *batch_of_run[number].get_or_insert_with(|| {
                batches.extend(run.rows.clone());
                batches.len() - 1
            });
            batch_and_row.push((batch, run.next_row));
            run.next_row += 1;
            if let Some(next_rank) = run.ranks.get(run.next_row) {
                head.0.rank_bits = next_rank.to_bits();
            } else {
                PeekMut::pop(head);
                batch_of_run[number] = None;
                self.load_next_batch(number)?;
            }
        }
        let merged = interleave_record_batch(&Vec::from_iter(&batches), &batch_and_row)?;
        // After a restart, the list has the ids of these ranks already.
        if let Some(ranked_ids) = self.ranked_ids.as_mut().filter(|ids| ids.len() == ranks.start)
            && let Some(ids) = merged.column_by_name(column::TRAJECTORY)
        {
            ranked_ids.extend(ids.as_primitive::<UInt64Type>().values())?;
        }
        self.recent.push_back(merged);
        self.end = ranks.end;
        Ok(())
    }
}
