//! Finds the points of a cloud that are near a block of 16 query points. One search serves all 16.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, mask32x16, u32x16};

use super::cloud::UNUSED_COORDINATE;
use super::search::grow_to;
use super::{LANES, Lanes, SearchScratch, SimdPoints, SortedCloud, pack};

/// A group of at most this many lanes is searched faster lane by lane.
const MAX_SINGLE_LANES: u32 = 3;
/// A group whose bounds have a larger relative volume is split. A typical block in three dimensions
/// has 50.
const MAX_RELATIVE_VOLUME: f32 = 120.0;
/// A visit of more blocks than this is likely to end early, so listing them first would not pay.
const MAX_LISTED_BLOCKS: usize = 96;

/// The working space that one thread keeps for its searches.
#[derive(Default)]
pub(crate) struct BlockSearch {
    scratch: SearchScratch,
    /// The candidates' x, y, z and mass.
    lists: [Vec<f32>; 4],
    labels: Vec<u32>,
}

/// A query in each lane: a point, and a squared radius around it.
#[derive(Clone, Copy)]
pub(crate) struct SimdSpheres<S: Simd> {
    pub centres: SimdPoints<S>,
    /// A lane with a radius of 0 is not searched.
    pub radius_squared: f32x16<S>,
}

/// The points that may be within the radius of a group of lanes.
#[derive(Clone, Copy)]
pub(crate) struct CandidatePoints<'a, S: Simd> {
    len: usize,
    /// The coordinates, padded to whole blocks with points that lie outside every radius.
    axes: [&'a [f32]; 3],
    pub masses: Option<&'a [f32]>,
    /// The list is empty if the cloud has no labels.
    pub labels: &'a [u32],
    bounds: &'a GroupBounds<S>,
}

impl<S: Simd> CandidatePoints<'_, S> {
    #[inline(always)]
    pub fn points(self) -> impl Iterator<Item = [f32; 3]> {
        let [xs, ys, zs] = self.axes;
        xs[..self.len].iter().zip(ys).zip(zs).map(|((&x, &y), &z)| [x, y, z])
    }

    #[inline(always)]
    pub fn blocks(self) -> impl Iterator<Item = [Lanes; 3]> {
        let [xs, ys, zs] = self.axes.map(|axis| axis.as_chunks().0);
        xs.iter().zip(ys).zip(zs).map(|((&x, &y), &z)| [x, y, z])
    }

    /// For each lane of the group, the largest squared radius within which the candidates lack no
    /// point.
    #[inline(always)]
    pub fn complete_radius_squared(self, query: SimdPoints<S>) -> f32x16<S> {
        let GroupBounds { min, max, radius_squared, .. } = self.bounds;
        let depth = |axis: usize| (query.0[axis] - min.0[axis]).min(max.0[axis] - query.0[axis]);
        let radius = depth(0).min(depth(1)).min(depth(2)) + radius_squared.sqrt();
        radius * radius * 0.999
    }
}

/// The box around some lanes' points, and their largest squared radius.
struct GroupBounds<S: Simd> {
    min: SimdPoints<S>,
    max: SimdPoints<S>,
    radius_squared: f32,
    /// The volume of the box, widened by the radius on all sides, in cubes of the radius.
    relative_volume: f32,
}

impl BlockSearch {
    /// Calls `handle_group` for groups of lanes, each with candidates that include all points
    /// within the lanes' radii. Returns a bit for each lane that remains to be searched alone,
    /// because it lies apart or because more than `max_blocks` blocks are near it.
    #[inline(always)]
    pub fn gather<S: Simd>(
        &mut self,
        simd: S,
        cloud: &SortedCloud,
        masses: Option<&[Lanes]>,
        spheres: SimdSpheres<S>,
        max_blocks: usize,
        mut handle_group: impl FnMut(mask32x16<S>, CandidatePoints<S>),
    ) -> u64 {
        let SimdSpheres { centres: query, radius_squared } = spheres;
        let mut pending = radius_squared.simd_gt(0.0).to_bitmask();
        let mut remaining_lanes = 0;
        let mut group = pending;
        while pending != 0 {
            let lanes = mask32x16::from_bitmask(simd, group);
            if group.count_ones() <= MAX_SINGLE_LANES {
                remaining_lanes |= group;
            } else {
                let bounds = GroupBounds::around(simd, query, radius_squared, lanes);
                // Where the curve jumps, a block's box is mostly other blocks' points.
                if bounds.relative_volume > MAX_RELATIVE_VOLUME {
                    let middle = (group.trailing_zeros() + u64::BITS - group.leading_zeros()) / 2;
                    group &= (1 << middle) - 1;
                    continue;
                }
                match self.candidates(simd, cloud, masses, &bounds, max_blocks) {
                    Some(candidates) => handle_group(lanes, candidates),
                    None => remaining_lanes |= group,
                }
            }
            pending &= !group;
            group = pending;
        }
        remaining_lanes
    }

    /// [`SortedCloud::visit`], for a lane that [`Self::gather`] has left. Where few blocks are
    /// near, they are listed first, which takes fewer branches that cannot be predicted.
    #[inline(always)]
    pub fn visit<S: Simd>(
        &mut self,
        simd: S,
        cloud: &SortedCloud,
        query: SimdPoints<S>,
        radius_squared: f32,
        mut visitor: impl FnMut(usize) -> bool,
    ) {
        let listed = cloud.search(
            simd,
            &mut self.scratch,
            MAX_LISTED_BLOCKS,
            #[inline(always)]
            |_, _, boxes| query.squared_box_distances(simd, boxes).simd_lt(radius_squared),
        );
        let Some(blocks) = listed else { return cloud.visit(simd, query, radius_squared, visitor) };
        for &block in blocks {
            if !visitor(block as usize) {
                return;
            }
        }
    }

    /// Lists the points within the radius of a group's box. Returns `None` if more than
    /// `max_blocks` blocks are near.
    #[inline(always)]
    fn candidates<'a, S: Simd>(
        &'a mut self,
        simd: S,
        cloud: &SortedCloud,
        masses: Option<&[Lanes]>,
        bounds: &'a GroupBounds<S>,
        max_blocks: usize,
    ) -> Option<CandidatePoints<'a, S>> {
        let &GroupBounds { min, max, radius_squared, .. } = bounds;
        let blocks = cloud.search(
            simd,
            &mut self.scratch,
            max_blocks,
            #[inline(always)]
            |_, _, boxes| {
                let nearest = min
                    .clamp(SimdPoints::load(simd, &boxes.min), SimdPoints::load(simd, &boxes.max));
                nearest.squared_distances(nearest.clamp(min, max)).simd_lt(radius_squared)
            },
        )?;
        let room = (blocks.len() + 1) * LANES;
        self.lists.iter_mut().for_each(|list| grow_to(list, room));
        grow_to(&mut self.labels, room);
        let [xs, ys, zs, packed_masses] = self.lists.each_mut().map(|list| &mut list[..room]);
        let mut count = 0;
        for &block in blocks {
            let points = SimdPoints::block(simd, &cloud.blocks()[block as usize]);
            let near = points.squared_distances(points.clamp(min, max)).simd_lt(radius_squared);
            pack(simd, points.0[0], near, &mut xs[count..]);
            pack(simd, points.0[1], near, &mut ys[count..]);
            pack(simd, points.0[2], near, &mut zs[count..]);
            if let Some(masses) = masses {
                let masses = f32x16::load_array_ref(simd, &masses[block as usize]);
                pack(simd, masses, near, &mut packed_masses[count..]);
            }
            if let Some(labels) = cloud.labels() {
                let labels = u32x16::load_array_ref(simd, &labels.blocks[block as usize]);
                pack(simd, labels, near, &mut self.labels[count..]);
            }
            count += near.to_bitmask().count_ones() as usize;
        }
        xs[count..count + LANES].fill(UNUSED_COORDINATE);
        let end = count.next_multiple_of(LANES);
        let axes = [&xs[..end], &ys[..end], &zs[..end]];
        Some(CandidatePoints {
            len: count,
            axes,
            masses: masses.map(|_| &packed_masses[..end]),
            labels: cloud.labels().map_or(&[], |_| &self.labels[..end]),
            bounds,
        })
    }
}

impl<S: Simd> GroupBounds<S> {
    #[inline(always)]
    fn around(
        simd: S,
        query: SimdPoints<S>,
        radius_squared: f32x16<S>,
        lanes: mask32x16<S>,
    ) -> Self {
        let radius_squared = lanes.select(radius_squared, f32x16::splat(simd, 0.0)).reduce_max();
        let mut min = [0.0; 3];
        let mut max = [0.0; 3];
        let mut relative_volume = 1.0;
        let inverse = 1.0 / radius_squared.sqrt();
        for axis in 0..3 {
            min[axis] = lanes.select(query.0[axis], f32x16::splat(simd, f32::MAX)).reduce_min();
            max[axis] = lanes.select(query.0[axis], f32x16::splat(simd, f32::MIN)).reduce_max();
            relative_volume *= 2.0 + (max[axis] - min[axis]) * inverse;
        }
        Self {
            min: SimdPoints::point(simd, min),
            max: SimdPoints::point(simd, max),
            radius_squared,
            relative_volume,
        }
    }
}
