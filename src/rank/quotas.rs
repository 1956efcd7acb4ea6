//! Gives dense and sparse regions their due share of a level's samples.
//!
//! A void lies at a clump's edge more often than in its core, so a fill gives too few samples to a
//! clump that has fewer than about ten. Therefore a level's points are put into classes by how
//! crowded they are, and the next sample is the fill's first pick among the classes that are not
//! ahead of their due.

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
    /// `fill` gives the first picks of a fill. It is asked again if the picks did not suffice,
    /// and the result does not depend on how many it was asked for.
    pub fn choose(
        &self,
        samples: &[u32],
        wanted: usize,
        level_ranks: usize,
        mut fill: impl FnMut(usize) -> Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        let max_picks = MAX_PICKS_PER_RANK * level_ranks.max(wanted);
        // This surplus suffices for all but sets of very many small clumps.
        let surplus = wanted / 8 + 60 * wanted.isqrt();
        let mut pick_count = max_picks.min(wanted + surplus);
        loop {
            let picks = fill(pick_count)?;
            let are_all = pick_count == max_picks || picks.len() < pick_count;
            if let Some(chosen) = self.merge(samples, &picks, are_all, wanted) {
                return Ok(chosen);
            }
            pick_count = max_picks;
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
        let class_of = |point: u32| usize::from(self.classes[point as usize]);
        let mut counts = [0.0; CLASSES];
        samples.iter().for_each(|&sample| counts[class_of(sample)] += 1.0);
        // Each class's picks, as positions in `picks`.
        let mut queues: [Vec<u32>; CLASSES] = Default::default();
        (0..).zip(picks).for_each(|(position, &pick)| queues[class_of(pick)].push(position));
        let mut queues = queues.map(Vec::into_iter);
        let mut heads: [u32; CLASSES] =
            std::array::from_fn(|class| queues[class].next().unwrap_or(u32::MAX));

        let mut chosen = Vec::with_capacity(wanted);
        for total in (samples.len() + 1..).take(wanted.min(picks.len())) {
            let head_if_due = |class: usize| {
                let is_due = counts[class] < total as f64 * self.shares[class];
                if is_due { heads[class] } else { u32::MAX }
            };
            let mut position = (0..CLASSES).map(head_if_due).fold(u32::MAX, u32::min);
            if position == u32::MAX {
                if !are_all {
                    return None;
                }
                position = heads.into_iter().fold(u32::MAX, u32::min);
            }
            let pick = picks[position as usize];
            let class = class_of(pick);
            heads[class] = queues[class].next().unwrap_or(u32::MAX);
            counts[class] += 1.0;
            chosen.push(pick);
        }
        Some(chosen)
    }
}
