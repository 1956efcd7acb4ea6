//! Gives each point of a level its label: the quantiles of its values among its neighbours.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i32x16, u32x16};
use rayon::prelude::*;

use super::BalanceKeys;
use crate::spatial::{LANES, LabelLayout, Lanes};

/// A quantile is a rank among this many *reference points*, the nearest on the curve.
const WINDOW: usize = 63;
/// One in this many points is a reference point. A window then spans several kernels. A narrower
/// one would hide the differences between the parts of a kernel, and balance less.
const REFERENCE_STRIDE: usize = 16;

impl BalanceKeys {
    /// The labels of some points, whose curve indices ascend.
    pub(in crate::rank) fn labels(&self, points: &[u32]) -> Vec<u32> {
        const BLOCKS_PER_TASK: usize = 64;
        let layout = LabelLayout::new(self.components);
        let stride = (points.len() / WINDOW).clamp(1, REFERENCE_STRIDE);
        let mut labels = vec![[0; LANES]; points.len().div_ceil(LANES)];
        for component in 0..self.components {
            let key = |&point: &u32| self.of(point)[component];
            let references: Vec<i32> = points.par_iter().step_by(stride).map(key).collect();
            let window_len = WINDOW.min(references.len());
            let tasks = labels.par_chunks_mut(BLOCKS_PER_TASK).enumerate();
            tasks.for_each(|(task, labels)| {
                dispatch!(Level::new(), simd => {
                    for (block, labels) in (task * BLOCKS_PER_TASK..).zip(labels) {
                        let mut own = [0; LANES];
                        own.iter_mut().zip(&points[block * LANES..]).for_each(|(own, point)| *own = key(point));
                        let middle = (block * LANES + LANES / 2) / stride;
                        let start = middle.saturating_sub(WINDOW / 2).min(references.len() - window_len);
                        let quantiles = quantiles(simd, own, &references[start..start + window_len]);
                        for (label, quantile) in labels.iter_mut().zip(quantiles) {
                            *label |= layout.place(component, quantile as u8);
                        }
                    }
                });
            });
        }
        let mut labels = labels.into_flattened();
        labels.truncate(points.len());
        labels
    }
}

/// Each key's quantile among the window's, in 256ths.
#[inline(always)]
fn quantiles<S: Simd>(simd: S, keys: Lanes<i32>, window: &[i32]) -> Lanes<u32> {
    let keys = i32x16::load_array_ref(simd, &keys);
    let mut ranks = u32x16::splat(simd, 0);
    for &other in window {
        ranks = keys.simd_gt(other).select(ranks + 1, ranks);
    }
    ((ranks * ((1 << 16) / (window.len() as u32 + 1))) >> 8).to_array()
}
