//! Ranks one level: gives trajectories their previous ranks, releases the tightest clusters among
//! them, and fills the largest voids.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::inclusion::{InclusionProbabilities, moving_mean};
use super::plan::LevelSpec;
use crate::model::Result;
use crate::rank::balance::BalanceKeys;
use crate::rank::context::RankContext;
use crate::rank::density_field::{DensityField, RadiusRule};
use crate::rank::engine::ScoreOffsets;
use crate::rank::importance::PointImportance;
use crate::rank::index_filter::{WORD, bits_of, indices_of_bits, words_of};
use crate::rank::quotas::DensityQuotas;
use crate::rank::rng::CounterRng;
use crate::rank::slots::RankSlots;
use crate::spatial::{CloudSubset, LANES, LabelLayout, Lanes};

/// A point counts itself as this fraction of a sample, so that sparse regions are not picked first.
const SELF_WEIGHT: f32 = 0.5;
/// The bound of the noise that breaks ties between scores.
const NOISE: u32 = 1024;

/// Ranks one level of a whole step or of a tile.
pub(in crate::rank) struct LevelRanker<'a> {
    pub context: RankContext<'a>,
    pub spec: &'a LevelSpec,
    /// The rank at which the coarsest level began. The points of earlier ranks are no samples here.
    pub first_rank: usize,
    pub importance: Option<&'a PointImportance>,
    /// `None` unless values are balanced.
    pub labels: Option<LevelLabels<'a>>,
    pub rng: CounterRng,
}

/// Where the labels of a level's points come from. Both lists are by curve index.
#[derive(Clone, Copy)]
pub(in crate::rank) enum LevelLabels<'a> {
    FromKeys(&'a BalanceKeys),
    /// A tile works its labels out itself, and takes those of its margin from other tiles.
    Given(LabelLayout, &'a [u32]),
}

impl LevelRanker<'_> {
    pub fn rank(&self, slots: &mut RankSlots) -> Result<()> {
        let ranks = slots.open(self.first_rank + self.spec.end);
        let inclusion =
            self.importance.map(|importance| InclusionProbabilities::new(importance, self.spec));
        let curve_indices = self.curve_indices(slots, ranks.end);
        let swaps = slots.allowed_swaps(ranks.len());
        let mut is_sample = sample_bits(&curve_indices, slots);
        // Only a swap needs the score of a sample.
        let is_needed = words_of(curve_indices.len(), |run| {
            let all = u64::MAX >> (WORD - run.len());
            if swaps > 0 { all } else { all & !is_sample[run.start / WORD] }
        });
        let pool_masses = inclusion.as_ref().map(|inclusion| inclusion.masses(&self.spec.pool));
        let masses = self.masses(&curve_indices, pool_masses.as_deref().map(moving_mean));
        let mut field = self.density_field(&curve_indices, masses.as_deref(), is_needed)?;
        // A density needs smooth masses, and a quota each point's own.
        drop(masses);
        let masses = self.masses(&curve_indices, pool_masses);
        let classes = field.density_classes()?;
        let quotas = match (masses.as_deref().map(<[Lanes]>::as_flattened), &inclusion) {
            (Some(masses), Some(inclusion)) => {
                let class_of = inclusion.classifier();
                DensityQuotas::with_importance(classes, masses, |index| {
                    class_of(curve_indices[index])
                })
            }
            (masses, _) => DensityQuotas::new(classes, masses),
        };
        drop(masses);
        let to_curve_indices = |mut indices: Vec<u32>| {
            if curve_indices.len() < self.context.curve.len() {
                let indices = indices.par_iter_mut().with_min_len(4096);
                indices.for_each(|index| *index = curve_indices[*index as usize]);
            }
            indices.into_iter()
        };

        let mut wanted = slots.vacancies(ranks.clone());
        if swaps > 0 {
            let trajectories = indices_of(slots.points_at(ranks.clone()), &curve_indices);
            let clusters =
                field.tightest_clusters(&indices_of_bits(&is_sample), &trajectories, swaps)?;
            wanted += clusters.len();
            slots.release(to_curve_indices(clusters));
            is_sample = sample_bits(&curve_indices, slots);
        }
        let samples = indices_of_bits(&is_sample);
        let ranks_past_count = self.first_rank + self.spec.end - ranks.end;
        let level_picks = slots.picks_with_margin(wanted + ranks_past_count);
        let mut largest_voids = |samples: &[u32], barred: &[u32], wanted: usize| {
            if wanted == 0 {
                return Ok(Vec::new());
            }
            field.begin_fill(samples, barred)?;
            quotas.choose(samples, wanted, level_picks, |count| field.fill(count))
        };
        let picks = match inclusion {
            None => largest_voids(&samples, &[], slots.picks_with_margin(wanted))?,
            // The order inside a level is known only when the whole level has been picked.
            Some(inclusion) => {
                let open_fraction = (wanted + ranks_past_count) as f64
                    / (ranks.len() + ranks_past_count).max(1) as f64;
                let rng = self.rng.named_stream("lots");
                inclusion.pick(
                    largest_voids,
                    &curve_indices,
                    samples,
                    level_picks,
                    open_fraction,
                    rng,
                )?
            }
        };
        slots.assign(ranks.clone(), to_curve_indices(picks));
        if slots.vacancies(ranks.clone()) > 0 {
            self.fill_leftovers(slots, ranks);
        }
        Ok(())
    }

    /// The curve indices that the level works on: the pool, and the ranked trajectories outside the
    /// pool.
    fn curve_indices(&self, slots: &RankSlots, end: usize) -> Cow<'_, [u32]> {
        if !slots.has_previous_ranks() {
            return Cow::Borrowed(&self.spec.pool);
        }
        let mut curve_indices: Vec<u32> = slots.points_at(self.first_rank..end).collect();
        curve_indices.par_sort_unstable();
        curve_indices.extend_from_slice(&self.spec.pool);
        // This sort merges the two runs.
        curve_indices.sort();
        curve_indices.dedup();
        Cow::Owned(curve_indices)
    }

    /// Fits a kernel to each point whose score is needed.
    fn density_field<'a>(
        &'a self,
        curve_indices: &'a [u32],
        masses: Option<&[Lanes]>,
        is_needed: Vec<u64>,
    ) -> Result<DensityField<'a>> {
        DensityField::new(
            self.context,
            self.points(curve_indices),
            masses,
            RadiusRule::Adaptive {
                target: self.spec.target,
                margin_radii_squared: &self.spec.margin_radii_squared,
            },
            ScoreOffsets {
                self_weight: SELF_WEIGHT,
                noise: NOISE,
                rng: self.rng.named_stream("noise"),
            },
            is_needed,
        )
    }

    /// The level's points, with their labels if values are balanced.
    fn points<'a>(&'a self, curve_indices: &'a [u32]) -> CloudSubset<'a> {
        let points = self.context.curve.subset(curve_indices);
        let (layout, labels) = match self.labels {
            None => return points,
            Some(LevelLabels::FromKeys(keys)) => {
                (LabelLayout::new(keys.components), keys.labels(curve_indices))
            }
            Some(LevelLabels::Given(layout, labels)) => {
                (layout, curve_indices.iter().map(|&index| labels[index as usize]).collect())
            }
        };
        points.with_labels(layout, labels)
    }

    /// Each point's mass, given those of the pool's points, or `None` if all masses are 1. Points outside the pool have
    /// no mass.
    fn masses(&self, curve_indices: &[u32], pool_masses: Option<Vec<f32>>) -> Option<Vec<Lanes>> {
        let pool = &self.spec.pool;
        if pool_masses.is_none() && curve_indices.len() <= pool.len() {
            return None;
        }
        let mut masses = vec![[0.0; LANES]; curve_indices.len().div_ceil(LANES).max(1)];
        let mut members = pool.iter().enumerate().peekable();
        for (mass, curve_index) in masses.as_flattened_mut().iter_mut().zip(curve_indices) {
            if let Some((index, _)) = members.next_if(|(_, member)| *member == curve_index) {
                *mass = pool_masses.as_ref().map_or(1.0, |masses| masses[index]);
            }
        }
        Some(masses)
    }

    /// Fills the ranks that are still vacant because too many points were barred: from the pool, or
    /// else with any point.
    fn fill_leftovers(&self, slots: &mut RankSlots, ranks: Range<usize>) {
        let rng = self.rng.named_stream("make up");
        slots.assign(ranks.clone(), rng.stratified_shuffle(&self.spec.pool));
        if slots.vacancies(ranks.clone()) > 0 {
            slots.assign(ranks, rng.stratified_shuffle(&slots.free_points()));
        }
    }
}

/// A bit for each of `curve_indices`, set if the point is taken.
fn sample_bits(curve_indices: &[u32], slots: &RankSlots) -> Vec<u64> {
    words_of(curve_indices.len(), |run| {
        bits_of(curve_indices[run].iter().map(|&curve_index| slots.is_taken(curve_index)))
    })
}

/// The positions in `curve_indices`, ascending, of a subset of its points.
fn indices_of(subset: impl Iterator<Item = u32>, curve_indices: &[u32]) -> Vec<u32> {
    let mut subset: Vec<u32> = subset.collect();
    subset.par_sort_unstable();
    subset
        .par_iter()
        .map(|curve_index| curve_indices.partition_point(|other| other < curve_index) as u32)
        .collect()
}
