//! A level's points with their kernels, among which voids and clusters can be found.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::context::RankContext;
use super::density_classes::ClassBounds;
use super::engine::{LevelBuffers, ScoreOffsets, TargetDensity};
use super::first_radii::{FirstRadii, InitialKernels, RadiusEstimate};
use super::index_filter::WORD;
use super::kernel::{BlockKernels, MAX_SCORE, PointKernel, SCORE_UNIT, TAKEN};
use crate::model::Result;
use crate::spatial::{CloudSubset, LANES, Lanes};

/// The density of the samples around each point, relative to the density of all points. This ratio
/// is the point's score: a void has a low score, and a cluster a high one.
pub(super) struct DensityField<'a> {
    context: RankContext<'a>,
    pub points: CloudSubset<'a>,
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
    /// Gives a kernel to each point whose score will be needed. `is_needed` has a bit for each
    /// point, and `masses` is laid out like a cloud's blocks.
    pub fn new(
        context: RankContext<'a>,
        points: CloudSubset<'a>,
        masses: Option<&[Lanes]>,
        radius: RadiusRule,
        offsets: ScoreOffsets,
        mut is_needed: Vec<u64>,
    ) -> Result<Self> {
        let (target, max_duplicates, estimate, margin_radii_squared) = match radius {
            RadiusRule::Adaptive { target, margin_radii_squared } => (
                target,
                (target.density * target.tolerance) as usize,
                RadiusEstimate::for_density(&points, target.density),
                margin_radii_squared,
            ),
            RadiusRule::Fixed { radius_squared, max_duplicates } => {
                (TargetDensity::ANY, max_duplicates, RadiusEstimate::Fixed(radius_squared), &[][..])
            }
        };
        let mass = |run: &Range<usize>| match masses {
            Some(masses) => masses.as_flattened()[run.clone()].iter().sum::<f32>().max(1.0),
            None => run.len() as f32,
        };
        let duplicate_runs: Vec<_> = points
            .duplicate_runs(max_duplicates)
            .into_par_iter()
            .map(|points| DuplicateRun { mass: mass(&points), points })
            .collect();
        for index in duplicate_runs.iter().flat_map(|run| run.points.clone()) {
            is_needed[index / WORD] &= !(1 << (index % WORD));
        }
        let radii = FirstRadii { is_needed: &is_needed, estimate, margin_radii_squared };
        let mut level_buffers =
            context.engine.level_buffers(&points, InitialKernels::Estimated(radii));
        level_buffers.radii(masses, target, context.progress)?;
        Ok(Self { context, points, level_buffers, duplicate_runs, offsets })
    }

    /// Each point's class by how crowded it is.
    pub fn density_classes(&self) -> Result<Vec<u8>> {
        self.level_buffers.density_classes(&self.points, ClassBounds::of(&self.points))
    }

    pub fn kernels(&self) -> Result<Cow<'_, [BlockKernels]>> {
        self.level_buffers.kernels()
    }

    pub fn set_kernels(&mut self, kernels: Vec<BlockKernels>) {
        self.level_buffers =
            self.context.engine.level_buffers(&self.points, InitialKernels::Given(kernels));
    }

    /// Each point's score, given these samples, which ascend. A sample's score includes its own
    /// contribution.
    pub fn scores(&mut self, samples: &[u32]) -> Result<Vec<i32>> {
        self.score(samples)?;
        Ok(self.level_buffers.scores()?.into_owned())
    }

    fn score(&mut self, samples: &[u32]) -> Result<()> {
        self.level_buffers.score(
            &self.points.select(samples),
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
    /// barred point is picked. Both lists ascend.
    pub fn largest_voids(
        &mut self,
        samples: &[u32],
        barred: &[u32],
        wanted: usize,
    ) -> Result<Vec<u32>> {
        if wanted == 0 {
            return Ok(Vec::new());
        }
        self.begin_fill(samples, barred)?;
        let mut picks = self.fill(wanted)?;
        picks.truncate(wanted);
        Ok(picks)
    }

    /// Prepares for [`Self::fill`], with the arguments of [`Self::largest_voids`].
    pub fn begin_fill(&mut self, samples: &[u32], barred: &[u32]) -> Result<()> {
        self.score(samples)?;
        for taken in [samples, barred, &Vec::from_iter(self.points.unused_lanes())] {
            self.level_buffers.mark_taken(taken);
        }
        Ok(())
    }

    /// At least `wanted` further voids, or all that are left.
    pub fn fill(&mut self, wanted: usize) -> Result<Vec<u32>> {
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
        let points = self.points.select(removable);
        let mut kernels = vec![BlockKernels::EMPTY; points.block_count()];
        let mut scores = vec![TAKEN; kernels.len() * LANES];
        for (index, &sample) in removable.iter().enumerate() {
            let kernel = PointKernel::at(&all_kernels, sample as usize);
            kernels[index / LANES].radius_squared[index % LANES] = kernel.radius_squared;
            kernels[index / LANES].gain[index % LANES] = kernel.gain;
            scores[index] =
                MAX_SCORE - (all_scores[sample as usize] - kernel.contribution(0.0)).max(0);
        }
        let mut level_buffers =
            self.context.engine.level_buffers(&points, InitialKernels::Given(kernels));
        level_buffers.set_scores(&mut (0..).zip(scores));
        let picks = level_buffers.fill(wanted, self.context.progress)?;
        Ok(picks.into_iter().take(wanted).map(|index| removable[index as usize]).collect())
    }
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

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
