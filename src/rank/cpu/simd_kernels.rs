//! The kernel of [`crate::rank::kernel`], for 16 points at once.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x64, u32x16};

use crate::rank::kernel::{BlockKernels, KERNEL_WIDTH};
use crate::rank::likeness::{LIKENESS_REACH, SPATIAL_SHARE, loss_per_step};
use crate::spatial::{CloudLabels, LANES, LabelLayout, SortedCloud};

/// A label in each lane: 16 different ones, or the same one 16 times.
#[derive(Clone, Copy)]
pub(super) struct SimdLabels<S: Simd> {
    words: u32x16<S>,
    layout: LabelLayout,
    loss_per_step: f32,
}

impl<S: Simd> SimdLabels<S> {
    /// The labels of a block, if the cloud has labels.
    #[inline(always)]
    pub fn block(simd: S, cloud: &SortedCloud, block: usize) -> Option<Self> {
        let CloudLabels { layout, blocks } = cloud.labels()?;
        let words = u32x16::load_array_ref(simd, &blocks[block]);
        Some(Self { words, layout: *layout, loss_per_step: loss_per_step(*layout) })
    }

    /// One point's label in all lanes, if the cloud has labels.
    #[inline(always)]
    pub fn point(simd: S, cloud: &SortedCloud, point: usize) -> Option<Self> {
        let CloudLabels { layout, blocks } = cloud.labels()?;
        let words = u32x16::splat(simd, blocks[point / LANES][point % LANES]);
        Some(Self { words, layout: *layout, loss_per_step: loss_per_step(*layout) })
    }

    /// The part of a kernel's factor that comes from the likeness to other labels, lane by lane.
    #[inline(always)]
    pub fn likeness(self, simd: S, others: u32x16<S>) -> f32x16<S> {
        let mut steps = u32x16::splat(simd, 0);
        if self.layout.layers == 1 {
            steps = steps_apart(simd, self.words, others);
        } else {
            let mask = self.layout.layer_mask();
            for shift in (0..u8::BITS).step_by(self.layout.bits() as usize) {
                steps += steps_apart(simd, (self.words << shift) & mask, (others << shift) & mask);
            }
        }
        let steps: i32x16<S> = steps.bitcast();
        let steps: f32x16<S> = steps.to_float();
        f32x16::splat(simd, 1.0 - SPATIAL_SHARE) - steps * self.loss_per_step
    }
}

/// The likeness of some labels to those of a block, if there are labels.
#[inline(always)]
pub(super) fn likeness_to_block<S: Simd>(
    simd: S,
    labels: Option<SimdLabels<S>>,
    cloud: &SortedCloud,
    block: usize,
) -> Option<f32x16<S>> {
    let labels = labels?;
    Some(labels.likeness(simd, u32x16::load_array_ref(simd, &cloud.labels()?.blocks[block])))
}

/// The sum, over each lane's four bytes, of their distance on a circle, up to the reach.
#[inline(always)]
fn steps_apart<S: Simd>(simd: S, a: u32x16<S>, b: u32x16<S>) -> u32x16<S> {
    let (a, b): (u8x64<S>, u8x64<S>) = (a.bitcast(), b.bitcast());
    let reach = u8x64::splat(simd, LIKENESS_REACH as u8);
    let bytes: u32x16<S> = (a - b).min(b - a).min(reach).bitcast();
    let pairs = bytes + (bytes >> 8);
    (pairs & 0xff) + ((pairs >> 16) & 0xff)
}

/// A kernel in each lane of a vector.
#[derive(Clone, Copy)]
pub(super) struct SimdKernels<S: Simd> {
    pub radius_squared: f32x16<S>,
    gain: f32x16<S>,
}

impl<S: Simd> SimdKernels<S> {
    #[inline(always)]
    pub fn load(simd: S, kernels: &BlockKernels) -> Self {
        let radius_squared = f32x16::load_array_ref(simd, &kernels.radius_squared);
        Self { radius_squared, gain: f32x16::load_array_ref(simd, &kernels.gain) }
    }

    /// Kernels whose value at the centre is 1.
    #[inline(always)]
    pub fn with_unit_peak(simd: S, radius_squared: f32x16<S>) -> Self {
        Self { radius_squared, gain: f32x16::splat(simd, 1.0 / KERNEL_WIDTH) / radius_squared }
    }

    /// One lane's kernel in all lanes.
    #[inline(always)]
    pub fn splat_lane(self, simd: S, lane: usize) -> Self {
        Self {
            radius_squared: f32x16::splat(simd, self.radius_squared[lane]),
            gain: f32x16::splat(simd, self.gain[lane]),
        }
    }

    /// The weights at these squared distances. `likeness` is from [`SimdLabels::likeness`].
    #[inline(always)]
    pub fn weights(
        self,
        simd: S,
        squared_distances: f32x16<S>,
        likeness: Option<f32x16<S>>,
    ) -> f32x16<S> {
        let width = self.radius_squared * KERNEL_WIDTH;
        let depth = width - squared_distances;
        let mut weights = fourth_power(depth * self.gain);
        if let Some(likeness) = likeness {
            let unit_weights = fourth_power(depth * (f32x16::splat(simd, 1.0) / width));
            weights *= unit_weights * SPATIAL_SHARE + likeness;
        }
        squared_distances.simd_lt(self.radius_squared).select(weights, f32x16::splat(simd, 0.0))
    }

    /// `PointKernel::contribution` in each lane.
    #[inline(always)]
    pub fn contributions(
        self,
        simd: S,
        squared_distances: f32x16<S>,
        likeness: Option<f32x16<S>>,
    ) -> i32x16<S> {
        self.weights(simd, squared_distances, likeness).to_int()
    }
}

#[inline(always)]
fn fourth_power<S: Simd>(root: f32x16<S>) -> f32x16<S> {
    let square = root * root;
    square * square
}
