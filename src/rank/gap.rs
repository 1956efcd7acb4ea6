//! Finds the shortest prefix that has a sample within a distance, the *gap*, of nearly all points.
//!
//! Every point is counted, and distances are taken in double precision from the positions
//! themselves, so the result is no estimate.

use rayon::prelude::*;

use super::index_filter::set_bits;
use crate::model::{COVERED_PERCENT, Extent, Positions, Progress, Result};

/// How many points a leaf of the tree has, and how many children a node has.
const LEAF_POINTS: usize = 16;
const CHILDREN: usize = 4;

/// How many of `len` points have to be covered.
pub(crate) fn points_to_cover(len: usize) -> usize {
    (len as u64 * u64::from(COVERED_PERCENT)).div_ceil(100) as usize
}

/// The points that no sample has covered yet, under a tree of boxes. A search enters no box whose
/// points are all covered, so many samples in one clump cost little.
pub(crate) struct UncoveredPoints<'a> {
    positions: Positions<'a>,
    /// The row of each curve index.
    rows: &'a [u32],
    gap: f64,
    /// A power of two near the inverse of the gap. In this unit, squares that matter are normal.
    unit: f64,
    /// The nodes, tier by tier from the leaves to the root.
    tiers: Vec<Vec<Node>>,
}

#[derive(Clone, Copy)]
struct Node {
    extent: Extent,
    /// A bit for each child, or each point of a leaf, that is not wholly covered.
    uncovered: u16,
}

impl Node {
    fn over(extents: impl ExactSizeIterator<Item = Extent>) -> Self {
        let uncovered = ((1u32 << extents.len()) - 1) as u16;
        Self { extent: extents.fold(Extent::EMPTY, Extent::union), uncovered }
    }
}

impl<'a> UncoveredPoints<'a> {
    pub fn new(positions: Positions<'a>, rows: &'a [u32], gap: f64) -> Self {
        let extent_of = |&row: &u32| {
            let point = positions.xyz(row as usize);
            Extent { min: point, max: point }
        };
        let leaves =
            rows.par_chunks(LEAF_POINTS).map(|rows| Node::over(rows.iter().map(extent_of)));
        let mut tiers: Vec<Vec<Node>> = vec![leaves.collect()];
        while let Some(tier) = tiers.last().filter(|tier| tier.len() > 1) {
            let parent = |children: &[Node]| Node::over(children.iter().map(|child| child.extent));
            tiers.push(tier.chunks(CHILDREN).map(parent).collect());
        }
        let exponent = ((gap.abs().to_bits() >> 52) as i32 - 1023).clamp(-1000, 1000);
        let unit = 2f64.powi(-exponent);
        Self { positions, rows, gap, unit, tiers }
    }

    /// Covers the points within the gap of a sample. Returns how many of them were not
    /// covered before.
    pub fn cover(&mut self, sample: [f64; 3]) -> usize {
        if self.rows.is_empty() { 0 } else { self.cover_in(self.tiers.len() - 1, 0, sample) }
    }

    fn cover_in(&mut self, tier: usize, node: usize, sample: [f64; 3]) -> usize {
        let mut covered = 0;
        for bit in set_bits(self.tiers[tier][node].uncovered.into()) {
            let is_covered = if tier == 0 {
                let row = self.rows[node * LEAF_POINTS + bit] as usize;
                let is_near = self.is_within_gap(sample, self.positions.xyz(row));
                covered += usize::from(is_near);
                is_near
            } else {
                let child = node * CHILDREN + bit;
                let Extent { min, max } = self.tiers[tier - 1][child].extent;
                let nearest = [0, 1, 2].map(|axis| sample[axis].max(min[axis]).min(max[axis]));
                if self.is_within_gap(sample, nearest) {
                    covered += self.cover_in(tier - 1, child, sample);
                }
                self.tiers[tier - 1][child].uncovered == 0
            };
            self.tiers[tier][node].uncovered &= !(u16::from(is_covered) << bit);
        }
        covered
    }

    #[inline(always)]
    fn is_within_gap(&self, a: [f64; 3], b: [f64; 3]) -> bool {
        let [x, y, z] = [0, 1, 2].map(|axis| (a[axis] - b[axis]) * self.unit);
        x * x + y * y + z * z <= (self.gap * self.unit).powi(2)
    }
}

/// Follows a whole step's order as it grows, and looks at each sample once.
pub(super) struct GapSearch<'a> {
    points: UncoveredPoints<'a>,
    /// How many samples have been looked at, and how many points they cover.
    samples: usize,
    covered: usize,
}

impl<'a> GapSearch<'a> {
    pub fn new(points: UncoveredPoints<'a>) -> Self {
        Self { points, samples: 0, covered: 0 }
    }

    /// Forgets the samples so far.
    pub fn restart(&mut self) {
        if self.samples > 0 {
            let UncoveredPoints { positions, rows, gap, .. } = self.points;
            *self = Self::new(UncoveredPoints::new(positions, rows, gap));
        }
    }

    /// The length of the shortest prefix that covers enough. `order` has curve indices, and begins
    /// with the samples so far.
    pub fn shortest_prefix(&mut self, order: &[u32], progress: &Progress) -> Result<Option<usize>> {
        while self.covered < points_to_cover(self.points.rows.len()) {
            let Some(&curve_index) = order.get(self.samples) else { return Ok(None) };
            self.add(curve_index, progress)?;
        }
        Ok(Some(self.samples))
    }

    /// The share of the points that the final order covers.
    pub fn covered_share(mut self, order: &[u32], progress: &Progress) -> Result<f64> {
        while let Some(&curve_index) = order.get(self.samples) {
            self.add(curve_index, progress)?;
        }
        Ok(self.covered as f64 / self.points.rows.len().max(1) as f64)
    }

    fn add(&mut self, curve_index: u32, progress: &Progress) -> Result<()> {
        // A rank without a point is reported by the check of the whole order.
        if let Some(&row) = self.points.rows.get(curve_index as usize) {
            self.covered += self.points.cover(self.points.positions.xyz(row as usize));
        }
        self.samples += 1;
        progress.check()
    }
}
