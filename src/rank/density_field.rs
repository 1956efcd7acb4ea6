//! A level's points with their kernels, among which voids and clusters can be found.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::context::RankContext;
use super::engine::correction::{MAX_RADIUS_SQUARED, MIN_RADIUS_SQUARED};
use super::engine::{LevelBuffers, ScoreOffsets, TargetDensity};
use super::kernel::{BlockKernels, MAX_SCORE, PointKernel, SCORE_UNIT, TAKEN, squared_distance};
use super::likeness::MEAN_LABEL_FACTOR;
use crate::model::Result;
use crate::spatial::{LANES, Lanes, SortedCloud};

/// The density of the samples around each point, relative to the density of all points. This ratio
/// is the point's score: a void has a low score, and a cluster a high one.
pub(super) struct DensityField<'a> {
    context: RankContext<'a>,
    pub cloud: Arc<SortedCloud>,
    level_buffers: Box<dyn LevelBuffers + 'a>,
    duplicate_runs: Vec<DuplicateRun>,
    pub offsets: ScoreOffsets,
}

/// Points at one position that are too heavy for any radius. They get a radius of 0, since all
/// would be each other's rivals, and their scores are worked out directly.
struct DuplicateRun {
    points: Range<usize>,
    mass: f32,
}

/// How the points get their radii.
#[derive(Clone, Copy)]
pub(super) enum RadiusRule<'a> {
    /// Each point's radius is fitted to the target. The last points are a tile's margin, and
    /// their searches start from the given values.
    Adaptive { target: TargetDensity, margin_radii_squared: &'a [f32] },
    /// All points have one radius, except in runs of more than `max_duplicates` equal positions.
    Fixed { radius_squared: f32, max_duplicates: usize },
}

impl<'a> DensityField<'a> {
    /// Gives a kernel to each point whose score will be needed. `masses` is laid out like the
    /// cloud's blocks.
    pub fn new(
        context: RankContext<'a>,
        cloud: Arc<SortedCloud>,
        masses: Option<&[Lanes]>,
        radius: RadiusRule,
        offsets: ScoreOffsets,
        is_needed: impl Fn(usize) -> bool + Sync,
    ) -> Result<Self> {
        let (target, max_duplicates) = match radius {
            RadiusRule::Adaptive { target, .. } => {
                (target, (target.density * target.tolerance) as usize)
            }
            RadiusRule::Fixed { max_duplicates, .. } => (TargetDensity::ANY, max_duplicates),
        };
        let initial_kernels = |block: usize| {
            let (block_estimate, margin) = match radius {
                RadiusRule::Adaptive { target, margin_radii_squared } => {
                    (initial_radius_squared(&cloud, block, target.density), margin_radii_squared)
                }
                RadiusRule::Fixed { radius_squared, .. } => (radius_squared, &[][..]),
            };
            let of_lane = |lane| {
                let index = block * LANES + lane;
                if index >= cloud.len() || !is_needed(index) {
                    return 0.0;
                }
                let in_margin = (index + margin.len()).checked_sub(cloud.len());
                in_margin.map_or(block_estimate, |index| margin[index])
            };
            BlockKernels { radius_squared: std::array::from_fn(of_lane), gain: [0.0; LANES] }
        };
        let blocks = (0..cloud.blocks().len()).into_par_iter().with_min_len(256);
        let mut kernels: Vec<BlockKernels> = blocks.map(initial_kernels).collect();

        let mass = |run: &Range<usize>| match masses {
            Some(masses) => masses.as_flattened()[run.clone()].iter().sum::<f32>().max(1.0),
            None => run.len() as f32,
        };
        let duplicate_runs: Vec<_> = duplicate_runs(&cloud, max_duplicates)
            .map(|points| DuplicateRun { mass: mass(&points), points })
            .collect();
        for index in duplicate_runs.iter().flat_map(|run| run.points.clone()) {
            kernels[index / LANES].radius_squared[index % LANES] = 0.0;
        }
        let mut level_buffers = context.engine.level_buffers(cloud.clone(), kernels);
        level_buffers.radii(masses, target, context.progress)?;
        Ok(Self { context, cloud, level_buffers, duplicate_runs, offsets })
    }

    pub fn kernels(&self) -> Result<Cow<'_, [BlockKernels]>> {
        self.level_buffers.kernels()
    }

    pub fn set_kernels(&mut self, kernels: Vec<BlockKernels>) {
        self.level_buffers = self.context.engine.level_buffers(self.cloud.clone(), kernels);
    }

    /// Each point's score, given these samples, which ascend. A sample's score includes its own
    /// contribution.
    pub fn scores(&mut self, samples: &[u32]) -> Result<Vec<i32>> {
        self.score(samples)?;
        Ok(self.level_buffers.scores()?.into_owned())
    }

    fn score(&mut self, samples: &[u32]) -> Result<()> {
        self.level_buffers.score(
            &self.cloud.select(samples),
            self.offsets,
            self.context.progress,
        )?;
        let of_run = |run: &DuplicateRun| {
            duplicate_scores(run.points.clone(), run.mass, samples, self.offsets)
        };
        self.level_buffers.set_scores(&mut self.duplicate_runs.iter().flat_map(of_run));
        Ok(())
    }

    /// The largest voids between the samples, each found after the voids before it were filled. No
    /// barred point is picked.
    pub fn largest_voids(
        &mut self,
        samples: &[u32],
        barred: &[u32],
        wanted: usize,
    ) -> Result<Vec<u32>> {
        if wanted == 0 {
            return Ok(Vec::new());
        }
        self.score(samples)?;
        let taken = samples.iter().chain(barred).copied().chain(unused_lanes(&self.cloud));
        self.level_buffers.set_scores(&mut taken.map(|index| (index, TAKEN)));
        self.level_buffers.fill(wanted, self.context.progress)
    }

    /// The tightest clusters among the removable samples, each found after the clusters before it
    /// were removed. A removal lowers scores, so the search is a fill of the scores turned upside
    /// down.
    pub fn tightest_clusters(
        &mut self,
        samples: &[u32],
        removable: &[u32],
        wanted: usize,
    ) -> Result<Vec<u32>> {
        self.score(samples)?;
        let all_kernels = self.level_buffers.kernels()?;
        let all_scores = self.level_buffers.scores()?;
        let cloud = Arc::new(self.cloud.select(removable));
        let mut kernels = vec![BlockKernels::EMPTY; cloud.blocks().len()];
        let mut scores = vec![TAKEN; kernels.len() * LANES];
        for (index, &sample) in removable.iter().enumerate() {
            let kernel = PointKernel::at(&all_kernels, sample as usize);
            kernels[index / LANES].radius_squared[index % LANES] = kernel.radius_squared;
            kernels[index / LANES].gain[index % LANES] = kernel.gain;
            scores[index] =
                MAX_SCORE - (all_scores[sample as usize] - kernel.contribution(0.0)).max(0);
        }
        let mut level_buffers = self.context.engine.level_buffers(cloud, kernels);
        level_buffers.set_scores(&mut (0..).zip(scores));
        let picks = level_buffers.fill(wanted, self.context.progress)?;
        Ok(picks.into_iter().map(|index| removable[index as usize]).collect())
    }
}

/// The indices of the last block's lanes that hold no point.
pub(super) fn unused_lanes(cloud: &SortedCloud) -> Range<u32> {
    cloud.len() as u32..(cloud.blocks().len() * LANES) as u32
}

/// The index and the score of each point in a run of one position. The samples come first, and each
/// point scores as if the points before it had been taken.
fn duplicate_scores(
    run: Range<usize>,
    mass: f32,
    samples: &[u32],
    offsets: ScoreOffsets,
) -> impl Iterator<Item = (u32, i32)> {
    let ScoreOffsets { self_weight, noise, rng } = offsets;
    let start = samples.partition_point(|&sample| sample < run.start as u32);
    let end = samples.partition_point(|&sample| sample < run.end as u32);
    let taken = &samples[start..end];
    let length = run.len() as u64;
    let random_bits = rng.bits(run.start);
    // The run is visited in steps of the golden ratio, so that the picks are spread over its rows.
    let first_step = (length as f64 * 0.618) as u64;
    let step = (first_step..).find(|&step| gcd(step, length) == 1).unwrap_or(1);
    let visiting_order = (0..length).map(move |position| {
        run.start as u32 + ((position * step + (random_bits >> 32)) % length) as u32
    });
    let free = visiting_order.filter(|index| taken.binary_search(index).is_err());
    let noise = (random_bits as u32 % noise) as i32;
    taken.iter().copied().chain(free).enumerate().map(move |(before, index)| {
        let score =
            (SCORE_UNIT * (before as f32 + self_weight) / mass).min(MAX_SCORE as f32) as i32;
        (index, (score + noise).min(MAX_SCORE))
    })
}

/// A first estimate of the squared radius of a block's points. On a line, a surface and a volume
/// alike, the radius that gives a density is about the distance between two points whose curve
/// indices differ by that density.
pub(super) fn initial_radius_squared(cloud: &SortedCloud, block: usize, density: f32) -> f32 {
    let last = cloud.len().saturating_sub(1);
    let density = if cloud.labels().is_some() { density / MEAN_LABEL_FACTOR } else { density };
    let lag = ((density - 0.5) as usize).max(2).min(last);
    let first = (block * LANES).saturating_sub((lag + LANES) / 2);
    // The mean of the bits of floats is close to the bits of their geometric mean.
    let mut sum = 0;
    let mut count = 0;
    for index in (first..first + 2 * LANES).step_by(2) {
        let index = index.min(last - lag);
        let distance_squared = squared_distance(cloud.point(index), cloud.point(index + lag));
        sum += u64::from(distance_squared.to_bits());
        count += u64::from(distance_squared > 0.0);
    }
    (f32::from_bits((sum / count.max(1)) as u32)).clamp(MIN_RADIUS_SQUARED, MAX_RADIUS_SQUARED)
}

/// The runs of more than `max_duplicates` equal points.
fn duplicate_runs(
    cloud: &SortedCloud,
    max_duplicates: usize,
) -> impl ParallelIterator<Item = Range<usize>> {
    // Such a run holds two successive points of those that are sampled at this stride.
    let stride = max_duplicates.div_ceil(2).max(1);
    let pairs = (0..cloud.len().saturating_sub(1) / stride).into_par_iter().with_min_len(1 << 12);
    pairs.filter_map(move |pair| {
        let at = pair * stride;
        let is_same = |index: &usize| cloud.point(*index) == cloud.point(at);
        if !is_same(&(at + stride)) || (pair > 0 && is_same(&(at - stride))) {
            return None;
        }
        let start = at - (0..at).rev().take_while(is_same).count();
        let end = at + (at..cloud.len()).take_while(is_same).count();
        (end - start > max_duplicates).then_some(start..end)
    })
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
