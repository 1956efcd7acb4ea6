//! Cuts space into boxes that hold about as many points each, by median splits of a sample.

use rayon::prelude::*;

use crate::model::{Coordinate, Extent, Positions, with_positions};

/// With this many points of the sample for each part, the parts' sizes differ by about a tenth.
const SAMPLE_PER_PART: usize = 128;

/// A k-d tree whose leaves are the parts, numbered from low to high.
pub(crate) struct SpacePartition {
    /// The root is first. A leaf is a split that leads to itself.
    splits: Vec<Split>,
    depth: u32,
}

#[derive(Clone, Copy)]
struct Split {
    axis: u32,
    /// The least coordinate of the upper side.
    threshold: f64,
    /// The nodes of the lower and the upper side.
    children: [u32; 2],
    /// In a leaf, the number of its part.
    part: u32,
}

impl SpacePartition {
    /// Divides the space of some positions, whose first ones are a fair sample of them.
    pub fn new(positions: Positions, parts: usize) -> Self {
        let sampled = positions.len().min(parts * SAMPLE_PER_PART);
        let mut sample = Vec::from_iter((0..sampled).map(|row| positions.xyz(row)));
        let mut partition = Self { splits: Vec::new(), depth: parts.next_power_of_two().ilog2() };
        partition.add_node(&mut sample, 0, parts as u32);
        partition
    }

    fn add_node(&mut self, sample: &mut [[f64; 3]], first_part: u32, parts: u32) -> u32 {
        let node = self.splits.len() as u32;
        self.splits.push(Split { axis: 0, threshold: 0.0, children: [node; 2], part: first_part });
        if parts < 2 || sample.len() < 2 {
            return node;
        }
        let Extent { min, max } = Extent::around(sample.iter().copied());
        let side = |axis: usize| max[axis] - min[axis];
        let axis = (1..3).fold(0, |best, axis| if side(axis) > side(best) { axis } else { best });
        let middle = sample.len() * (parts / 2) as usize / parts as usize;
        let by_axis = |a: &[f64; 3], b: &[f64; 3]| a[axis].total_cmp(&b[axis]);
        let threshold = sample.select_nth_unstable_by(middle, by_axis).1[axis];
        let (lower, upper) = sample.split_at_mut(middle);
        let children = [
            self.add_node(lower, first_part, parts / 2),
            self.add_node(upper, first_part + parts / 2, parts - parts / 2),
        ];
        self.splits[node as usize] =
            Split { axis: axis as u32, threshold, children, part: first_part };
        node
    }

    /// The part of each position.
    pub fn parts_of(&self, positions: Positions) -> Vec<u32> {
        let part_of = |point: [f64; 3]| {
            let descend = |split: &Split, _| {
                let side = usize::from(point[split.axis as usize] >= split.threshold);
                &self.splits[split.children[side] as usize]
            };
            (0..self.depth).fold(&self.splits[0], descend).part
        };
        with_positions!(positions, points => {
            points.par_iter().with_min_len(1 << 13).map(|point| part_of(point.xyz())).collect()
        })
    }
}
