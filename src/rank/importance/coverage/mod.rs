//! The importance `coverage`, which spreads samples evenly over the space that the points occupy.
//!
//! The inverse of the density within a radius spreads samples evenly at about that spacing. A set
//! may be a line at one radius and a surface or a volume at another, and a prefix may have any
//! spacing. So the inverse density is taken at radii that double, scaled to the same sum at each,
//! and a point's importance is the largest of these values. No dimension has to be known.
//!
//! The densities are those of [`Patch`]es, of which even a step in tiles has few enough to weigh
//! them all at once.

mod patches;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use rayon::prelude::*;

pub(crate) use patches::{Patch, PatchCounts};

use crate::model::{Progress, Result};
use crate::spatial::{LANES, Lanes, SimdPoints, SortedCloud};

/// A kernel's radius, in reaches of the patches that it sums.
const RADIUS_PER_REACH: f32 = 2.0;
/// Radii at which the points make fewer kernels than this count for less. So a far outlier is among
/// the first few hundred samples, and does not take the share of all other points.
const MIN_KERNELS: f64 = 600.0;
/// In a small step, that number is one for this many points.
const MIN_POINTS_PER_KERNEL: f64 = 16.0;
/// Samples nearby cover an ordinary point, but an isolated one has to be picked itself. So its
/// inverse density is raised by up to this many times itself.
const ISOLATION_BONUS: f32 = 3.0;

/// The importance of each of a whole step's points, which are in the order of the curve.
pub(super) fn coverage(cloud: &SortedCloud, progress: &Progress) -> Result<Vec<f32>> {
    let len = cloud.len();
    let point = |index| cloud.point(index);
    let reach = PatchCounts::estimate(len, point, len).reach(len);
    let patches = Patch::of_points(len, point, reach);
    Ok(Patch::spread(&patches, &Patch::importance(&patches, reach, progress)?))
}

impl Patch {
    /// The importance of the points of each of a step's patches, which were made with this reach.
    pub fn importance(patches: &[Self], mut reach: f32, progress: &Progress) -> Result<Vec<f32>> {
        let points: f64 = patches.iter().map(|patch| f64::from(patch.points)).sum();
        let min_kernels = MIN_KERNELS.min(points / MIN_POINTS_PER_KERNEL);
        let mut importance = vec![0.0f32; patches.len()];
        // The patches are joined as the radius grows. `parents` has the joined patch of each.
        let mut joined = patches.to_vec();
        let mut parents = Vec::from_iter(0..patches.len() as u32);
        let mut densities_before = vec![f32::INFINITY; patches.len()];
        let mut values = vec![0.0; patches.len()];
        loop {
            progress.check()?;
            let densities = densities(&joined, RADIUS_PER_REACH * reach);
            let mut sum = 0.0;
            for (index, patch) in patches.iter().enumerate() {
                let density = densities[parents[index] as usize];
                // A point is isolated if twice the radius has found no further points.
                let isolation = (densities_before[index] / density).min(1.0);
                values[index] =
                    (1.0 + ISOLATION_BONUS * isolation * isolation * isolation) / density;
                densities_before[index] = density;
                sum += f64::from(values[index]) * f64::from(patch.points);
            }
            let factor = (points / sum.max(min_kernels)) as f32;
            for (importance, value) in importance.iter_mut().zip(&values) {
                *importance = importance.max(factor * value);
            }
            if sum < min_kernels / 8.0 || joined.len() < 2 || reach >= patches::MAX_REACH {
                return Ok(importance);
            }
            reach *= 2.0;
            let new_parents;
            (joined, new_parents) = Self::join(&joined, reach);
            parents.iter_mut().for_each(|parent| *parent = new_parents[*parent as usize]);
        }
    }
}

/// The kernel-weighted count of the points around each patch.
fn densities(patches: &[Patch], radius: f32) -> Vec<f32> {
    let cloud = SortedCloud::new(patches.len(), |index| patches[index].centre);
    let mut masses = vec![[0.0; LANES]; cloud.blocks().len()];
    for (mass, patch) in masses.as_flattened_mut().iter_mut().zip(patches) {
        *mass = patch.points;
    }
    let level = Level::new();
    let at = |patch: &Patch| dispatch!(level, simd => density(simd, &cloud, &masses, patch.centre, radius * radius));
    patches.par_iter().with_min_len(256).map(at).collect()
}

#[inline(always)]
fn density<S: Simd>(
    simd: S,
    cloud: &SortedCloud,
    masses: &[Lanes],
    centre: [f32; 3],
    radius_squared: f32,
) -> f32 {
    let query = SimdPoints::point(simd, centre);
    let inverse = 1.0 / radius_squared;
    let zero = f32x16::splat(simd, 0.0);
    let mut sums = zero;
    cloud.visit(
        simd,
        query,
        radius_squared,
        #[inline(always)]
        |block| {
            let distances =
                query.squared_distances(SimdPoints::block(simd, &cloud.blocks()[block]));
            let nearness = (f32x16::splat(simd, 1.0) - distances * inverse).max(zero);
            sums += nearness * nearness * f32x16::load_array_ref(simd, &masses[block]);
            true
        },
    );
    let mut lanes = [0.0; LANES];
    sums.store_slice(&mut lanes);
    lanes.iter().sum()
}
