//! The radii from which a level's searches start. The GPU's counterpart is
//! `shaders/first_radii.wgsl`.

use rayon::prelude::*;

use super::engine::correction::{MAX_RADIUS_SQUARED, MIN_RADIUS_SQUARED};
use super::index_filter::{WORD, set_bits};
use super::kernel::{BlockKernels, squared_distance};
use super::likeness::MEAN_LABEL_FACTOR;
use crate::spatial::{CloudSubset, LANES};

/// The kernels that a level starts with.
pub(super) enum InitialKernels<'a> {
    Given(Vec<BlockKernels>),
    /// The engine works the radii out. The gains are 0.
    Estimated(FirstRadii<'a>),
}

impl InitialKernels<'_> {
    pub fn into_blocks(self, points: &CloudSubset) -> Vec<BlockKernels> {
        match self {
            Self::Given(kernels) => kernels,
            Self::Estimated(radii) => {
                let blocks = (0..points.block_count()).into_par_iter().with_min_len(256);
                blocks.map(|block| radii.of_block(points, block)).collect()
            }
        }
    }
}

/// Which points get a radius, and which radius.
#[derive(Clone, Copy)]
pub(super) struct FirstRadii<'a> {
    /// A bit for each point. A point whose bit is not set gets the radius 0.
    pub is_needed: &'a [u64],
    pub estimate: RadiusEstimate,
    /// The squared radii of the last points, in place of the estimates.
    pub margin_radii_squared: &'a [f32],
}

impl FirstRadii<'_> {
    fn of_block(self, points: &CloudSubset, block: usize) -> BlockKernels {
        let first = block * LANES;
        let is_needed = self.is_needed.get(first / WORD).map_or(0, |word| word >> (first % WORD));
        let estimate = self.estimate.of_block(points, block);
        let lane_estimate = |lane| if is_needed >> lane & 1 == 1 { estimate } else { 0.0 };
        let mut radius_squared = std::array::from_fn(lane_estimate);
        let margin_start = points.len() - self.margin_radii_squared.len();
        if first + LANES > margin_start {
            for lane in set_bits(is_needed % (1 << LANES)) {
                if let Some(in_margin) = (first + lane).checked_sub(margin_start) {
                    radius_squared[lane] = self.margin_radii_squared[in_margin];
                }
            }
        }
        BlockKernels { radius_squared, gain: [0.0; LANES] }
    }
}

/// One squared radius for all points of a block.
#[derive(Clone, Copy)]
pub(super) enum RadiusEstimate {
    Fixed(f32),
    /// The typical squared distance between points whose indices differ by this lag.
    AtLag(usize),
}

impl RadiusEstimate {
    /// On a line, a surface and a volume alike, the radius that gives a density is about the
    /// distance between two points whose indices differ by that density.
    pub fn for_density(points: &CloudSubset, density: f32) -> Self {
        let density = if points.labels().is_some() { density / MEAN_LABEL_FACTOR } else { density };
        Self::AtLag(((density - 0.5) as usize).max(2).min(points.len().saturating_sub(1)))
    }

    pub fn of_block(self, points: &CloudSubset, block: usize) -> f32 {
        let lag = match self {
            Self::Fixed(radius_squared) => return radius_squared,
            Self::AtLag(_) if points.len() == 0 => return MIN_RADIUS_SQUARED,
            Self::AtLag(lag) => lag,
        };
        let first = (block * LANES).saturating_sub((lag + LANES) / 2);
        // The mean of the bits of floats is close to the bits of their geometric mean.
        let mut sum = 0;
        let mut count = 0;
        for index in (first..first + 2 * LANES).step_by(2) {
            let index = index.min(points.len() - 1 - lag);
            let distance_squared = squared_distance(points.point(index), points.point(index + lag));
            sum += u64::from(distance_squared.to_bits());
            count += u64::from(distance_squared > 0.0);
        }
        (f32::from_bits((sum / count.max(1)) as u32)).clamp(MIN_RADIUS_SQUARED, MAX_RADIUS_SQUARED)
    }
}
