//! The ranks after the last level, in a whole step and in a tile.
//!
//! With half of the points taken, void filling is hardly better than stratifying along the curve.

use rayon::prelude::*;

use super::plan::LevelPlan;
use crate::rank::importance::{PointImportance, PriorityItem, sort_by_priority};
use crate::rank::rng::CounterRng;

/// The points that no level has picked, as curve indices in a stratified random order.
pub(in crate::rank) struct LastHalf(Vec<u32>);

impl LastHalf {
    pub fn new(free_points: &[u32], rng: CounterRng) -> Self {
        Self(rng.named_stream("last half").stratified_shuffle(free_points))
    }

    /// The points of a whole step in the order of their ranks, which follow `ranked` samples.
    pub fn into_order(self, importance: Option<&PointImportance>, ranked: usize) -> Vec<u32> {
        match importance {
            Some(importance) => sort_by_priority(
                self.items(importance.scale(ranked), |curve_index| importance.at(curve_index)),
            ),
            None => self.0,
        }
    }

    /// Each point of a tile, with about the rank that it has among all `step_len` points. A tile
    /// cannot sort the other tiles' points, so the tiles are merged by these estimates.
    pub fn estimated_ranks(
        &self,
        plan: LevelPlan,
        step_len: usize,
        importance: impl Fn(u32) -> f32 + Sync + Send + Copy,
    ) -> impl IndexedParallelIterator<Item = (u32, f64)> {
        let start = plan.end(1);
        let positive_count = plan.end(0);
        let start_scale = plan.scale(1);
        self.items(start_scale, importance).map(
            move |PriorityItem { quantile, scale_span, index }| {
                let rank = match plan.scales {
                    None => start as f64 + quantile * (positive_count - start) as f64,
                    Some(_) if importance(index) == 0.0 => {
                        positive_count as f64 + quantile * (step_len - positive_count) as f64
                    }
                    Some(scales) => scales.count_at(start_scale + quantile * scale_span),
                };
                (index, rank.max(start as f64))
            },
        )
    }

    /// When each point enters a prefix whose scale grows from `start_scale`.
    fn items(
        &self,
        start_scale: f64,
        importance: impl Fn(u32) -> f32 + Sync + Send,
    ) -> impl IndexedParallelIterator<Item = PriorityItem> {
        self.0.par_iter().enumerate().map(move |(position, &index)| PriorityItem {
            quantile: (position as f64 + 0.5) / self.0.len() as f64,
            scale_span: (1.0 / f64::from(importance(index)) - start_scale).max(0.0),
            index,
        })
    }
}
