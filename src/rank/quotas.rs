//! Gives dense and sparse regions their due share of a level's samples.
//!
//! A void lies at a clump's edge more often than in its core, so a fill gives too few samples to a
//! clump that has fewer than about ten. Therefore a level's points are put into classes by how
//! crowded they are, and the next sample is the fill's first pick among the classes that are not
//! ahead of their due.

use rayon::prelude::*;

use super::density_classes::CLASSES;
use crate::model::Result;
use crate::spatial::Lanes;

/// The samples are chosen among at most this many times as many picks as the level has ranks.
const MAX_PICKS_PER_RANK: usize = 3;

/// The class of each point of a level, and the share of the samples that each class is due.
pub(super) struct DensityQuotas {
    classes: Vec<u8>,
    shares: [f64; CLASSES],
}

impl DensityQuotas {
    /// `masses` is laid out like a cloud's blocks. Without it, all points are due as much.
    pub fn new(classes: Vec<u8>, masses: Option<&[Lanes]>) -> Self {
        let mut sums = [0.0; CLASSES];
        match masses {
            Some(masses) => (classes.iter().zip(masses.as_flattened()))
                .for_each(|(&class, &mass)| sums[usize::from(class)] += f64::from(mass)),
            None => {
                let count = |class| classes.iter().filter(|&&other| other == class).count();
                sums = std::array::from_fn(|class| count(class as u8) as f64);
            }
        }
        let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Self { classes, shares: sums.map(|sum| sum / total) }
    }

    /// Chooses `wanted` new samples, or as many as there are, in a level of `level_ranks` ranks.
    /// `fill` gives at least so many further picks of a fill, or all that are left. The result does
    /// not depend on how many it gives at a time.
    pub fn choose(
        &self,
        samples: &[u32],
        wanted: usize,
        level_ranks: usize,
        mut fill: impl FnMut(usize) -> Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        let max_picks = MAX_PICKS_PER_RANK * level_ranks.max(wanted);
        // This surplus suffices for most sets without small clumps.
        let mut surplus = wanted / 32 + 4 * wanted.isqrt();
        let mut picks = Vec::new();
        loop {
            let pick_count = max_picks.min(wanted + surplus);
            if picks.len() < pick_count {
                picks.append(&mut fill(pick_count - picks.len())?);
            }
            picks.truncate(max_picks);
            let are_all = picks.len() == max_picks || picks.len() < pick_count;
            if let Some(chosen) = self.merge(samples, &picks, are_all, wanted) {
                return Ok(chosen);
            }
            surplus = 3 * (picks.len() - wanted);
        }
    }

    /// The first `wanted` of the picks in the order of the quotas. Returns `None` if a later pick
    /// might come before one of these, unless the picks `are_all`.
    fn merge(
        &self,
        samples: &[u32],
        picks: &[u32],
        are_all: bool,
        wanted: usize,
    ) -> Option<Vec<u32>> {
        let mut counts = [0; CLASSES];
        self.classes_of(samples).into_iter().for_each(|class| counts[usize::from(class)] += 1);
        let pick_classes = self.classes_of(picks);
        // Each class's picks, as positions in `picks`.
        let mut queues: [Vec<u32>; CLASSES] = Default::default();
        for (position, &class) in (0..).zip(&pick_classes) {
            queues[usize::from(class)].push(position);
        }
        let mut queues = queues.map(Vec::into_iter);
        let mut heads: [u32; CLASSES] =
            std::array::from_fn(|class| queues[class].next().unwrap_or(u32::MAX));
        // A class is not ahead of its due once all classes together have more samples than this.
        let samples_per_own = self.shares.map(f64::recip);
        let due_after = |class: usize, count: u32| match self.shares[class] {
            0.0 => u32::MAX,
            _ => (f64::from(count) * samples_per_own[class]) as u32,
        };
        let mut dues: [u32; CLASSES] = std::array::from_fn(|class| due_after(class, counts[class]));

        let mut chosen = Vec::with_capacity(wanted);
        for total in (samples.len() as u32 + 1..).take(wanted.min(picks.len())) {
            let head_if_due = |class| heads[class] | u32::from(dues[class] >= total).wrapping_neg();
            let mut position = (0..CLASSES).map(head_if_due).fold(u32::MAX, u32::min);
            if position == u32::MAX {
                if !are_all {
                    return None;
                }
                position = heads.into_iter().fold(u32::MAX, u32::min);
            }
            let class = usize::from(pick_classes[position as usize]);
            heads[class] = queues[class].next().unwrap_or(u32::MAX);
            counts[class] += 1;
            dues[class] = due_after(class, counts[class]);
            chosen.push(picks[position as usize]);
        }
        Some(chosen)
    }

    fn classes_of(&self, points: &[u32]) -> Vec<u8> {
        let points = points.par_iter().with_min_len(1 << 14);
        points.map(|&point| self.classes[point as usize]).collect()
    }
}
