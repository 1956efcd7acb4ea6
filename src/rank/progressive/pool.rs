//! A stratified subset of the points, which gets thinner from the finest level to the coarsest.

use std::sync::Arc;

use rayon::prelude::*;

use crate::rank::balance::BalanceKeys;
use crate::rank::importance::probability;
use crate::rank::rng::CounterRng;

/// Curve indices, ascending. A short ranking needs only thin pools, so a pool is listed on demand.
pub(in crate::rank) struct CandidatePool {
    /// The pool when it was last listed. `None` stands for all points.
    listed: Option<Arc<Vec<u32>>>,
    /// The halvings since the pool was last listed.
    halvings: Vec<PoolHalving>,
    len: usize,
    /// The scale of the importance that the pool has been thinned to.
    scale: f64,
}

/// What the thinning of a pool goes by. Both lists are by curve index.
#[derive(Clone, Copy)]
pub(in crate::rank) struct PoolValues<'a> {
    pub importance: Option<&'a [f32]>,
    /// The keys count only where there is no importance.
    pub balance: Option<&'a BalanceKeys>,
}

/// Keeps one point of each pair of neighbours on the curve.
struct PoolHalving {
    rng: CounterRng,
    len_before: usize,
}

impl CandidatePool {
    pub fn all(len: usize) -> Self {
        Self { listed: None, halvings: Vec::new(), len, scale: f64::INFINITY }
    }

    pub fn of(curve_indices: Vec<u32>) -> Self {
        let len = curve_indices.len();
        Self { listed: Some(Arc::new(curve_indices)), ..Self::all(len) }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Thins the pool to a scale, evenly along the curve. Without an importance, a
    /// scale under 1 must be the pool's scale or half of it.
    pub(super) fn thin(&mut self, values: PoolValues, scale: f64, rng: CounterRng) {
        let old_scale = self.scale;
        let new_scale = scale.min(old_scale);
        if let Some(importance) = values.importance {
            let curve_indices = self.list();
            let is_kept = rng.pivotal_sample(self.len, |index| {
                let importance = importance[curve_indices[index] as usize];
                (probability(importance, new_scale) / probability(importance, old_scale)) as f32
            });
            let kept = curve_indices.par_iter().zip(is_kept).filter(|(_, is_kept)| *is_kept);
            *self = Self::of(kept.map(|(&curve_index, _)| curve_index).collect());
        } else if new_scale < old_scale.min(1.0) {
            if let Some(keys) = values.balance {
                *self = Self::of(keys.halve(&self.list(), rng));
            } else {
                self.halvings.push(PoolHalving { rng, len_before: self.len });
                self.len = self.len.div_ceil(2);
            }
        }
        self.scale = new_scale;
    }

    /// The pool's curve indices.
    pub fn list(&mut self) -> Arc<Vec<u32>> {
        if let Some(listed) = &self.listed
            && self.halvings.is_empty()
        {
            return listed.clone();
        }
        let listed = self.listed.take();
        let halvings = std::mem::take(&mut self.halvings);
        let curve_index = |mut index| {
            for halving in halvings.iter().rev() {
                index = halving.rng.one_in_stratum(halving.len_before, 2, index);
            }
            listed.as_ref().map_or(index as u32, |listed| listed[index])
        };
        let curve_indices =
            (0..self.len).into_par_iter().with_min_len(4096).map(curve_index).collect();
        self.listed.insert(Arc::new(curve_indices)).clone()
    }
}
