//! Sums the contributions of the samples so far. The GPU's counterpart is `shaders/scores.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i32x16, u32x16};
use rayon::prelude::*;

use super::simd_kernels::{SimdKernels, SimdLabels, likeness_to_block};
use crate::model::{Progress, Result};
use crate::rank::engine::{NOISE_MULTIPLIER, ScoreOffsets};
use crate::rank::index_filter::set_bits;
use crate::rank::kernel::{BlockKernels, KERNEL_WIDTH, MAX_SCORE};
use crate::spatial::{BlockSearch, LANES, Lanes, SimdPoints, SimdSpheres, SortedCloud};

/// Threads take this many blocks at a time.
const BLOCKS_PER_TASK: usize = 64;

/// A block that is near more blocks of samples is summed point by point.
const MAX_BLOCKS: usize = 96;

/// Runs [`crate::rank::engine::LevelBuffers::score`].
pub(super) fn run(
    simd_level: Level,
    cloud: &SortedCloud,
    kernels: &[BlockKernels],
    samples: &SortedCloud,
    offsets: ScoreOffsets,
    progress: &Progress,
) -> Result<Vec<i32>> {
    let mut scores = vec![0; kernels.len() * LANES];
    let batches = scores.as_chunks_mut().0.par_chunks_mut(BLOCKS_PER_TASK).enumerate();
    batches.try_for_each_init(BlockSearch::default, |block_search, (batch, scores)| {
        dispatch!(simd_level, simd => {
            for (block, scores) in (batch * BLOCKS_PER_TASK..).zip(scores) {
                let loaded = SimdKernels::load(simd, &kernels[block]);
                *scores = sum_contributions(simd, cloud, block, loaded, samples, block_search);
                add_offsets(scores, block, &kernels[block], offsets);
            }
        });
        progress.check()
    })?;
    Ok(scores)
}

/// Adds to each score of a block the point's own contribution and the noise.
#[inline(always)]
fn add_offsets(
    scores: &mut Lanes<i32>,
    block: usize,
    kernels: &BlockKernels,
    offsets: ScoreOffsets,
) {
    let bits = offsets.rng.bits(block);
    for (lane, score) in scores.iter_mut().enumerate() {
        let root = KERNEL_WIDTH * kernels.radius_squared[lane] * kernels.gain[lane];
        let self_contribution = (offsets.self_weight * (root * root) * (root * root)) as i32;
        let noise_bits = ((bits >> lane) as u32).wrapping_mul(NOISE_MULTIPLIER) >> 16;
        *score = (*score + self_contribution + ((noise_bits * offsets.noise) >> 16) as i32)
            .min(MAX_SCORE);
    }
}

/// For each point of a block, the sum of the samples' contributions.
#[inline(always)]
fn sum_contributions<S: Simd>(
    simd: S,
    cloud: &SortedCloud,
    block: usize,
    simd_kernels: SimdKernels<S>,
    samples: &SortedCloud,
    block_search: &mut BlockSearch,
) -> Lanes<i32> {
    let query = SimdPoints::block(simd, &cloud.blocks()[block]);
    let labels = SimdLabels::block(simd, cloud, block);
    let mut sums = i32x16::splat(simd, 0);
    let remaining_lanes = block_search.gather(
        simd,
        samples,
        None,
        SimdSpheres { centres: query, radius_squared: simd_kernels.radius_squared },
        MAX_BLOCKS,
        #[inline(always)]
        |lanes, candidates| {
            let mut sum = i32x16::splat(simd, 0);
            for (index, point) in candidates.points().enumerate() {
                let squared_distances = query.squared_distances(SimdPoints::point(simd, point));
                let likeness = labels.map(
                    #[inline(always)]
                    |labels| labels.likeness(simd, u32x16::splat(simd, candidates.labels[index])),
                );
                sum = (sum + simd_kernels.contributions(simd, squared_distances, likeness))
                    .min(MAX_SCORE);
            }
            sums = lanes.select(sum, sums);
        },
    );
    let mut sums = sums.to_array();
    for lane in set_bits(remaining_lanes) {
        let query = SimdPoints::point(simd, cloud.point(block * LANES + lane));
        let kernel = simd_kernels.splat_lane(simd, lane);
        let label = SimdLabels::point(simd, cloud, block * LANES + lane);
        let sum = &mut sums[lane];
        block_search.visit(
            simd,
            samples,
            query,
            kernel.radius_squared[0],
            #[inline(always)]
            |other| {
                let squared_distances =
                    query.squared_distances(SimdPoints::block(simd, &samples.blocks()[other]));
                let likeness = likeness_to_block(simd, label, samples, other);
                *sum = (*sum
                    + kernel.contributions(simd, squared_distances, likeness).reduce_sum())
                .min(MAX_SCORE);
                *sum < MAX_SCORE
            },
        );
    }
    sums
}
