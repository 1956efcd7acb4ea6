//! Gives dense and sparse regions their due share of a level's samples.
//!
//! A void lies at a clump's edge more often than in its core, so a fill gives too few samples to a
//! clump that has fewer than about ten. Therefore a level's points are put into classes by how
//! crowded they are, and the next sample is the fill's first pick among the classes that are not
//! ahead of their due.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16, u32x16};
use rayon::prelude::*;

use crate::model::Result;
use crate::spatial::{LANES, Lanes, SortedCloud};

const CLASSES: usize = 8;
/// A point's spacing is the geometric mean of its squared distances to the `NEAREST` nearest of the
/// points that lie up to `CURVE_REACH` before or after it on the curve.
const NEAREST: usize = 4;
const CURVE_REACH: usize = 8;
/// The bounds between the classes are quantiles of the spacings of about this many blocks.
const SAMPLED_BLOCKS: usize = 512;
/// The samples are chosen among at most this many times as many picks as the level has ranks.
const MAX_PICKS_PER_RANK: usize = 3;

/// The class of each point of a level, and the share of the samples that each class is due.
pub(super) struct DensityQuotas {
    classes: Vec<u8>,
    shares: [f64; CLASSES],
}

impl DensityQuotas {
    /// `masses` is laid out like the cloud's blocks. Without it, all points are due as much.
    pub fn new(cloud: &SortedCloud, masses: Option<&[Lanes]>) -> Self {
        let classes = classes(cloud);
        let mut sums = [0.0; CLASSES];
        match masses {
            Some(masses) => (classes.iter().zip(masses.as_flattened()))
                .for_each(|(&class, &mass)| sums[usize::from(class)] += f64::from(mass)),
            None => {
                let count = |class| classes.iter().filter(|&&other| other == class).count();
                sums = std::array::from_fn(|class| count(class as u8) as f64);
            }
        }
        let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Self { classes, shares: sums.map(|sum| sum / total) }
    }

    /// Chooses `wanted` new samples, or as many as there are, in a level of `level_ranks` ranks.
    /// `fill` gives the first picks of a fill. It is asked again if the picks did not suffice,
    /// and the result does not depend on how many it was asked for.
    pub fn choose(
        &self,
        samples: &[u32],
        wanted: usize,
        level_ranks: usize,
        mut fill: impl FnMut(usize) -> Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        let max_picks = MAX_PICKS_PER_RANK * level_ranks.max(wanted);
        // This surplus suffices for all but sets of very many small clumps.
        let surplus = wanted / 8 + 60 * wanted.isqrt();
        let mut pick_count = max_picks.min(wanted + surplus);
        loop {
            let picks = fill(pick_count)?;
            let are_all = pick_count == max_picks || picks.len() < pick_count;
            if let Some(chosen) = self.merge(samples, &picks, are_all, wanted) {
                return Ok(chosen);
            }
            pick_count = max_picks;
        }
    }

    /// The first `wanted` of the picks in the order of the quotas. Returns `None` if a later pick
    /// might come before one of these, unless the picks `are_all`.
    fn merge(
        &self,
        samples: &[u32],
        picks: &[u32],
        are_all: bool,
        wanted: usize,
    ) -> Option<Vec<u32>> {
        let class_of = |point: u32| usize::from(self.classes[point as usize]);
        let mut counts = [0.0; CLASSES];
        samples.iter().for_each(|&sample| counts[class_of(sample)] += 1.0);
        // Each class's picks, as positions in `picks`.
        let mut queues: [Vec<u32>; CLASSES] = Default::default();
        (0..).zip(picks).for_each(|(position, &pick)| queues[class_of(pick)].push(position));
        let mut queues = queues.map(Vec::into_iter);
        let mut heads: [u32; CLASSES] =
            std::array::from_fn(|class| queues[class].next().unwrap_or(u32::MAX));

        let mut chosen = Vec::with_capacity(wanted);
        for total in (samples.len() + 1..).take(wanted.min(picks.len())) {
            let head_if_due = |class: usize| {
                let is_due = counts[class] < total as f64 * self.shares[class];
                if is_due { heads[class] } else { u32::MAX }
            };
            let mut position = (0..CLASSES).map(head_if_due).fold(u32::MAX, u32::min);
            if position == u32::MAX {
                if !are_all {
                    return None;
                }
                position = heads.into_iter().fold(u32::MAX, u32::min);
            }
            let pick = picks[position as usize];
            let class = class_of(pick);
            heads[class] = queues[class].next().unwrap_or(u32::MAX);
            counts[class] += 1.0;
            chosen.push(pick);
        }
        Some(chosen)
    }
}

/// Each point's class, from the most crowded.
fn classes(cloud: &SortedCloud) -> Vec<u8> {
    let simd_level = Level::new();
    let block_count = cloud.len().div_ceil(LANES);
    let mut sampled = Vec::new();
    for block in (0..block_count).step_by(block_count.div_ceil(SAMPLED_BLOCKS).max(1)) {
        let spacings = dispatch!(simd_level, simd => spacings(simd, cloud, block).to_array());
        sampled.extend(spacings.into_iter().take(cloud.len() - block * LANES));
    }
    sampled.sort_unstable_by(f32::total_cmp);
    let bounds: [f32; CLASSES - 1] = std::array::from_fn(|bound| {
        sampled.get((bound + 1) * sampled.len() / CLASSES).copied().unwrap_or_default()
    });

    const BLOCKS_PER_TASK: usize = 256;
    let mut classes = vec![[0; LANES]; block_count];
    classes.par_chunks_mut(BLOCKS_PER_TASK).enumerate().for_each(|(task, classes)| {
        dispatch!(simd_level, simd => {
            for (block, classes) in (task * BLOCKS_PER_TASK..).zip(classes) {
                let spacings = spacings(simd, cloud, block);
                let mut class = f32x16::splat(simd, 0.0);
                for bound in bounds {
                    class = spacings.simd_ge(bound).select(class + 1.0, class);
                }
                let class: i32x16<_> = class.to_int();
                *classes = class.to_array().map(|class| class as u8);
            }
        });
    });
    let mut classes = classes.into_flattened();
    classes.truncate(cloud.len());
    classes
}

/// The spacing of each point of a block. The curve's end is joined to its start.
#[inline(always)]
fn spacings<S: Simd>(simd: S, cloud: &SortedCloud, block: usize) -> f32x16<S> {
    let blocks = cloud.blocks();
    let around =
        [block + blocks.len() - 1, block, block + 1].map(|block| &blocks[block % blocks.len()]);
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
