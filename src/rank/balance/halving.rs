//! Halves a pool so that it keeps the local distribution of the balanced values.
//!
//! A *cut* is a key, and its *imbalance* is how many more of the kept points than of the dropped
//! ones lie below it. Of each pair of neighbours, the point is kept that makes the imbalances
//! smaller.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16};
use rayon::prelude::*;

use super::{BalanceKeys, MAX_BALANCED_COMPONENTS};
use crate::rank::rng::CounterRng;

/// Each run of this many pairs is halved by itself, with some of its own keys as the cuts.
const PAIRS_PER_RUN: usize = 256;
/// With each pair, the imbalances fade by this factor, so that near points count most.
const FADING: f32 = 31.0 / 32.0;

impl BalanceKeys {
    /// Keeps one point of each pair of neighbours in the pool. The rule treats kept and dropped
    /// points alike, and so each point is kept with a probability of one half.
    pub(in crate::rank) fn halve(&self, pool: &[u32], rng: CounterRng) -> Vec<u32> {
        let mut kept = vec![0; pool.len().div_ceil(2)];
        let runs = kept.par_chunks_mut(PAIRS_PER_RUN).zip(pool.par_chunks(2 * PAIRS_PER_RUN));
        runs.enumerate().for_each(|(run, (kept, points))| {
            dispatch!(Level::new(), simd => self.halve_run(simd, points, kept, rng.numbered_stream(run)));
        });
        kept
    }

    #[inline(always)]
    fn halve_run<S: Simd>(&self, simd: S, points: &[u32], kept: &mut [u32], rng: CounterRng) {
        let zero = f32x16::splat(simd, 0.0);
        let one = f32x16::splat(simd, 1.0);
        let mut cuts = [i32x16::splat(simd, 0); MAX_BALANCED_COMPONENTS];
        for (component, cuts) in cuts[..self.components].iter_mut().enumerate() {
            *cuts =
                i32x16::from_fn(simd, |cut| self.of(points[cut * points.len() / 16])[component]);
        }
        let mut imbalances = [zero; MAX_BALANCED_COMPONENTS];
        // What keeping the pair's first point would add to the imbalances.
        let mut changes = [zero; MAX_BALANCED_COMPONENTS];
        for (number, (pair, kept)) in points.chunks(2).zip(kept).enumerate() {
            let pair = [pair[0], pair[pair.len() - 1]];
            let [first, second] = pair.map(|point| self.of(point));
            let mut growth = zero;
            for component in 0..self.components {
                changes[component] = cuts[component].simd_gt(first[component]).select(one, zero)
                    - cuts[component].simd_gt(second[component]).select(one, zero);
                growth += changes[component] * imbalances[component];
            }
            let growth = growth.reduce_sum();
            let choice = if growth == 0.0 {
                rng.bits(number) as usize % 2
            } else {
                usize::from(growth > 0.0)
            };
            *kept = pair[choice];
            let sign = [1.0, -1.0][choice];
            for component in 0..self.components {
                imbalances[component] = imbalances[component] * FADING + changes[component] * sign;
            }
        }
    }
}
