//! `max_gap` in tiles: the shortest prefix of the picks so far that covers enough of the step.
//!
//! The picks' positions are merged as the rows will be, which gives their true ranks. Each tile
//! gets the samples near it, and lists what each of them covers that no earlier one has.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use bytemuck::{Pod, Zeroable};

use super::merge::TileMerge;
use super::task::{MergedRows, TileBatches, TilePlan};
use super::worker::TileWorker;
use crate::model::{Positions, Progress, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::rank::tiles::TileSchedule;
use crate::rank::{UncoveredPoints, points_to_cover};

/// The size of a merged row: three coordinates and a rank.
const ROW_BYTES: usize = size_of::<RankedSample>();
/// So many merged samples are handed out to the tiles at a time.
const SAMPLES_PER_PART: usize = 1 << 19;
/// A pass over the tiles' lists narrows the search for a rank down by this factor.
const BUCKETS: usize = 1 << 16;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RankedSample {
    position: [f64; 3],
    rank: u64,
}

/// For how many of a tile's points the sample of this rank is the first within the gap.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct NewlyCovered {
    rank: u64,
    points: u64,
}

impl TileWorker<'_> {
    /// Writes a tile's positions in double precision, so that measuring a gap does not have to read
    /// its other columns.
    pub(super) fn write_exact_points(
        &self,
        tile: usize,
        positions: Positions,
        curve_rows: &[u32],
    ) -> Result<()> {
        let exact = Vec::from_iter(curve_rows.iter().map(|&row| positions.xyz(row as usize)));
        self.scratch.write_list(ScratchKey::CurveExactPoints { tile }, &exact)
    }

    /// Writes the positions of a tile's picks before a level, for the merge.
    pub(super) fn list_samples(
        &self,
        tile: usize,
        level: u32,
        needs_last_half: bool,
    ) -> Result<()> {
        let (picks, _) = self.sorted_picks(tile, level, needs_last_half)?;
        let exact: Vec<[f64; 3]> = self.scratch.read_list(ScratchKey::CurveExactPoints { tile })?;
        let column = |axis: usize| -> ArrayRef {
            Arc::new(Float64Array::from_iter_values(exact.iter().map(|point| point[axis])))
        };
        let rows = RecordBatch::try_from_iter(["x", "y", "z"].into_iter().zip((0..3).map(column)))?;
        drop(exact);
        let merged = MergedRows::SamplesBefore(level);
        let batches = self.write_ranked_rows(tile, merged, &rows, |index| index, &picks)?;
        self.scratch.write_json(ScratchKey::SampleBatches { tile, level }, &batches)
    }

    /// Covers a tile's points with the samples that [`hand_out_samples`] has given it.
    pub(super) fn cover(&self, tile: usize, level: u32, parts: usize, gap: f64) -> Result<()> {
        let exact: Vec<[f64; 3]> = self.scratch.read_list(ScratchKey::CurveExactPoints { tile })?;
        let rows = Vec::from_iter(0..exact.len() as u32);
        let mut uncovered = UncoveredPoints::new(exact[..].into(), &rows, gap);
        let mut covered = Vec::new();
        for part in 0..parts {
            self.progress.check()?;
            let key = ScratchKey::NearSamples { tile, level, part };
            for RankedSample { position, rank } in self.scratch.read_list(key)? {
                let points = uncovered.cover(position) as u64;
                covered.extend((points > 0).then_some(NewlyCovered { rank, points }));
            }
        }
        self.scratch.write_list(ScratchKey::NewlyCovered { tile, level }, &covered)
    }
}

/// Merges the first `count` samples that the tiles have listed, and gives each to all tiles that
/// may have a point within the gap of it. Returns in how many parts each tile gets them.
pub(super) fn hand_out_samples(
    plan: &TilePlan,
    scratch: &dyn ScratchFiles,
    level: u32,
    count: usize,
    gap: f64,
    progress: &Progress,
) -> Result<usize> {
    let layout = &plan.schedule.layout;
    let read = |tile| scratch.read_json(ScratchKey::SampleBatches { tile, level });
    let batches: Vec<TileBatches> = (0..layout.tiles()).map(read).collect::<Result<_>>()?;
    let mut merge =
        TileMerge::new(scratch, MergedRows::SamplesBefore(level), &batches, count, ROW_BYTES, 3);
    let mut lists = vec![Vec::new(); layout.tiles()];
    let mut listed = 0;
    let mut parts = 0;
    let mut near_tiles = Vec::new();
    for start in (0..count).step_by(SAMPLES_PER_PART) {
        progress.check()?;
        let rows = merge.rows(start..count.min(start + SAMPLES_PER_PART))?;
        let axes = [0, 1, 2].map(|axis| rows.column(axis).as_primitive::<Float64Type>());
        for row in 0..rows.num_rows() {
            let position = axes.map(|values| values.value(row));
            layout.tiles_near(position, gap, &mut near_tiles);
            listed += near_tiles.len();
            for tile in near_tiles.drain(..) {
                lists[tile].push(RankedSample { position, rank: (start + row) as u64 });
            }
            if listed >= SAMPLES_PER_PART || start + row + 1 == count {
                for (tile, list) in lists.iter_mut().enumerate() {
                    let key = ScratchKey::NearSamples { tile, level, part: parts };
                    scratch.write_list(key, &std::mem::take(list))?;
                }
                listed = 0;
                parts += 1;
            }
        }
    }
    Ok(parts)
}

/// What the samples before a level cover. The tiles' lists stay in the scratch files, and are read
/// one at a time.
pub(super) struct StepCover {
    tiles: usize,
    level: u32,
    step_len: usize,
    /// The length of the shortest prefix that covers enough.
    pub prefix: Option<usize>,
}

impl StepCover {
    /// Reads what the tiles have found for the first `count` samples.
    pub fn read(
        scratch: &dyn ScratchFiles,
        schedule: &TileSchedule,
        level: u32,
        count: usize,
    ) -> Result<Self> {
        let tiles = schedule.layout.tiles();
        let cover = Self { tiles, level, step_len: schedule.len, prefix: None };
        Ok(Self { prefix: cover.shortest_prefix(scratch, count)?, ..cover })
    }

    fn shortest_prefix(&self, scratch: &dyn ScratchFiles, count: usize) -> Result<Option<usize>> {
        let mut ranks = 0..count;
        loop {
            let width = ranks.len().div_ceil(BUCKETS).max(1);
            let mut buckets = vec![0; BUCKETS];
            self.for_each_below(scratch, ranks.end, |rank, points| {
                buckets[rank.saturating_sub(ranks.start) / width] += points;
            })?;
            let mut covered = 0;
            let is_enough = |points: &usize| {
                covered += points;
                covered >= points_to_cover(self.step_len)
            };
            let Some(bucket) = buckets.iter().position(is_enough) else { return Ok(None) };
            let start = ranks.start + bucket * width;
            if width == 1 {
                return Ok(Some(start + 1));
            }
            ranks = start..ranks.end.min(start + width);
        }
    }

    /// The share of the step's points that a prefix covers.
    pub fn share(&self, scratch: &dyn ScratchFiles, count: usize) -> Result<f64> {
        let mut covered = 0;
        self.for_each_below(scratch, count, |_, points| covered += points)?;
        Ok(covered as f64 / self.step_len as f64)
    }

    /// Visits the ranks below `end`, each with the points of a tile that it is the first to cover.
    fn for_each_below(
        &self,
        scratch: &dyn ScratchFiles,
        end: usize,
        mut visit: impl FnMut(usize, usize),
    ) -> Result<()> {
        for tile in 0..self.tiles {
            let list: Vec<NewlyCovered> =
                scratch.read_list(ScratchKey::NewlyCovered { tile, level: self.level })?;
            for entry in list.into_iter().take_while(|entry| entry.rank < end as u64) {
                visit(entry.rank as usize, entry.points as usize);
            }
        }
        Ok(())
    }
}
