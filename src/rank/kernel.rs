//! The kernel, and the whole numbers in which scores are kept.
//!
//! A point with the squared radius `h²` gives a neighbour at the squared distance `d² < h²` the
//! weight `(1 − d² / (KERNEL_WIDTH · h²))⁴`. This function is a bell like the paper's cubic spline,
//! but needs no square root and has no long, faint tail. Its least value, 0.8%, bounds how many
//! neighbours a point of a given density can have.

use bytemuck::{Pod, Zeroable};

use crate::spatial::{LANES, Lanes};

/// The squared distance at which the bell would fall to 0, in squared radii.
pub(super) const KERNEL_WIDTH: f32 = 1.0 / 0.7;
/// The score of a point all of whose neighbours are samples. Scores are whole numbers, so their
/// sums do not depend on the order of the terms.
pub(super) const SCORE_UNIT: f32 = (1 << 24) as f32;
/// No score is raised past this value.
pub(super) const MAX_SCORE: i32 = 1 << 29;
/// The score of a point that may not be picked.
pub(super) const TAKEN: i32 = 1 << 30;

/// The kernels of a block's points.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct BlockKernels {
    /// Nothing raises the score of a point whose radius is 0.
    pub radius_squared: Lanes,
    /// `(SCORE_UNIT / density)^¼ / (KERNEL_WIDTH · radius_squared)`, so that a neighbour's
    /// contribution to the point's score is `((KERNEL_WIDTH · radius_squared − d²) · gain)⁴`.
    pub gain: Lanes,
}

impl BlockKernels {
    /// Kernels that nothing falls within.
    pub const EMPTY: Self = Self { radius_squared: [0.0; LANES], gain: [0.0; LANES] };
}

/// One point's kernel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PointKernel {
    pub radius_squared: f32,
    pub gain: f32,
}

impl PointKernel {
    #[inline(always)]
    pub fn at(kernels: &[BlockKernels], index: usize) -> Self {
        let BlockKernels { radius_squared, gain } = &kernels[index / LANES];
        Self { radius_squared: radius_squared[index % LANES], gain: gain[index % LANES] }
    }

    /// What a sample at this squared distance adds to the point's score.
    #[inline(always)]
    pub fn contribution(self, distance_squared: f32) -> i32 {
        let root = (KERNEL_WIDTH * self.radius_squared - distance_squared) * self.gain;
        if distance_squared < self.radius_squared {
            ((root * root) * (root * root)) as i32
        } else {
            0
        }
    }
}

#[inline(always)]
pub(super) fn squared_distance(a: [f32; 3], b: [f32; 3]) -> f32 {
    let [x, y, z] = [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
    x * x + y * y + z * z
}
