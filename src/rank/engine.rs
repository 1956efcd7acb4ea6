//! The stages that the CPU and the GPU both offer, and the rules that they share.

use std::borrow::Cow;

use super::density_classes::ClassBounds;
use super::first_radii::InitialKernels;
use super::kernel::{BlockKernels, TAKEN};
use super::rng::CounterRng;
use crate::model::{Positions, Progress, Result};
use crate::spatial::{CloudSubset, HilbertCurve, Lanes};

/// A processor that can rank: the CPU or a GPU. Every method is written once, on top of this trait.
pub(super) trait RankEngine: Sync {
    /// Sorts points along the Hilbert curve. Every engine gives the curve of [`HilbertCurve::new`].
    fn sort<'a>(&self, positions: Positions<'a>, progress: &Progress) -> Result<HilbertCurve<'a>>;

    /// Makes a cloud of these points, and their kernels, in the memory that the engine works in.
    fn level_buffers(
        &self,
        points: &CloudSubset,
        kernels: InitialKernels,
    ) -> Box<dyn LevelBuffers + '_>;
}

/// A cloud with its kernels and scores in an engine's memory, and the three stages of
/// void-and-cluster sampling on them: radii, scores and fill.
///
/// Kernels and scores have a lane for each lane of the cloud. Unused lanes have a radius of 0, and
/// their scores must be set to `TAKEN` before a fill.
pub(super) trait LevelBuffers {
    /// The class of each of the points that the buffers were made of.
    fn density_classes(&self, points: &CloudSubset, bounds: ClassBounds) -> Result<Vec<u8>>;

    /// Corrects each radius that is not 0 until its kernel holds the target density, and sets the
    /// kernel's gain. In a density, a point counts as its mass, or as 1 without masses.
    fn radii(
        &mut self,
        masses: Option<&[Lanes]>,
        target: TargetDensity,
        progress: &Progress,
    ) -> Result<()>;

    /// Sets each score to the sum of the samples' contributions and the offsets, up to `MAX_SCORE`.
    fn score(
        &mut self,
        samples: &CloudSubset,
        offsets: ScoreOffsets,
        progress: &Progress,
    ) -> Result<()>;

    /// Sets the scores of some lanes, given as index and score. A lane that comes twice must have
    /// the same score both times.
    fn set_scores(&mut self, scores: &mut dyn Iterator<Item = (u32, i32)>);

    /// Sets the scores of some lanes, whose indices ascend, to `TAKEN`.
    fn mark_taken(&mut self, indices: &[u32]) {
        self.set_scores(&mut indices.iter().map(|&index| (index, TAKEN)));
    }

    /// Picks the point of lowest score (of lowest index, among equals), adds its contribution to
    /// the points whose kernels cover it, and repeats. Returns at least `wanted` picks, or all
    /// that there are. Another fill goes on after the last of them.
    fn fill(&mut self, wanted: usize, progress: &Progress) -> Result<Vec<u32>>;

    /// The kernels. A GPU has to read them back, which a level without swaps never asks for.
    fn kernels(&self) -> Result<Cow<'_, [BlockKernels]>>;
    /// The scores. A GPU has to read them back too.
    fn scores(&self) -> Result<Cow<'_, [i32]>>;
}

/// What a score holds beside the samples' contributions.
#[derive(Clone, Copy)]
pub(super) struct ScoreOffsets {
    /// The fraction of a sample that a point counts itself as. With 0, lone points are picked
    /// first.
    pub self_weight: f32,
    /// Each score gets a random number below this bound, to break the ties that a lattice is full
    /// of.
    pub noise: u32,
    /// The source of the noise, which is read once for each block.
    pub rng: CounterRng,
}

/// A lane shifts its block's random bits and multiplies them by this odd number to get its noise.
pub(super) const NOISE_MULTIPLIER: u32 = 0x9e37_79b9;

/// The density that a point's radius is fitted to.
#[derive(Clone, Copy, Debug)]
pub(super) struct TargetDensity {
    /// The kernel-weighted count of the points around a point, the point itself among them.
    pub density: f32,
    /// By what factor the true density may miss the target.
    pub tolerance: f32,
}

impl TargetDensity {
    /// A target that every density meets, so the radii stay as they are.
    pub const ANY: Self = Self { density: 1e15, tolerance: 1e16 };

    /// Counting a point's neighbours may stop at this density.
    pub fn density_cap(self) -> f32 {
        8.0 * self.density
    }
}

/// The rules by which a squared radius is corrected: in proportion to the density's miss, as in SPH
/// codes, with a bisection to fall back on.
pub(super) mod correction {
    /// This bound is below the least squared distance between two different local positions.
    pub const MIN_RADIUS_SQUARED: f32 = 1.0 / (1u64 << 42) as f32;
    /// This bound is below the squared distance to an unused lane.
    pub const MAX_RADIUS_SQUARED: f32 = (1u128 << 122) as f32;
    /// About what a point adds to its own density, whatever its radius.
    pub const SELF_DENSITY: f32 = 0.9;
    /// The largest factor of a proportional correction.
    pub const MAX_STEP_FACTOR: f32 = 4.0;
    /// After this many tries a search leaps until it brackets the target, and then bisects.
    pub const PROPORTIONAL_TRIES: u32 = 4;
    /// The factor of one leap.
    pub const LEAP_FACTOR: f32 = 64.0;
    /// A bracket whose ends have a smaller ratio holds a jump of the density, and the search ends
    /// at the bracket's lower end.
    pub const MIN_BRACKET_RATIO: f32 = 1.05;
    /// This many tries are enough to leap across all radii and to bisect the last leap.
    pub const MAX_TRIES: u32 = 48;
}

/// Chooses the score limits of a fill's rounds. A round takes every point that the sequential
/// order would take under its limit, so the limits change the speed and never the result.
pub(super) struct ScoreLimits {
    last_round: Option<RoundEstimate>,
}

/// What was known when a round's limit was chosen.
#[derive(Clone, Copy)]
struct RoundEstimate {
    /// About how many points lay under the limit.
    candidates: f64,
    missing_picks: usize,
}

impl ScoreLimits {
    /// How many scores a limit is estimated from.
    const SCORE_SAMPLE: usize = 4096;
    /// No sample of scores at [`Self::stride`] is larger than this.
    pub const MAX_SCORE_SAMPLE: usize = 2 * Self::SCORE_SAMPLE;

    /// At most one in this many points is under a limit. More candidates form long chains of
    /// rivals, along which a point has to wait.
    const MIN_POINTS_PER_CANDIDATE: usize = 10;

    pub fn new() -> Self {
        Self { last_round: None }
    }

    /// The stride at which `len` scores are sampled. It is odd, so that every lane is sampled.
    pub fn stride(len: usize) -> usize {
        (len / Self::SCORE_SAMPLE) | 1
    }

    /// A limit that yields about the missing picks, and at least one pick unless the limit is
    /// `TAKEN`.
    pub fn next(&mut self, mut sampled_scores: Vec<i32>, stride: usize, missing: usize) -> i32 {
        let candidates_per_pick = self.last_round.map_or(2.0, |last| {
            (last.candidates / (last.missing_picks - missing).max(1) as f64).clamp(1.0, 64.0)
        });
        let position = (missing as f64 * candidates_per_pick / stride as f64) as usize;
        let position = position.min(sampled_scores.len() / Self::MIN_POINTS_PER_CANDIDATE) + 8;
        let candidates = (position * stride) as f64;
        self.last_round = Some(RoundEstimate { candidates, missing_picks: missing });
        let position = position.min(sampled_scores.len() - 1);
        let is_last = position + 1 == sampled_scores.len();
        let score = *sampled_scores.select_nth_unstable(position).1;
        if is_last { TAKEN } else { (score + 1).min(TAKEN) }
    }
}

/// A pick as a number that sorts by its score, then by its index. Scores are never negative.
#[inline(always)]
pub(super) fn pick_key(score: i32, index: usize) -> u64 {
    ((score as u64) << 32) | index as u64
}

/// The indices of the picks, in the sequential order.
pub(super) fn sequential_order(mut picks: Vec<u64>) -> Vec<u32> {
    crate::spatial::sort(&mut picks);
    picks.iter().map(|&key| key as u32).collect()
}
