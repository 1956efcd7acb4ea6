//! One tile's points, along a curve of its own.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::schedule::TileSchedule;
use crate::model::{Positions, Progress, Result};
use crate::rank::balance::{BalanceKeys, BalanceSource};
use crate::rank::context::RankContext;
use crate::rank::cpu::CpuEngine;
use crate::rank::importance::{ImportanceSource, probability};
use crate::rank::progressive::{CandidatePool, PoolValues};
use crate::rank::rng::CounterRng;
use crate::spatial::HilbertCurve;

/// Stands for the previous rank of a point that had none in the step before.
pub(crate) const NO_PREVIOUS_RANK: u64 = u64::MAX;

/// What is worked out once for a tile. The lists are by curve index.
pub(crate) struct SortedTile {
    pub rows: Vec<u32>,
    /// The positions, in local coordinates.
    pub points: Vec<[f32; 3]>,
    /// The list is empty for a uniform importance.
    pub importance: Vec<f32>,
    pub balance: BalanceKeys,
}

impl SortedTile {
    /// Sorts a tile's points along the tile's curve, and works out their importance.
    pub fn new(
        schedule: &TileSchedule,
        positions: Positions,
        source: ImportanceSource,
        balance: BalanceSource,
        progress: &Progress,
    ) -> Result<Self> {
        let mut curve = HilbertCurve::in_frame(positions, schedule.layout.frame);
        let cloud = curve.cache_cloud();
        let context = RankContext {
            curve: &curve,
            engine: &CpuEngine::new(),
            rng: CounterRng::new(schedule.seed),
            progress,
        };
        Ok(Self {
            importance: source.by_curve_index(context, schedule.len)?.unwrap_or_default(),
            points: (0..cloud.len())
                .into_par_iter()
                .map(|curve_index| cloud.point(curve_index))
                .collect(),
            balance: balance.keys(curve.rows(), context.rng),
            rows: curve.rows().to_vec(),
        })
    }
}

/// A point that has been given a rank.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct TilePick {
    /// The rank, or an estimate. The picks of all tiles fill the open ranks in the order of their
    /// estimates.
    pub rank: f64,
    /// The point's index on its tile's curve.
    pub place: u32,
    /// 1 if `rank` is exact, and 0 if it is an estimate.
    pub is_fixed: u32,
}

impl TilePick {
    pub(super) fn fixed(curve_index: u32, rank: u64) -> Self {
        Self { rank: rank as f64, place: curve_index, is_fixed: 1 }
    }

    pub(super) fn estimated(curve_index: u32, rank: f64) -> Self {
        Self { rank, place: curve_index, is_fixed: 0 }
    }
}

/// A point that a level works on.
#[derive(Clone, Copy)]
pub(super) struct LevelPoint {
    pub curve_index: u32,
    /// A point outside the level's pool is a sample, or a trajectory that returns to its rank.
    pub is_in_pool: bool,
}

/// A tile between two levels of its ranking. The lists are by curve index.
pub(crate) struct RankingTile<'a> {
    pub schedule: &'a TileSchedule,
    pub number: usize,
    /// The positions, in local coordinates.
    pub points: Vec<[f32; 3]>,
    /// The list is empty for a uniform importance.
    pub importance: Vec<f32>,
    pub balance: BalanceKeys,
    /// Each point's rank in the step before, or `NO_PREVIOUS_RANK`. The list is empty without
    /// trajectories.
    pub claims: Vec<u64>,
    /// Whether each point has been picked.
    pub taken: Vec<bool>,
}

impl RankingTile<'_> {
    pub(super) fn rng(&self) -> CounterRng {
        CounterRng::new(self.schedule.seed).named_stream("tile").numbered_stream(self.number)
    }

    pub(super) fn importance(&self, curve_index: usize) -> f32 {
        self.importance.get(curve_index).copied().unwrap_or(1.0)
    }

    /// A point's rank in the step before, if that is among `ranks` and the point has not been
    /// picked since.
    pub(super) fn previous_rank(&self, curve_index: usize, ranks: &Range<usize>) -> Option<u64> {
        let is_open = |&rank: &u64| ranks.contains(&(rank as usize)) && !self.taken[curve_index];
        self.claims.get(curve_index).copied().filter(is_open)
    }

    /// The points that a level works on, by ascending curve index.
    pub(super) fn level_points(&self, level: u32) -> Vec<LevelPoint> {
        let plan = self.schedule.plan();
        let curve_indices = 0..self.points.len() as u32;
        let positive = curve_indices
            .clone()
            .filter(|&curve_index| self.importance(curve_index as usize) > 0.0);
        let mut pool = CandidatePool::of(positive.collect());
        let importance = self.schedule.scales.is_some().then_some(&self.importance[..]);
        let values = PoolValues { importance, balance: self.balance.if_any() };
        for finer_level in 1..=level {
            plan.thin(&mut pool, finer_level, values, self.rng());
        }
        let pool = pool.list();
        let mut pool = pool.iter().copied().peekable();
        let ranks = &plan.ranks(level);
        let level_point = |curve_index: u32| {
            let is_in_pool = pool.next_if_eq(&curve_index).is_some();
            (is_in_pool || self.is_ranked(curve_index as usize, ranks))
                .then_some(LevelPoint { curve_index, is_in_pool })
        };
        curve_indices.filter_map(level_point).collect()
    }

    /// The labels of a level's points, if values are balanced.
    pub(super) fn labels(&self, points: &[LevelPoint]) -> Option<Vec<u32>> {
        let keys = self.balance.if_any()?;
        Some(keys.labels(&Vec::from_iter(points.iter().map(|point| point.curve_index))))
    }

    /// Whether a point is a sample, or a trajectory that returns to one of these ranks.
    pub(super) fn is_ranked(&self, curve_index: usize, ranks: &Range<usize>) -> bool {
        self.taken[curve_index] || self.previous_rank(curve_index, ranks).is_some()
    }

    /// The sum of the points' probabilities of being samples at a level's end.
    pub(super) fn expected_samples(&self, level: u32) -> f64 {
        let scale = self.schedule.plan().scale(level);
        match self.schedule.scales {
            Some(_) => {
                self.importance.iter().map(|&importance| probability(importance, scale)).sum()
            }
            None => scale * self.points.len() as f64,
        }
    }
}
