//! Fills voids in parallel, with the result of the sequential order. The GPU's counterpart is
//! `shaders/fill.wgsl`.
//!
//! Two points are *rivals* if either lies within the other's radius. Scores only grow, so a point
//! with a lower score than all its rivals has the score at which the sequential order would take
//! it, and may be taken at once. Sorting the picks by that score gives the sequential order.
//!
//! Each thread owns a run of the curve. A point whose rivals may lie outside the run waits until
//! runs have merged far enough.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16};

use super::simd_kernels::{SimdKernels, SimdLabels, likeness_to_block};
use crate::model::{Progress, Result};
use crate::rank::engine::{ScoreLimits, pick_key, sequential_order};
use crate::rank::index_filter::set_bits;
use crate::rank::kernel::{BlockKernels, MAX_SCORE, PointKernel, TAKEN};
use crate::spatial::{LANES, Lanes, NodeRadii, SearchScratch, SimdPoints, SortedCloud};

/// In a run of fewer blocks, most points would have rivals outside the run.
const MIN_RUN_BLOCKS: usize = 128;
/// The candidates of this many blocks, which stay in the cache, are settled in the order of their
/// scores.
const BLOCKS_PER_BATCH: usize = 128;

/// Runs [`crate::rank::engine::LevelBuffers::fill`].
pub(super) fn run(
    simd_level: Level,
    cloud: &SortedCloud,
    kernels: &[BlockKernels],
    scores: &mut [i32],
    wanted: usize,
    progress: &Progress,
) -> Result<Vec<u32>> {
    let node_radii = NodeRadii::new(cloud, |block| kernels[block].radius_squared);
    let runs = rayon::current_num_threads();
    let stride = ScoreLimits::stride(scores.len());
    let mut picks = Vec::new();
    let mut limits = ScoreLimits::new();
    let mut limit = 0;
    while picks.len() < wanted && limit < TAKEN {
        let sampled_scores = scores.iter().step_by(stride).copied().collect();
        limit = limits.next(sampled_scores, stride, wanted - picks.len());

        let round =
            FillRound { simd_level, cloud, kernels, node_radii: &node_radii, limit, progress };
        picks.extend(round.settle(0, scores.as_chunks_mut().0, runs)?.picks);
    }

    Ok(sequential_order(picks))
}

/// One round takes every point that the sequential order would take under a score limit.
struct FillRound<'a> {
    simd_level: Level,
    cloud: &'a SortedCloud,
    kernels: &'a [BlockKernels],
    node_radii: &'a NodeRadii,
    limit: i32,
    progress: &'a Progress,
}

/// What one run of the curve has found in a round.
#[derive(Default)]
struct RunResult {
    /// The picks, as keys from [`pick_key`].
    picks: Vec<u64>,
    /// The points that need a longer run to be settled.
    waiting: Vec<usize>,
}

impl FillRound<'_> {
    /// Settles the blocks from `first_block` on, cut into `runs` runs that work in parallel and
    /// then merge in pairs.
    fn settle(
        &self,
        first_block: usize,
        scores: &mut [Lanes<i32>],
        runs: usize,
    ) -> Result<RunResult> {
        if runs == 1 || scores.len() < 2 * MIN_RUN_BLOCKS {
            let mut run = CurveRun::new(self, first_block, scores, Vec::new());
            dispatch!(self.simd_level, simd => run.walk(simd))?;
            return Ok(run.result);
        }
        let half = runs / 2;
        let middle = scores.len() * half / runs;
        let (left, right) = scores.split_at_mut(middle);
        let (left, right) = rayon::join(
            || self.settle(first_block, left, half),
            || self.settle(first_block + middle, right, runs - half),
        );
        let mut left = left?;
        let right = right?;
        left.picks.extend(right.picks);
        let mut run = CurveRun::new(self, first_block, scores, left.picks);
        dispatch!(self.simd_level, simd => {
            for &point in left.waiting.iter().chain(&right.waiting) {
                run.settle(simd, point);
            }
        });
        Ok(run.result)
    }
}

/// A run of blocks along the curve, whose scores one thread owns.
struct CurveRun<'a> {
    round: &'a FillRound<'a>,
    first_block: usize,
    scores: &'a mut [Lanes<i32>],
    /// For each block, a bit for each point that is waiting.
    waiting_bits: Vec<u16>,
    /// The points that are being settled. Each is a lower rival of the point below it.
    stack: Vec<StackedPoint>,
    /// The blocks that may hold rivals of the points on the stack, point after point.
    blocks: Vec<u32>,
    scratch: SearchScratch,
    result: RunResult,
}

#[derive(Clone, Copy)]
struct StackedPoint {
    point: usize,
    /// Where the point's part of `CurveRun::blocks` starts.
    blocks_start: usize,
}

impl<'a> CurveRun<'a> {
    fn new(
        round: &'a FillRound,
        first_block: usize,
        scores: &'a mut [Lanes<i32>],
        picks: Vec<u64>,
    ) -> Self {
        Self {
            round,
            first_block,
            waiting_bits: vec![0; scores.len()],
            scores,
            stack: Vec::new(),
            blocks: Vec::new(),
            scratch: SearchScratch::default(),
            result: RunResult { picks, waiting: Vec::new() },
        }
    }

    /// Goes along the run, and settles each point that is under the limit.
    #[inline(always)]
    fn walk<S: Simd>(&mut self, simd: S) -> Result<()> {
        let mut candidates = Vec::new();
        for start in (0..self.scores.len()).step_by(BLOCKS_PER_BATCH) {
            for (block, scores) in
                (self.first_block + start..).zip(self.scores[start..].iter().take(BLOCKS_PER_BATCH))
            {
                let lanes = i32x16::load_array_ref(simd, scores).simd_lt(self.round.limit);
                let lanes = set_bits(lanes.to_bitmask());
                candidates.extend(lanes.map(|lane| pick_key(scores[lane], block * LANES + lane)));
            }
            // With the lowest first, few points are searched only to be raised over the limit.
            candidates.sort_unstable();
            for key in candidates.drain(..) {
                self.settle(simd, key as u32 as usize);
            }
            self.round.progress.check()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn score(&mut self, point: usize) -> &mut i32 {
        &mut self.scores[point / LANES - self.first_block][point % LANES]
    }

    /// Takes a point's lower rivals, and their lower rivals, until the point is taken, over the
    /// limit or waiting.
    #[inline(always)]
    fn settle<S: Simd>(&mut self, simd: S, point: usize) {
        let mut next = (*self.score(point) < self.round.limit).then_some(point);
        loop {
            if let Some(point) = next.take()
                && !self.push(simd, point)
            {
                self.defer(point);
                while let Some(StackedPoint { point, .. }) = self.stack.pop() {
                    self.defer(point);
                }
                self.blocks.clear();
                return;
            }
            let Some(&StackedPoint { point, blocks_start }) = self.stack.last() else { return };
            let score = *self.score(point);
            if score < self.round.limit {
                let lowest = self.lowest_rival(simd, point, blocks_start);
                if lowest < pick_key(score, point) {
                    next = Some(lowest as u32 as usize);
                    continue;
                }
                self.take(simd, point, blocks_start);
            }
            self.stack.pop();
            self.blocks.truncate(blocks_start);
        }
    }

    /// Leaves a point to the run that this run is merged into.
    fn defer(&mut self, point: usize) {
        let waiting_bits = &mut self.waiting_bits[point / LANES - self.first_block];
        let bit = 1 << (point % LANES);
        if *waiting_bits & bit == 0 {
            *waiting_bits |= bit;
            self.result.waiting.push(point);
        }
    }

    /// Puts a point on the stack, with the blocks that may hold its rivals. Returns false if the
    /// point has to wait.
    #[inline(always)]
    fn push<S: Simd>(&mut self, simd: S, point: usize) -> bool {
        if self.waiting_bits[point / LANES - self.first_block] & (1 << (point % LANES)) != 0 {
            return false;
        }
        let FillRound { cloud, kernels, node_radii, .. } = self.round;
        let query = SimdPoints::point(simd, cloud.point(point));
        let radius_squared = PointKernel::at(kernels, point).radius_squared;
        let blocks = cloud.search(
            simd,
            &mut self.scratch,
            usize::MAX,
            #[inline(always)]
            |tier, node, boxes| {
                let child_radii_squared = f32x16::load_array_ref(simd, &node_radii.0[tier][node]);
                query
                    .squared_box_distances(simd, boxes)
                    .simd_lt(child_radii_squared.max(radius_squared))
            },
        );
        let blocks = blocks.unwrap_or_default();
        let owned = self.first_block as u32..(self.first_block + self.scores.len()) as u32;
        let mut ends = [blocks.first(), blocks.last()].into_iter().flatten();
        if ends.any(|end| !owned.contains(end)) {
            return false;
        }
        self.stack.push(StackedPoint { point, blocks_start: self.blocks.len() });
        self.blocks.extend_from_slice(blocks);
        true
    }

    /// The lowest key among a point and its rivals. The point's blocks that hold no rival are
    /// dropped.
    #[inline(always)]
    fn lowest_rival<S: Simd>(&mut self, simd: S, point: usize, blocks_start: usize) -> u64 {
        let FillRound { cloud, kernels, .. } = self.round;
        let query = SimdPoints::point(simd, cloud.point(point));
        let radius_squared = PointKernel::at(kernels, point).radius_squared;
        let none = i32x16::splat(simd, i32::MAX);
        let mut lowest = none;
        let mut in_block = i32x16::splat(simd, 0);
        let blocks = &mut self.blocks[blocks_start..];
        let mut kept = 0;
        for index in 0..blocks.len() {
            let block = blocks[index] as usize;
            let squared_distances =
                query.squared_distances(SimdPoints::block(simd, &cloud.blocks()[block]));
            let block_radii_squared = SimdKernels::load(simd, &kernels[block]).radius_squared;
            let rivals = squared_distances.simd_lt(block_radii_squared.max(radius_squared));
            let scores = i32x16::load_array_ref(simd, &self.scores[block - self.first_block]);
            let lower = rivals & scores.simd_lt(lowest);
            lowest = lower.select(scores, lowest);
            in_block = lower.select(i32x16::splat(simd, block as i32), in_block);
            blocks[kept] = block as u32;
            kept += usize::from(rivals.any_true());
        }
        self.blocks.truncate(blocks_start + kept);
        let score = lowest.reduce_min();
        let indices = (in_block << 4) + i32x16::from_fn(simd, |lane| lane as i32);
        pick_key(score, lowest.simd_eq(score).select(indices, none).reduce_min() as usize)
    }

    /// Picks a point, and adds its contribution to the scores of its rivals.
    #[inline(always)]
    fn take<S: Simd>(&mut self, simd: S, point: usize, blocks_start: usize) {
        let FillRound { cloud, kernels, .. } = self.round;
        let score = *self.score(point);
        self.result.picks.push(pick_key(score, point));
        let query = SimdPoints::point(simd, cloud.point(point));
        let label = SimdLabels::point(simd, cloud, point);
        for &block in &self.blocks[blocks_start..] {
            let block = block as usize;
            let squared_distances =
                query.squared_distances(SimdPoints::block(simd, &cloud.blocks()[block]));
            let likeness = likeness_to_block(simd, label, cloud, block);
            let contributions = SimdKernels::load(simd, &kernels[block]).contributions(
                simd,
                squared_distances,
                likeness,
            );
            let scores = &mut self.scores[block - self.first_block];
            let old = i32x16::load_array_ref(simd, scores);
            (old + contributions).min(old.max(MAX_SCORE)).store_array(scores);
        }
        *self.score(point) = TAKEN;
    }
}
