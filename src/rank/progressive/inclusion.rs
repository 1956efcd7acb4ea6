//! Makes a level follow an importance.
//!
//! Void filling picks neighbours equally often. That is right while the pool itself follows the
//! importance, but not once inclusion probabilities reach 1. So a random draw may force in a point
//! whose probability is above its neighbours', and may bar a point whose probability is below
//! theirs.

use rayon::prelude::*;

use super::plan::LevelSpec;
use crate::model::Result;
use crate::rank::importance::{PointImportance, PriorityItem, sort_by_priority};
use crate::rank::index_filter::indices_where;
use crate::rank::quotas::PROBABILITY_CLASSES;
use crate::rank::rng::CounterRng;

/// Probabilities are averaged over about this many neighbours on the curve.
const NEIGHBOURS: usize = 32;

/// The probabilities of points to be samples at a level's start and end, and to be in its pool.
pub(super) struct InclusionProbabilities<'a> {
    importance: &'a PointImportance,
    /// The scale of the importance at the level's start.
    start_scale: f64,
    /// The scale of the importance at the level's end.
    end_scale: f64,
    oversampling: f64,
}

/// One point's inclusion probabilities.
struct PointProbabilities {
    at_start: f64,
    at_end: f64,
    in_pool: f64,
}

impl<'a> InclusionProbabilities<'a> {
    pub fn new(importance: &'a PointImportance, spec: &LevelSpec) -> Self {
        Self {
            importance,
            start_scale: spec.start_scale,
            end_scale: spec.end_scale,
            oversampling: spec.oversampling as f64,
        }
    }

    /// What each point of the pool stands for: 1, or more where the pool holds all points.
    pub fn masses(&self, pool: &[u32]) -> Vec<f32> {
        let mass = |&curve_index: &u32| {
            let PointProbabilities { at_end, in_pool, .. } = self.probabilities(curve_index);
            (self.oversampling * at_end / in_pool) as f32
        };
        pool.par_iter().map(mass).collect()
    }

    /// Tells a point's class by its probability: four classes up to the least that makes it certain
    /// to be in the pool, and four from there to 1.
    pub fn classifier(&self) -> impl Fn(u32) -> usize + Sync {
        let scales = self.importance.scales();
        let mean = scales.count_at(self.end_scale) / scales.positive_count().max(1) as f64;
        let certain = 1.0 / self.oversampling;
        let usual = (2.0 * mean).min(certain / 2.0);
        // Square roots give the same bounds on every processor.
        let root = certain.sqrt();
        let bounds: [f64; PROBABILITY_CLASSES - 1] =
            [usual / 9.0, usual / 3.0, usual, certain, root * root.sqrt(), root, root.sqrt()];
        move |curve_index| {
            let probability = self.importance.probability(curve_index, self.end_scale);
            bounds.iter().filter(|&&bound| probability > bound).count()
        }
    }

    fn probabilities(&self, curve_index: u32) -> PointProbabilities {
        PointProbabilities {
            at_start: self.importance.probability(curve_index, self.start_scale),
            at_end: self.importance.probability(curve_index, self.end_scale),
            in_pool: self.importance.probability(curve_index, self.end_scale * self.oversampling),
        }
    }

    /// Up to `wanted` new samples, as positions in `curve_indices`, in an order that follows the
    /// importance. `open_fraction` is the fraction of the level's ranks that no trajectory keeps.
    /// `largest_voids` takes the samples, the barred points, and a count.
    pub fn pick(
        &self,
        largest_voids: impl FnOnce(&[u32], &[u32], usize) -> Result<Vec<u32>>,
        curve_indices: &[u32],
        mut samples: Vec<u32>,
        wanted: usize,
        open_fraction: f64,
        rng: CounterRng,
    ) -> Result<Vec<u32>> {
        let mut is_free = vec![true; curve_indices.len()];
        samples.iter().for_each(|&index| is_free[index as usize] = false);
        let free = indices_where(curve_indices.len(), |index| is_free[index]);
        // The probability that this level picks a point of its pool that is still free.
        let probability = |&index: &u32| {
            let PointProbabilities { at_start, at_end, in_pool } =
                self.probabilities(curve_indices[index as usize]);
            match at_end {
                1.0 => 1.0,
                0.0 => 0.0,
                _ => (open_fraction * (at_end - at_start) / (in_pool - at_start)) as f32,
            }
        };
        let own: Vec<f32> = free.par_iter().map(probability).collect();
        let local_mean = moving_mean(&own);
        let draw = |purpose: &str, probability: &(dyn Fn(f32, f32) -> f32 + Sync)| -> Vec<u32> {
            let chosen = rng
                .named_stream(purpose)
                .pivotal_sample(free.len(), |i| probability(own[i], local_mean[i]).max(0.0));
            free.iter()
                .zip(chosen)
                .filter(|(_, is_chosen)| *is_chosen)
                .map(|(&index, _)| index)
                .collect()
        };
        let forced = draw("force", &|own, local_mean| {
            if own >= 1.0 { 1.0 } else { (own - local_mean) / (1.0 - local_mean) }
        });
        let barred =
            draw("bar", &|own, local_mean| if own <= 0.0 { 1.0 } else { 1.0 - own / local_mean });

        samples.extend_from_slice(&forced);
        samples.sort();
        let voids = largest_voids(&samples, &barred, wanted.saturating_sub(forced.len()))?;
        let forced = rng.named_stream("spread").stratified_shuffle(&forced);
        let items = [&forced, &voids].into_par_iter().flat_map(|picks| {
            picks.par_iter().enumerate().map(|(position, &index)| {
                let certain_scale =
                    1.0 / f64::from(self.importance.at(curve_indices[index as usize]));
                PriorityItem {
                    quantile: (position as f64 + 0.5) / picks.len() as f64,
                    scale_span: (certain_scale.min(self.end_scale) - self.start_scale).max(0.0),
                    index,
                }
            })
        });
        Ok(sort_by_priority(items))
    }
}

/// Each value's mean with its neighbours.
pub(super) fn moving_mean(values: &[f32]) -> Vec<f32> {
    const GROUP: usize = NEIGHBOURS / 4;
    let sums: Vec<f32> = values.par_chunks(GROUP).map(|group| group.iter().sum()).collect();
    let mut means = vec![0.0; values.len()];
    means.par_chunks_mut(GROUP).enumerate().with_min_len(1024).for_each(|(group, means)| {
        let near = group.saturating_sub(2)..(group + 3).min(sums.len());
        let count = (near.end * GROUP).min(values.len()) - near.start * GROUP;
        means.fill(sums[near].iter().sum::<f32>() / count as f32);
    });
    means
}
