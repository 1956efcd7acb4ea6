//! Where the levels end, and the pool that each level works on, in a whole step and in a tile.
//!
//! A level's number says how often the number of points is halved to give the level's end. So level
//! 1 is the finest and ends at half of the points, and a short ranking is a prefix of a long one.

use std::ops::Range;
use std::sync::Arc;

use super::pool::{CandidatePool, PoolValues};
use crate::rank::engine::TargetDensity;
use crate::rank::importance::ImportanceScales;
use crate::rank::likeness::MEAN_LABEL_FACTOR;
use crate::rank::rng::CounterRng;

/// A pool has at least this many points for each sample, unless it holds all points.
const MIN_OVERSAMPLING: usize = 4;
/// The pools of a whole step's small levels have up to this many points for each sample.
const MAX_OVERSAMPLING: usize = 16;
/// A balanced kernel holds more samples, so its pool is thinner, to keep the cost down.
const MAX_BALANCED_OVERSAMPLING: usize = 8;
/// Up to this many points, in a pool or as samples, evenness counts for more than speed.
const SMALL_LEVEL: usize = 1 << 16;
/// The coarsest level of a whole step has at most this many samples.
const MAX_COARSEST_SAMPLES: usize = 2;

/// The levels of a ranking.
#[derive(Clone, Copy)]
pub(in crate::rank) struct LevelPlan<'a> {
    /// How many points the levels choose from.
    len: usize,
    /// The level that is ranked first, and so starts at rank 0.
    coarsest: u32,
    max_oversampling: usize,
    is_balanced: bool,
    /// `None` for a uniform importance.
    pub(super) scales: Option<&'a ImportanceScales>,
}

/// All that is settled about one level before it is ranked.
pub(in crate::rank) struct LevelSpec {
    /// How many samples there are at the level's end.
    pub end: usize,
    /// Curve indices, ascending. They include the pools of all coarser levels.
    pub pool: Arc<Vec<u32>>,
    /// A point is this many times as likely to be in the pool as among the samples, or is certain.
    pub oversampling: usize,
    pub target: TargetDensity,
    /// The scale of the importance at the level's start.
    pub start_scale: f64,
    /// The scale of the importance at the level's end.
    pub end_scale: f64,
    /// The initial squared radii of a tile's margin, whose points come last. The margin's own tiles
    /// have estimated them, so both sides of a cut arrive at the same radii and the same picks.
    pub margin_radii_squared: Vec<f32>,
}

impl<'a> LevelPlan<'a> {
    /// The plan for `len` points that are ranked together.
    pub fn whole(len: usize, scales: Option<&'a ImportanceScales>) -> Self {
        let mut plan = Self {
            len,
            coarsest: 0,
            max_oversampling: MAX_OVERSAMPLING,
            is_balanced: false,
            scales,
        };
        while plan.end(plan.coarsest) > MAX_COARSEST_SAMPLES {
            plan.coarsest += 1;
        }
        plan
    }

    /// The plan for `len` points in tiles. Every pool is as thin as it may be, to fit in memory.
    pub fn tiled(len: usize, coarsest: u32, scales: Option<&'a ImportanceScales>) -> Self {
        Self { len, coarsest, max_oversampling: MIN_OVERSAMPLING, is_balanced: false, scales }
    }

    /// The same levels, for a ranking that does or does not balance values.
    pub fn balancing(self, is_balanced: bool) -> Self {
        let limit = if is_balanced { MAX_BALANCED_OVERSAMPLING } else { MAX_OVERSAMPLING };
        Self { is_balanced, max_oversampling: self.max_oversampling.min(limit), ..self }
    }

    /// How many samples there are at a level's end. Level 0 stands for all points.
    pub fn end(self, level: u32) -> usize {
        self.len.div_ceil(1 << level)
    }

    /// The ranks that a level gives out.
    pub fn ranks(self, level: u32) -> Range<usize> {
        let start = if level < self.coarsest { self.end(level + 1) } else { 0 };
        start..self.end(level)
    }

    /// The scale of the importance at a level's end. With a uniform importance, the scale is each
    /// point's probability of being a sample.
    pub fn scale(self, level: u32) -> f64 {
        match self.scales {
            Some(scales) => scales.at(self.end(level) as f64),
            None => 0.5f64.powi(level as i32),
        }
    }

    /// How many points a level's pool has for each sample, where there are enough: a power of two.
    pub fn oversampling(self, level: u32) -> usize {
        let affordable = SMALL_LEVEL / self.end(level).max(1);
        1 << affordable.clamp(MIN_OVERSAMPLING, self.max_oversampling).ilog2()
    }

    /// The scale of the importance at which a prefix is as large as a level's pool.
    pub fn pool_scale(self, level: u32) -> f64 {
        self.oversampling(level) as f64 * self.scale(level)
    }

    /// Thins the pool of the next finer level to the pool of `level`.
    pub fn thin(self, pool: &mut CandidatePool, level: u32, values: PoolValues, rng: CounterRng) {
        pool.thin(
            values,
            self.pool_scale(level),
            rng.named_stream("pools").numbered_stream(level as usize),
        );
    }

    /// The density that a level's radii are fitted to. With a uniform importance, the level's pool
    /// has `uniform_points_per_sample` points for each sample.
    pub fn target(self, level: u32, uniform_points_per_sample: f32) -> TargetDensity {
        let mass_per_sample = match self.scales {
            Some(_) => self.oversampling(level) as f32,
            None => uniform_points_per_sample,
        };
        // Fewer samples in a kernel, and a wider tolerance, are faster and less even.
        let is_small = self.end(level) <= SMALL_LEVEL;
        let samples_per_kernel = match (self.is_balanced, is_small) {
            (false, true) => 2.0,
            (false, false) => 1.5,
            // Only a kernel that holds several samples can hold a distribution of values.
            (true, true) if self.end(level) <= SMALL_LEVEL / 8 => 5.0 * MEAN_LABEL_FACTOR,
            (true, true) => 4.0 * MEAN_LABEL_FACTOR,
            (true, false) => 3.0 * MEAN_LABEL_FACTOR,
        };
        let tolerance = if is_small { 1.4 } else { 1.8 };
        TargetDensity { density: samples_per_kernel * mass_per_sample, tolerance }
    }

    /// A level that works on this pool, and has no margin.
    pub fn spec(self, level: u32, pool: Arc<Vec<u32>>, target: TargetDensity) -> LevelSpec {
        let start_scale = match self.scales {
            Some(scales) => scales.at(self.ranks(level).start as f64),
            None => self.scale(level + 1),
        };
        LevelSpec {
            end: self.end(level),
            pool,
            oversampling: self.oversampling(level),
            target,
            start_scale,
            end_scale: self.scale(level),
            margin_radii_squared: Vec::new(),
        }
    }

    /// The levels that the first `count` ranks need, from the coarsest. `pool` has all the points.
    pub(super) fn specs(
        self,
        mut pool: CandidatePool,
        values: PoolValues,
        count: usize,
        rng: CounterRng,
    ) -> Vec<LevelSpec> {
        let mut specs = Vec::new();
        for level in 1..=self.coarsest {
            self.thin(&mut pool, level, values, rng);
            if self.ranks(level).start < count {
                let target = self.target(level, pool.len() as f32 / self.end(level) as f32);
                specs.push(self.spec(level, pool.list(), target));
            }
        }
        specs.reverse();
        specs
    }
}
