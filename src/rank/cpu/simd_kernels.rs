//! The kernel of [`crate::rank::kernel`], for 16 points at once.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};

use crate::rank::kernel::{BlockKernels, KERNEL_WIDTH};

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

    #[inline(always)]
    pub fn weights(self, simd: S, squared_distances: f32x16<S>) -> f32x16<S> {
        let root = (self.radius_squared * KERNEL_WIDTH - squared_distances) * self.gain;
        let square = root * root;
        squared_distances
            .simd_lt(self.radius_squared)
            .select(square * square, f32x16::splat(simd, 0.0))
    }

    /// `PointKernel::contribution` in each lane.
    #[inline(always)]
    pub fn contributions(self, simd: S, squared_distances: f32x16<S>) -> i32x16<S> {
        self.weights(simd, squared_distances).to_int()
    }
}
