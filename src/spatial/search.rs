//! Searches of a cloud's tree, in vector code.
//!
//! Everything here is inlined into its caller, which chooses the instruction set. No multiplication
//! is fused with an addition, so that every processor rounds alike.

use bytemuck::Pod;
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, mask32x16, u8x64, u32x16};

use super::{LANES, Lanes, NodeBoxes, PointBlock, SortedCloud};

const LANE_NUMBERS: Lanes<u32> = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// A point in each lane: 16 different ones, or the same one 16 times.
#[derive(Clone, Copy)]
pub(crate) struct SimdPoints<S: Simd>(pub(super) [f32x16<S>; 3]);

impl<S: Simd> SimdPoints<S> {
    #[inline(always)]
    pub fn point(simd: S, [x, y, z]: [f32; 3]) -> Self {
        Self([f32x16::splat(simd, x), f32x16::splat(simd, y), f32x16::splat(simd, z)])
    }

    #[inline(always)]
    pub fn block(simd: S, block: &PointBlock) -> Self {
        Self::load(simd, &block.0)
    }

    #[inline(always)]
    pub fn load(simd: S, [x, y, z]: &[Lanes; 3]) -> Self {
        let x = f32x16::load_array_ref(simd, x);
        Self([x, f32x16::load_array_ref(simd, y), f32x16::load_array_ref(simd, z)])
    }

    /// Squared distances, lane by lane.
    #[inline(always)]
    pub fn squared_distances(self, other: Self) -> f32x16<S> {
        let x = self.0[0] - other.0[0];
        let y = self.0[1] - other.0[1];
        let z = self.0[2] - other.0[2];
        x * x + y * y + z * z
    }

    /// Squared distances to boxes. Even after rounding, none exceeds the squared distance to a
    /// point in its box.
    #[inline(always)]
    pub fn squared_box_distances(self, simd: S, boxes: &NodeBoxes) -> f32x16<S> {
        self.squared_distances(
            self.clamp(Self::load(simd, &boxes.min), Self::load(simd, &boxes.max)),
        )
    }

    #[inline(always)]
    pub(super) fn clamp(self, min: Self, max: Self) -> Self {
        let Self([x, y, z]) = self;
        let Self(min) = min;
        let Self(max) = max;
        Self([x.min(max[0]).max(min[0]), y.min(max[1]).max(min[1]), z.min(max[2]).max(min[2])])
    }
}

/// The working space of a search.
#[derive(Default)]
pub(crate) struct SearchScratch {
    nodes: Vec<u32>,
    children: Vec<u32>,
}

impl SortedCloud {
    /// The blocks, ascending, whose boxes pass a test together with all boxes above them. The test
    /// gets a tier, a node's number in the tier, and the node. Returns `None` if more than
    /// `max_boxes` boxes of one tier pass.
    #[inline(always)]
    pub fn search<'a, S: Simd>(
        &self,
        simd: S,
        scratch: &'a mut SearchScratch,
        max_boxes: usize,
        test: impl Fn(usize, usize, &NodeBoxes) -> mask32x16<S>,
    ) -> Option<&'a [u32]> {
        let lanes = u32x16::load_array_ref(simd, &LANE_NUMBERS);
        grow_to(&mut scratch.nodes, 1);
        scratch.nodes[0] = 0;
        let mut count = 1;
        for (tier, nodes) in self.tiers().iter().enumerate().rev() {
            grow_to(&mut scratch.children, count * LANES);
            let mut end = 0;
            for &node in &scratch.nodes[..count] {
                let passed = test(tier, node as usize, &nodes[node as usize]);
                pack(simd, lanes + node * LANES as u32, passed, &mut scratch.children[end..]);
                end += passed.to_bitmask().count_ones() as usize;
            }
            if end > max_boxes {
                return None;
            }
            std::mem::swap(&mut scratch.nodes, &mut scratch.children);
            count = end;
        }
        Some(&scratch.nodes[..count])
    }

    /// Visits, in ascending order, the blocks that may hold a point at a squared distance below
    /// `radius_squared`, for as long as the visitor returns true.
    #[inline(always)]
    pub fn visit<S: Simd>(
        &self,
        simd: S,
        query: SimdPoints<S>,
        radius_squared: f32,
        mut visitor: impl FnMut(usize) -> bool,
    ) {
        let tiers = self.tiers();
        // For each tier, the children that are yet to be entered. 16⁸ blocks are never reached.
        let mut pending = [0u64; 8];
        let mut tier = tiers.len() - 1;
        let mut node = 0;
        pending[tier] =
            query.squared_box_distances(simd, &tiers[tier][0]).simd_lt(radius_squared).to_bitmask();
        while tier < tiers.len() {
            if pending[tier] == 0 {
                tier += 1;
                node /= LANES;
                continue;
            }
            let child = node * LANES + pending[tier].trailing_zeros() as usize;
            pending[tier] &= pending[tier] - 1;
            if tier > 0 {
                tier -= 1;
                node = child;
                pending[tier] = query
                    .squared_box_distances(simd, &tiers[tier][node])
                    .simd_lt(radius_squared)
                    .to_bitmask();
            } else if !visitor(child) {
                return;
            }
        }
    }
}

/// Writes the chosen lanes to the start of a list. Up to 16 of the list's entries are overwritten.
#[inline(always)]
pub(crate) fn pack<S: Simd, T: Pod>(
    simd: S,
    values: impl SimdBase<S, Element = T, ByteVector = u8x64<S>>,
    chosen: mask32x16<S>,
    list: &mut [T],
) {
    let values: u32x16<S> = values.bitcast();
    let list: &mut [u32] = bytemuck::cast_slice_mut(&mut list[..LANES]);
    if S::f32s::LEN >= LANES {
        return values.compress(chosen).store_slice(list);
    }
    // Joining two packed halves in registers takes branches that cannot be predicted.
    let (low, high) = values.split();
    let (chosen_low, chosen_high) = simd.split_mask32x16(chosen);
    let middle = (chosen_low.to_bitmask() as u8).count_ones() as usize;
    low.compress(chosen_low).store_slice(&mut list[..LANES / 2]);
    high.compress(chosen_high).store_slice(&mut list[middle..middle + LANES / 2]);
}

#[inline(always)]
pub(super) fn grow_to<T: Copy + Default>(list: &mut Vec<T>, len: usize) {
    if list.len() < len {
        list.resize(len, T::default());
    }
}
