//! Puts points into classes by how crowded they are. The GPU's counterpart is
//! `shaders/density_classes.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16, u32x16};
use rayon::prelude::*;

use crate::spatial::{CloudSubset, LANES, Lanes, PointBlock, SortedCloud};

pub(super) const DENSITY_CLASSES: usize = 8;
/// A point's spacing is the geometric mean of its squared distances to the `NEAREST` nearest of the
/// points that lie up to `CURVE_REACH` before or after it on the curve.
const NEAREST: usize = 4;
pub(super) const CURVE_REACH: usize = 8;
/// The bounds between the classes are quantiles of the spacings of about this many blocks.
const SAMPLED_BLOCKS: usize = 512;
/// A bound counts only if the spacings in the middles of its two classes differ by this factor.
/// Points of one density differ by up to 1.4 by chance, and quotas for them would only cost evenness.
const MIN_CONTRAST: f32 = 1.6;
/// Threads take this many blocks at a time.
const BLOCKS_PER_TASK: usize = 256;

/// The spacings at which the classes end, from the most crowded. A bound that does not count is 0.
#[derive(Clone, Copy)]
pub(super) struct ClassBounds(pub [f32; DENSITY_CLASSES - 1]);

impl ClassBounds {
    pub fn of(points: &CloudSubset) -> Self {
        let simd_level = Level::new();
        let count = points.block_count();
        let mut sampled = Vec::new();
        for block in (0..count).step_by(count.div_ceil(SAMPLED_BLOCKS)) {
            let around = around(block, count).map(|block| points.block(block));
            let spacings =
                dispatch!(simd_level, simd => spacings(simd, around.each_ref()).to_array());
            sampled.extend(spacings.into_iter().take(points.len() - block * LANES));
        }
        sampled.sort_unstable_by(f32::total_cmp);
        let quantile = |sixteenths: usize| {
            sampled
                .get(sixteenths * sampled.len() / (2 * DENSITY_CLASSES))
                .copied()
                .unwrap_or_default()
        };
        Self(std::array::from_fn(|bound| {
            let [below, at, above] = [1, 2, 3].map(|offset| quantile(2 * bound + offset));
            if above >= MIN_CONTRAST * below { at } else { 0.0 }
        }))
    }

    /// The class of each point of a cloud.
    pub fn classify(self, simd_level: Level, cloud: &SortedCloud) -> Vec<u8> {
        let blocks = cloud.blocks();
        let mut classes = vec![[0; LANES]; blocks.len()];
        classes.par_chunks_mut(BLOCKS_PER_TASK).enumerate().for_each(|(task, classes)| {
            dispatch!(simd_level, simd => {
                for (block, classes) in (task * BLOCKS_PER_TASK..).zip(classes) {
                    let around = around(block, blocks.len()).map(|block| &blocks[block]);
                    *classes = self.classes(simd, around);
                }
            });
        });
        let mut classes = classes.into_flattened();
        classes.truncate(cloud.len());
        classes
    }

    /// The classes of one block's points.
    #[cfg(feature = "gpu")]
    pub fn classify_block(self, points: &CloudSubset, block: usize) -> Lanes<u8> {
        let around = around(block, points.block_count()).map(|block| points.block(block));
        dispatch!(Level::new(), simd => self.classes(simd, around.each_ref()))
    }

    #[inline(always)]
    fn classes<S: Simd>(self, simd: S, around: [&PointBlock; 3]) -> Lanes<u8> {
        let spacings = spacings(simd, around);
        let mut class = f32x16::splat(simd, 0.0);
        for bound in self.0 {
            class = spacings.simd_ge(bound).select(class + 1.0, class);
        }
        let class: i32x16<S> = class.to_int();
        class.to_array().map(|class| class as u8)
    }
}

/// A block between its neighbours, among `count`. The curve's end is joined to its start.
#[inline(always)]
fn around(block: usize, count: usize) -> [usize; 3] {
    [
        block.checked_sub(1).unwrap_or(count - 1),
        block,
        if block + 1 < count { block + 1 } else { 0 },
    ]
}

/// The spacing of each point of the middle block.
#[inline(always)]
fn spacings<S: Simd>(simd: S, around: [&PointBlock; 3]) -> f32x16<S> {
    let axes: [[Lanes; 3]; 3] = std::array::from_fn(|axis| around.map(|block| block.0[axis]));
    let axes = axes.each_ref().map(|axis| axis.as_flattened());
    let mut nearest = [f32x16::splat(simd, f32::MAX); NEAREST];
    for start in (LANES - CURVE_REACH..LANES).chain(LANES + 1..=LANES + CURVE_REACH) {
        let mut distance = f32x16::splat(simd, 0.0);
        for axis in axes {
            let offset = f32x16::from_slice(simd, &axis[start..start + LANES])
                - f32x16::from_slice(simd, &axis[LANES..2 * LANES]);
            distance += offset * offset;
        }
        for kept in &mut nearest {
            (*kept, distance) = (kept.min(distance), kept.max(distance));
        }
    }
    // The mean of the bits of floats is close to the bits of their geometric mean.
    let mut mean = u32x16::splat(simd, 0);
    for distance in nearest {
        let bits: u32x16<S> = distance.bitcast();
        mean += bits >> NEAREST.ilog2();
    }
    mean.bitcast()
}
