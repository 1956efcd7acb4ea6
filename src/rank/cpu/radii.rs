//! Fits each point's radius, for the 16 points of a block at once. The GPU's counterpart is
//! `shaders/radii.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, mask32x16, u32x16};
use rayon::prelude::*;

use super::simd_kernels::{SimdKernels, SimdLabels, likeness_to_block};
use crate::model::{Progress, Result};
use crate::rank::engine::TargetDensity;
use crate::rank::engine::correction::*;
use crate::rank::index_filter::set_bits;
use crate::rank::kernel::{BlockKernels, KERNEL_WIDTH, SCORE_UNIT};
use crate::spatial::{
    BlockSearch, CandidatePoints, LANES, Lanes, SimdPoints, SimdSpheres, SortedCloud,
};

/// Threads take this many blocks at a time.
const BLOCKS_PER_TASK: usize = 64;

/// Runs [`crate::rank::engine::LevelBuffers::radii`].
pub(super) fn run(
    simd_level: Level,
    cloud: &SortedCloud,
    masses: Option<&[Lanes]>,
    target: TargetDensity,
    kernels: &mut [BlockKernels],
    progress: &Progress,
) -> Result<()> {
    let max_blocks = (96.0 + 6.0 * target.density).min(2048.0) as usize;
    let counter = || DensityCounter {
        cloud,
        masses,
        target,
        max_blocks,
        block_search: BlockSearch::default(),
    };
    let batches = kernels.par_chunks_mut(BLOCKS_PER_TASK).enumerate();
    batches.try_for_each_init(counter, |counter, (batch, kernels)| {
        dispatch!(simd_level, simd => {
            for (offset, kernels) in kernels.iter_mut().enumerate() {
                counter.fit_block(simd, batch * BLOCKS_PER_TASK + offset, kernels);
            }
        });
        progress.check()
    })
}

/// Sums the kernel-weighted masses around points. Each thread has a counter of its own.
struct DensityCounter<'a> {
    cloud: &'a SortedCloud,
    masses: Option<&'a [Lanes]>,
    target: TargetDensity,
    /// A block whose neighbourhood has more blocks is counted point by point.
    max_blocks: usize,
    block_search: BlockSearch,
}

impl DensityCounter<'_> {
    /// Searches for the radii of one block, and sets its kernels.
    #[inline(always)]
    fn fit_block<S: Simd>(&mut self, simd: S, block: usize, kernels: &mut BlockKernels) {
        let zero = f32x16::splat(simd, 0.0);
        let cloud = self.cloud;
        let centres = SimdPoints::block(simd, &cloud.blocks()[block]);
        let mut search =
            RadiusSearch::new(simd, f32x16::load_array_ref(simd, &kernels.radius_squared));
        while search.open.any_true() {
            let simd_kernels = SimdKernels::with_unit_peak(simd, search.radius_squared);
            let target = self.target;
            let radius_squared = search.open.select(search.radius_squared, zero);
            let remaining_lanes = self.block_search.gather(
                simd,
                self.cloud,
                self.masses,
                SimdSpheres { centres, radius_squared },
                self.max_blocks,
                #[inline(always)]
                |lanes, candidates| {
                    search.continue_among(simd, cloud, block, lanes, candidates, target);
                },
            );
            if remaining_lanes != 0 {
                let mut density = zero;
                for lane in set_bits(remaining_lanes) {
                    let kernel = simd_kernels.splat_lane(simd, lane);
                    density[lane] = self.count_alone(simd, block * LANES + lane, kernel);
                }
                let lanes = mask32x16::from_bitmask(simd, remaining_lanes);
                search.correct(simd, lanes, density, target);
            }
        }
        let RadiusSearch { radius_squared, density, .. } = search;
        let peak = (f32x16::splat(simd, SCORE_UNIT) / density.max(1.0)).sqrt().sqrt();
        radius_squared.store_array(&mut kernels.radius_squared);
        let gain = peak / (radius_squared * KERNEL_WIDTH);
        radius_squared.simd_gt(0.0).select(gain, zero).store_array(&mut kernels.gain);
    }

    /// The density around one point, by a search of its own. Counting stops at the target's cap.
    #[inline(always)]
    fn count_alone<S: Simd>(&mut self, simd: S, point: usize, kernel: SimdKernels<S>) -> f32 {
        let query = SimdPoints::point(simd, self.cloud.point(point));
        let label = SimdLabels::point(simd, self.cloud, point);
        let mut sums = f32x16::splat(simd, 0.0);
        self.block_search.visit(
            simd,
            self.cloud,
            query,
            kernel.radius_squared[0],
            #[inline(always)]
            |block| {
                let squared_distances =
                    query.squared_distances(SimdPoints::block(simd, &self.cloud.blocks()[block]));
                let likeness = likeness_to_block(simd, label, self.cloud, block);
                let weights = kernel.weights(simd, squared_distances, likeness);
                sums += match self.masses {
                    Some(masses) => weights * f32x16::load_array_ref(simd, &masses[block]),
                    None => weights,
                };
                sums.simd_lt(self.target.density_cap()).all_true()
            },
        );
        sums.reduce_sum()
    }
}

/// The density around one point, from 16 candidates at a time.
#[inline(always)]
fn count_among<S: Simd>(
    simd: S,
    query: SimdPoints<S>,
    label: Option<SimdLabels<S>>,
    kernel: SimdKernels<S>,
    candidates: CandidatePoints<S>,
) -> f32 {
    let mut sums = f32x16::splat(simd, 0.0);
    for (index, block) in candidates.blocks().enumerate() {
        let likeness = label.map(
            #[inline(always)]
            |label| {
                label.likeness(
                    simd,
                    u32x16::from_slice(simd, &candidates.labels[index * LANES..][..LANES]),
                )
            },
        );
        let weights =
            kernel.weights(simd, query.squared_distances(SimdPoints::load(simd, &block)), likeness);
        sums += match candidates.masses {
            Some(masses) => weights * f32x16::from_slice(simd, &masses[index * LANES..][..LANES]),
            None => weights,
        };
    }
    sums.reduce_sum()
}

/// The search for a squared radius, in each lane.
struct RadiusSearch<S: Simd> {
    /// The lanes whose search has not ended.
    open: mask32x16<S>,
    radius_squared: f32x16<S>,
    /// The density at `radius_squared` once the lane is closed, and at `low` before that.
    density: f32x16<S>,
    /// The largest squared radius known to be too small, or 0.
    low: f32x16<S>,
    /// The smallest squared radius known to be too large, or 0.
    high: f32x16<S>,
    /// How many radii have been tried.
    tries: f32x16<S>,
}

impl<S: Simd> RadiusSearch<S> {
    #[inline(always)]
    fn new(simd: S, radius_squared: f32x16<S>) -> Self {
        let zero = f32x16::splat(simd, 0.0);
        Self {
            open: radius_squared.simd_gt(0.0),
            radius_squared,
            density: zero,
            low: zero,
            high: zero,
            tries: zero,
        }
    }

    /// Goes on with a group of lanes for as long as their radii cover no point beyond the
    /// candidates.
    #[inline(always)]
    fn continue_among(
        &mut self,
        simd: S,
        cloud: &SortedCloud,
        block: usize,
        group: mask32x16<S>,
        candidates: CandidatePoints<S>,
        target: TargetDensity,
    ) {
        let complete_radius_squared =
            candidates.complete_radius_squared(SimdPoints::block(simd, &cloud.blocks()[block]));
        let mut lanes = group;
        while lanes.any_true() {
            let simd_kernels = SimdKernels::with_unit_peak(simd, self.radius_squared);
            let mut density = self.density;
            for lane in set_bits(lanes.to_bitmask()) {
                let query = SimdPoints::point(simd, cloud.point(block * LANES + lane));
                let label = SimdLabels::point(simd, cloud, block * LANES + lane);
                density[lane] = count_among(
                    simd,
                    query,
                    label,
                    simd_kernels.splat_lane(simd, lane),
                    candidates,
                );
            }
            self.correct(simd, lanes, density, target);
            lanes = group & self.open & self.radius_squared.simd_le(complete_radius_squared);
        }
    }

    /// Takes the density at the present radius of some open lanes, and closes each lane or chooses
    /// its next radius.
    #[inline(always)]
    fn correct(&mut self, simd: S, lanes: mask32x16<S>, density: f32x16<S>, target: TargetDensity) {
        let radius_squared = self.radius_squared;
        let density = density.min(target.density_cap());
        let sparse = (density * target.tolerance).simd_lt(target.density)
            & radius_squared.simd_lt(MAX_RADIUS_SQUARED);
        let dense = density.simd_gt(target.density * target.tolerance)
            & radius_squared.simd_gt(MIN_RADIUS_SQUARED);
        self.density = (lanes & !dense).select(density, self.density);
        self.low = (lanes & sparse).select(radius_squared, self.low);
        self.high = (lanes & dense).select(radius_squared, self.high);
        self.tries = lanes.select(self.tries + 1.0, self.tries);
        self.open &= !lanes;
        let open = lanes & (sparse | dense);
        if !open.any_true() {
            return;
        }

        let low = self.low;
        let high = self.high;
        let bracketed = low.simd_gt(0.0) & high.simd_gt(0.0);
        let middle = low.sqrt() * high.sqrt();
        // The density grows with the squared radius to the power of 1 on a surface and 1½ in a
        // volume.
        let ratio =
            f32x16::splat(simd, target.density - SELF_DENSITY) / (density - SELF_DENSITY).max(0.1);
        let proportional = radius_squared
            * (ratio * ratio.sqrt()).sqrt().max(1.0 / MAX_STEP_FACTOR).min(MAX_STEP_FACTOR);
        let proportional = (bracketed & (proportional.simd_le(low) | proportional.simd_ge(high)))
            .select(middle, proportional);
        let leap = sparse.select(
            radius_squared.min(MAX_RADIUS_SQUARED / LEAP_FACTOR) * LEAP_FACTOR,
            radius_squared / LEAP_FACTOR,
        );
        let is_early = self.tries.simd_le(PROPORTIONAL_TRIES as f32);
        let next = is_early.select(proportional, bracketed.select(middle, leap));
        let next = next.max(MIN_RADIUS_SQUARED).min(MAX_RADIUS_SQUARED);
        let narrow = bracketed & high.simd_lt(low * MIN_BRACKET_RATIO);
        self.radius_squared = open.select(narrow.select(low, next), radius_squared);
        self.open |= open & !narrow & self.tries.simd_lt(MAX_TRIES as f32);
    }
}
