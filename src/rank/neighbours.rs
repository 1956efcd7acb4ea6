//! A point's neighbours, weighted by the paper's cubic spline, for statistics of their values.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u32x16};

use super::kernel::squared_distance;
use crate::spatial::{LANES, SimdPoints, SortedCloud, pack};

/// The search for the nearest points starts from the distances of about this many points nearby on
/// the curve.
const WINDOW_SAMPLE: usize = 64;

/// How large a neighbourhood is.
#[derive(Clone, Copy, Debug)]
pub(super) enum NeighbourhoodSize {
    /// The radius is the distance to the last of this many nearest points.
    Nearest(usize),
    /// The squared radius, in local units.
    RadiusSquared(f32),
}

/// The working space that one thread keeps for its searches.
#[derive(Default)]
pub(super) struct NeighbourSearch {
    indices: Vec<u32>,
    squared_distances: Vec<f32>,
    /// The bits of squared distances, which sort as the distances do.
    distance_bits: Vec<u32>,
    weighted: Vec<(u32, f32)>,
}

impl NeighbourSearch {
    /// The indices and weights of the points around `centre`. Only the points that pass
    /// `is_counted` decide the radius of [`NeighbourhoodSize::Nearest`].
    pub fn around(
        &mut self,
        cloud: &SortedCloud,
        centre: usize,
        size: NeighbourhoodSize,
        is_counted: impl Fn(usize) -> bool,
    ) -> &[(u32, f32)] {
        let point = cloud.point(centre);
        self.weighted.clear();
        let radius_squared = match size {
            NeighbourhoodSize::RadiusSquared(radius_squared) => {
                self.gather(cloud, point, radius_squared);
                radius_squared
            }
            NeighbourhoodSize::Nearest(count) => {
                // Some neighbours on the curve give a bound, and the search then finds the true
                // radius.
                let half = 3 * count / 4 + 1;
                let stride = count.div_ceil(WINDOW_SAMPLE);
                let window = centre.saturating_sub(half).min(cloud.len().saturating_sub(2 * half));
                let window = window..cloud.len().min(window + 2 * half);
                let distance_squared = |index: usize| squared_distance(point, cloud.point(index));
                let sampled_distances =
                    window.clone().step_by(stride).map(|index| distance_squared(index).to_bits());
                self.distance_bits.clear();
                self.distance_bits.extend(sampled_distances);
                let mut bound =
                    nth_smallest(&mut self.distance_bits, (3 * count / 4).div_ceil(stride));
                if bound == 0.0 {
                    // The centre is one of many duplicates, which all weigh the same.
                    let duplicates = window.filter(|&index| distance_squared(index) == 0.0);
                    self.weighted.extend(duplicates.map(|index| (index as u32, 1.0)));
                    return &self.weighted;
                }
                while self.gather_counted(cloud, point, bound, &is_counted) < count
                    && self.indices.len() < cloud.len()
                {
                    bound *= 1.5;
                }
                nth_smallest(&mut self.distance_bits, count)
            }
        };
        let inverse = 1.0 / radius_squared.max(f32::MIN_POSITIVE);
        // The weights overwrite the distances, in a loop that compiles to vector code.
        for value in &mut self.squared_distances {
            *value = cubic_spline((*value * inverse).min(1.0).sqrt());
        }
        self.weighted.resize(self.indices.len(), (0, 0.0));
        let mut len = 0;
        for (&index, &weight) in self.indices.iter().zip(&self.squared_distances) {
            self.weighted[len] = (index, weight);
            len += usize::from(weight > 0.0);
        }
        &self.weighted[..len]
    }

    /// The indices and squared distances of the points whose squared distance is below
    /// `radius_squared`.
    pub fn within(
        &mut self,
        cloud: &SortedCloud,
        point: [f32; 3],
        radius_squared: f32,
    ) -> impl Iterator<Item = (usize, f32)> {
        self.gather(cloud, point, radius_squared);
        self.indices
            .iter()
            .zip(&self.squared_distances)
            .map(|(&index, &distance_squared)| (index as usize, distance_squared))
    }

    /// Gathers the points up to a radius, and lists the distances of the counted points. Returns
    /// how many are counted.
    fn gather_counted(
        &mut self,
        cloud: &SortedCloud,
        point: [f32; 3],
        radius_squared: f32,
        is_counted: impl Fn(usize) -> bool,
    ) -> usize {
        self.gather(cloud, point, radius_squared.next_up());
        self.distance_bits.resize(self.indices.len(), 0);
        let mut len = 0;
        for (&index, distance_squared) in self.indices.iter().zip(&self.squared_distances) {
            self.distance_bits[len] = distance_squared.to_bits();
            len += usize::from(is_counted(index as usize));
        }
        self.distance_bits.truncate(len);
        len
    }

    /// Lists the indices and squared distances of the points within a radius.
    fn gather(&mut self, cloud: &SortedCloud, point: [f32; 3], radius_squared: f32) {
        dispatch!(Level::new(), simd => self.gather_with(simd, cloud, point, radius_squared));
    }

    #[inline(always)]
    fn gather_with<S: Simd>(
        &mut self,
        simd: S,
        cloud: &SortedCloud,
        point: [f32; 3],
        radius_squared: f32,
    ) {
        let query = SimdPoints::point(simd, point);
        let lanes = u32x16::from_fn(simd, |lane| lane as u32);
        self.indices.clear();
        self.squared_distances.clear();
        cloud.visit(
            simd,
            query,
            radius_squared,
            #[inline(always)]
            |block| {
                let squared_distances =
                    query.squared_distances(SimdPoints::block(simd, &cloud.blocks()[block]));
                let near = squared_distances.simd_lt(radius_squared)
                    & (lanes + (block * LANES) as u32).simd_lt(cloud.len() as u32);
                let start = self.indices.len();
                self.indices.extend([0; LANES]);
                self.squared_distances.extend([0.0; LANES]);
                pack(simd, lanes + (block * LANES) as u32, near, &mut self.indices[start..]);
                pack(simd, squared_distances, near, &mut self.squared_distances[start..]);
                let len = start + near.to_bitmask().count_ones() as usize;
                self.indices.truncate(len);
                self.squared_distances.truncate(len);
                true
            },
        );
    }
}

/// The `count`th least of some squared distances, given as bits, or the greatest if there are
/// fewer.
fn nth_smallest(distance_bits: &mut [u32], count: usize) -> f32 {
    match count.min(distance_bits.len()).checked_sub(1) {
        Some(last) => f32::from_bits(*distance_bits.select_nth_unstable(last).1),
        None => 0.0,
    }
}

/// The kernel's weight at a distance of `q` radii, up to 1.
#[inline(always)]
fn cubic_spline(q: f32) -> f32 {
    let outer = 1.0 - q;
    let inner = (0.5 - q).max(0.0);
    2.0 * outer * outer * outer - 8.0 * inner * inner * inner
}
