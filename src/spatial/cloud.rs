//! Points in blocks of 16 neighbours on the curve, under a 16-way tree of boxes.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::CloudLabels;
use super::frame::MAX_COORDINATE;

/// How many points a block has, and how many children a node has. The number is the same on every
/// processor, so that sums are added in one order.
pub(crate) const LANES: usize = 16;
/// The coordinate of the last block's unused lanes, which lies outside every point's radius.
pub(crate) const UNUSED_COORDINATE: f32 = 4.0 * MAX_COORDINATE;

/// A number for each point of a block, or for each child of a node.
pub(crate) type Lanes<T = f32> = [T; LANES];

/// The coordinates of 16 points, by axis.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct PointBlock(pub [Lanes; 3]);

/// A node of the tree: the boxes around its 16 children, by axis.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct NodeBoxes {
    pub min: [Lanes; 3],
    pub max: [Lanes; 3],
}

impl NodeBoxes {
    const EMPTY: Self =
        Self { min: [[UNUSED_COORDINATE; LANES]; 3], max: [[-UNUSED_COORDINATE; LANES]; 3] };
}

/// Points in local coordinates, in the order of the curve, with a tree to search them.
#[derive(Clone)]
pub(crate) struct SortedCloud {
    len: usize,
    blocks: Vec<PointBlock>,
    /// The tree's nodes, tier by tier from the bottom. The children of the first tier are blocks,
    /// and the last tier is the root.
    tiers: Vec<Vec<NodeBoxes>>,
    labels: Option<Arc<CloudLabels>>,
}

impl SortedCloud {
    pub fn new(len: usize, point: impl Fn(usize) -> [f32; 3] + Sync) -> Self {
        Self::converted(len, point, |point| point)
    }

    /// Builds a cloud from points that lie all over the memory. A node's worth of points is fetched
    /// in a loop that does nothing else, so that many cache misses overlap.
    pub(super) fn converted<P>(
        len: usize,
        fetch: impl Fn(usize) -> P + Sync,
        convert: impl Fn(P) -> [f32; 3] + Sync,
    ) -> Self {
        let count = len.div_ceil(LANES).max(1);
        let node = |fetched: &mut Vec<P>, node: usize| {
            let start = node * LANES * LANES;
            let mut blocks = [PointBlock([[UNUSED_COORDINATE; LANES]; 3]); LANES];
            fetched.extend((start..len.min(start + LANES * LANES)).map(&fetch));
            for (index, point) in fetched.drain(..).enumerate() {
                let PointBlock([x, y, z]) = &mut blocks[index / LANES];
                let lane = index % LANES;
                [x[lane], y[lane], z[lane]] = convert(point);
            }
            blocks
        };
        let nodes = (0..count.div_ceil(LANES)).into_par_iter().with_min_len(16);
        let mut blocks = nodes.map_init(Vec::new, node).collect::<Vec<_>>().into_flattened();
        blocks.truncate(count);
        Self { len, tiers: build_tree(&blocks, len), blocks, labels: None }
    }

    /// The points of these indices, which ascend.
    pub fn select(&self, indices: &[u32]) -> Self {
        Self::new(indices.len(), |index| self.point(indices[index] as usize))
    }

    pub(super) fn with_labels(self, labels: Option<Arc<CloudLabels>>) -> Self {
        Self { labels, ..self }
    }

    #[inline(always)]
    pub fn labels(&self) -> Option<&CloudLabels> {
        self.labels.as_deref()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn point(&self, index: usize) -> [f32; 3] {
        let PointBlock([x, y, z]) = &self.blocks[index / LANES];
        [x[index % LANES], y[index % LANES], z[index % LANES]]
    }

    /// The blocks, of which even an empty cloud has one.
    #[inline(always)]
    pub fn blocks(&self) -> &[PointBlock] {
        &self.blocks
    }

    #[inline(always)]
    pub fn tiers(&self) -> &[Vec<NodeBoxes>] {
        &self.tiers
    }
}

/// The tiers of the tree over some blocks. The lanes from `len` on are unused.
fn build_tree(blocks: &[PointBlock], len: usize) -> Vec<Vec<NodeBoxes>> {
    let mut tiers = vec![parent_boxes(blocks.len(), |index| {
        let min = blocks[index].0;
        let mut max = blocks[index].0;
        let used = len - index * LANES;
        if used < LANES {
            max.iter_mut().for_each(|axis| axis[used..].fill(-UNUSED_COORDINATE));
        }
        NodeBoxes { min, max }
    })];
    while let Some(tier) = tiers.last().filter(|tier| tier.len() > 1) {
        tiers.push(parent_boxes(tier.len(), |index| tier[index]));
    }
    tiers
}

/// The tier above `count` children, each given as the boxes of its own 16 parts.
fn parent_boxes(count: usize, child: impl Fn(usize) -> NodeBoxes + Sync) -> Vec<NodeBoxes> {
    let parent = |index: usize| {
        let mut boxes = NodeBoxes::EMPTY;
        for lane in 0..LANES.min(count - index * LANES) {
            let child = child(index * LANES + lane);
            for axis in 0..3 {
                boxes.min[axis][lane] = fold(child.min[axis], |a, b| if a < b { a } else { b });
                boxes.max[axis][lane] = greatest(child.max[axis]);
            }
        }
        boxes
    };
    (0..count.div_ceil(LANES)).into_par_iter().with_min_len(32).map(parent).collect()
}

/// For each box of a cloud's tree, the largest squared radius of the points in it.
pub(crate) struct NodeRadii(pub Vec<Vec<Lanes>>);

impl NodeRadii {
    pub fn new(cloud: &SortedCloud, of_block: impl Fn(usize) -> Lanes + Sync) -> Self {
        let mut tiers = vec![parent_radii(cloud.blocks.len(), of_block)];
        while let Some(tier) = tiers.last().filter(|tier| tier.len() > 1) {
            tiers.push(parent_radii(tier.len(), |index| tier[index]));
        }
        Self(tiers)
    }
}

/// The tier above `count` children, each given as the squared radii of its own 16 parts.
fn parent_radii(count: usize, child: impl Fn(usize) -> Lanes + Sync) -> Vec<Lanes> {
    let parent = |index: usize| {
        let largest_in =
            |child_index| if child_index < count { greatest(child(child_index)) } else { 0.0 };
        std::array::from_fn(|lane| largest_in(index * LANES + lane))
    };
    (0..count.div_ceil(LANES)).into_par_iter().with_min_len(64).map(parent).collect()
}

#[inline(always)]
fn greatest(lanes: Lanes) -> f32 {
    fold(lanes, |a, b| if a > b { a } else { b })
}

/// Reduces the lanes by combining halves, which compiles to vector instructions where a running
/// fold does not.
#[inline(always)]
fn fold(lanes: Lanes, combine: impl Fn(f32, f32) -> f32) -> f32 {
    let eight: [f32; 8] = std::array::from_fn(|i| combine(lanes[i], lanes[i + 8]));
    let four: [f32; 4] = std::array::from_fn(|i| combine(eight[i], eight[i + 4]));
    combine(combine(four[0], four[2]), combine(four[1], four[3]))
}
