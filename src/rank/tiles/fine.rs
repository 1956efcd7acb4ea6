//! One fine level of one tile.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::layout::TileBox;
use super::schedule::{MARGIN_RADII_SQUARED, SwapRound, TileStats};
use super::tile::{LevelPoint, RankingTile, TilePick};
use crate::model::{Progress, Result};
use crate::rank::context::RankContext;
use crate::rank::engine::TargetDensity;
use crate::rank::engine::correction::MIN_RADIUS_SQUARED;
use crate::rank::first_radii::RadiusEstimate;
use crate::rank::importance::{ImportanceHistogram, ImportanceScales, PointImportance};
use crate::rank::progressive::{LevelLabels, LevelRanker, LevelSpec};
use crate::rank::ranker::Ranker;
use crate::rank::slots::{PreviousRanks, RankSlots};
use crate::spatial::{CloudSubset, HilbertCurve, LANES, LabelLayout, SortedCloud};

/// A point near the edge of its tile, as the other tiles see it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct MarginPoint {
    point: [f32; 3],
    /// The initial estimate that the point's own tile makes.
    radius_squared: f32,
    importance: f32,
    /// 0 unless values are balanced.
    label: u32,
    /// The two flags are 0 or 1. They are 16 bits wide so that the struct has no padding.
    is_in_pool: u16,
    is_sample: u16,
}

impl RankingTile<'_> {
    fn target(&self, level: u32) -> TargetDensity {
        let plan = self.schedule.plan();
        // The pool of the finest level holds all points, which are only two for each sample.
        plan.target(level, plan.oversampling(level).min(1 << level) as f32)
    }

    /// What the other tiles need to know before a level: this tile's counts, and its points that
    /// may lie in their margins.
    pub fn announce(&self, level: u32) -> (TileStats, Vec<MarginPoint>) {
        let points = self.level_points(level);
        let ranks = &self.schedule.plan().ranks(level);
        let point = |index: usize| self.points[points[index].curve_index as usize];
        let mut cloud = CloudSubset::from(Arc::new(SortedCloud::new(points.len(), point)));
        if let Some(labels) = self.labels(&points) {
            cloud = cloud.with_labels(LabelLayout::new(self.balance.components), labels);
        }
        let tile_box = self.schedule.layout.tile_box(self.number);
        let estimate = RadiusEstimate::for_density(&cloud, self.target(level).density);
        let near_edge = points.par_chunks(LANES).enumerate().flat_map_iter(|(block, points)| {
            // Points at one position have no radius, and none of them matters to a neighbour.
            let estimate = estimate.of_block(&cloud, block);
            let radius_squared = if estimate > MIN_RADIUS_SQUARED { estimate } else { 0.0 };
            let labels = cloud.labels().map_or([0; LANES], |labels| labels.blocks[block]);
            let is_near = move |(point, _): &(&LevelPoint, u32)| {
                tile_box.squared_depth(self.points[point.curve_index as usize])
                    < MARGIN_RADII_SQUARED * radius_squared
            };
            points.iter().zip(labels).filter(is_near).map(
                move |(&LevelPoint { curve_index, is_in_pool }, label)| MarginPoint {
                    point: self.points[curve_index as usize],
                    radius_squared,
                    importance: self.importance(curve_index as usize),
                    label,
                    is_in_pool: is_in_pool.into(),
                    is_sample: self.is_ranked(curve_index as usize, ranks).into(),
                },
            )
        });
        let edge: Vec<MarginPoint> = near_edge.collect();
        let stats = TileStats {
            len: self.points.len(),
            ranked: points
                .iter()
                .filter(|point| self.is_ranked(point.curve_index as usize, ranks))
                .count(),
            expected_samples: self.expected_samples(level),
            max_radius_squared: edge.iter().map(|point| point.radius_squared).fold(0.0, f32::max),
        };
        (stats, edge)
    }

    /// Adds to this tile's margin the points of another tile's edge that lie in it, as far as
    /// memory allows.
    pub fn admit(&self, edge: &[MarginPoint], margin: &mut Vec<MarginPoint>) {
        let tile_box = self.schedule.layout.tile_box(self.number);
        let near = edge.iter().filter(|other| {
            tile_box.squared_distance(TileBox::point(other.point))
                < MARGIN_RADII_SQUARED * other.radius_squared
        });
        let max_points = (self.points.len() / 2).max(1 << 18);
        margin.extend(near.take(max_points - margin.len()));
    }

    /// Gives the level's ranks to the trajectories that had them, except for the swaps, and to
    /// `quota` new samples.
    pub fn rank_fine_level(
        &self,
        level: u32,
        quota: usize,
        margin: &[MarginPoint],
        ranker: &mut Ranker,
        progress: &Progress,
    ) -> Result<Vec<TilePick>> {
        let schedule = self.schedule;
        let ranks = &schedule.plan().ranks(level);
        let points = self.points_for_quota(level, quota);

        // The level has a curve of its own: the tile's points, and after them the margin.
        let own_len = points.len();
        let len = own_len + margin.len();
        let tile_index = |index: usize| points[index].curve_index as usize;
        let select = |own_test: &dyn Fn(usize) -> bool,
                      margin_test: &dyn Fn(&MarginPoint) -> bool|
         -> Vec<u32> {
            let passes = |&index: &usize| {
                if index < own_len {
                    own_test(index)
                } else {
                    margin_test(&margin[index - own_len])
                }
            };
            (0..len).filter(passes).map(|index| index as u32).collect()
        };
        let samples = select(&|index| self.taken[tile_index(index)], &|other| other.is_sample != 0);
        let trajectories =
            select(&|index| self.previous_rank(tile_index(index), ranks).is_some(), &|_| false);
        let pool = select(&|index| points[index].is_in_pool, &|other| other.is_in_pool != 0);
        let spec = LevelSpec {
            end: samples.len() + trajectories.len() + quota,
            margin_radii_squared: margin.iter().map(|other| other.radius_squared).collect(),
            ..schedule.plan().spec(level, Arc::new(pool), self.target(level))
        };
        let cloud = SortedCloud::new(len, |index| {
            if index < own_len {
                self.points[tile_index(index)]
            } else {
                margin[index - own_len].point
            }
        });
        let curve = HilbertCurve::presorted(cloud, Vec::new(), schedule.layout.frame);
        let importance = schedule.scales.clone().map(|scales| {
            let of_tile = (0..own_len).map(|index| self.importance[tile_index(index)]);
            let of_margin = margin.iter().map(|other| other.importance);
            PointImportance::with_scales(of_tile.chain(of_margin).collect(), scales)
        });

        let mut labels = self.labels(&points);
        if let Some(labels) = &mut labels {
            labels.extend(margin.iter().map(|other| other.label));
        }
        let layout = LabelLayout::new(self.balance.components);

        let SwapRound { swaps, step } = schedule.swap_round.unwrap_or_default();
        let rng = self.rng().numbered_stream(level as usize);
        let order = ranker.run(|engine| {
            let previous = PreviousRanks { rows: trajectories.clone(), swaps, step };
            let mut slots = RankSlots::of_tile(own_len, margin.len(), &samples, previous, spec.end);
            let context = RankContext { curve: &curve, engine, rng, progress };
            LevelRanker {
                context,
                spec: &spec,
                first_rank: 0,
                importance: importance.as_ref(),
                labels: labels.as_deref().map(|labels| LevelLabels::Given(layout, labels)),
                rng,
            }
            .rank(&mut slots)?;
            Ok(slots.order.split_off(samples.len()))
        })?;

        // A trajectory that is still in its slot keeps its exact rank. The new samples are spread
        // over the level's ranks.
        let mut picks = Vec::with_capacity(order.len());
        let mut new_samples = Vec::new();
        for (slot, index) in order.iter().enumerate() {
            let curve_index = points[*index as usize].curve_index;
            if trajectories.get(slot) == Some(index) {
                picks.push(TilePick::fixed(curve_index, self.claims[curve_index as usize]));
            } else {
                new_samples.push(curve_index);
            }
        }
        let level_fraction = self.level_fraction(spec.start_scale, spec.end_scale);
        for (position, &curve_index) in new_samples.iter().enumerate() {
            let fraction = level_fraction((position as f64 + 0.5) / new_samples.len() as f64);
            let rank = ranks.start as f64 + ranks.len() as f64 * fraction;
            picks.push(TilePick::estimated(curve_index, rank));
        }
        Ok(picks)
    }

    /// Tells what fraction of a level's ranks is given out by the time that a fraction of this
    /// tile's new samples is. With an importance, a tile whose points become certain comes early.
    fn level_fraction(&self, start_scale: f64, end_scale: f64) -> impl Fn(f64) -> f64 {
        let counts = move |scales: ImportanceScales| {
            let [start, end] = [start_scale, end_scale].map(|scale| scales.count_at(scale));
            (end_scale.is_finite() && end - start >= 1.0).then_some((scales, start, end - start))
        };
        let of_step = self.schedule.scales.clone().and_then(counts);
        let of_tile = of_step.as_ref().and_then(|_| {
            counts(ImportanceScales::new([ImportanceHistogram::of(&self.importance)]))
        });
        move |fraction| match (&of_step, &of_tile) {
            (Some((step, step_start, step_len)), Some((tile, tile_start, tile_len))) => {
                let scale = tile.at(tile_start + fraction * tile_len);
                ((step.count_at(scale) - step_start) / step_len).clamp(0.0, 1.0 - 1e-9)
            }
            _ => fraction,
        }
    }

    /// The level's points, or all the tile's points if too few of the level's are free for the
    /// quota.
    fn points_for_quota(&self, level: u32, quota: usize) -> Vec<LevelPoint> {
        let ranks = &self.schedule.plan().ranks(level);
        let points = self.level_points(level);
        let free = points.iter().filter(|point| !self.is_ranked(point.curve_index as usize, ranks));
        if free.count() >= quota {
            return points;
        }
        let point = |curve_index| LevelPoint {
            curve_index,
            is_in_pool: self.importance(curve_index as usize) > 0.0,
        };
        (0..self.points.len() as u32).map(point).collect()
    }
}
