//! Gives dense and sparse regions their due share of a level's samples.
//!
//! A void lies at a clump's edge more often than in its core, so a fill gives too few samples to a
//! clump that has fewer than about ten. Therefore a level's points are put into classes by how
//! crowded they are, and the next sample is the fill's first pick among the classes that are not
//! ahead of their due.

use rayon::prelude::*;

use super::density_classes::DENSITY_CLASSES;
use crate::model::Result;

/// With an importance, the points are also put into this many classes by their probability.
pub(super) const PROBABILITY_CLASSES: usize = 8;
/// Beside those, fewer classes by density keep the classes from getting too small.
const JOINED_DENSITY_CLASSES: usize = 2;
const CLASSES: usize = PROBABILITY_CLASSES * DENSITY_CLASSES / JOINED_DENSITY_CLASSES;
/// The samples are chosen among at most this many times as many picks as the level has ranks.
const MAX_PICKS_PER_RANK: usize = 3;

/// The class of each point of a level, and the share of the samples that each class is due.
pub(super) struct DensityQuotas {
    classes: Vec<u8>,
    shares: [f64; CLASSES],
    /// Whether a class has its share in every prefix. With an importance, the shares change as
    /// points become certain, and these hold at the level's end.
    has_steady_shares: bool,
}

impl DensityQuotas {
    /// All points are due as much, or as much as their masses.
    pub fn new(classes: Vec<u8>, masses: Option<&[f32]>) -> Self {
        let mut sums = [0.0; CLASSES];
        match masses {
            Some(masses) => (classes.iter().zip(masses))
                .for_each(|(&class, &mass)| sums[usize::from(class)] += f64::from(mass)),
            None => {
                for (class, sum) in (0..).zip(&mut sums[..DENSITY_CLASSES]) {
                    *sum = classes.iter().filter(|&&other| other == class).count() as f64;
                }
            }
        }
        Self { classes, shares: as_shares(sums), has_steady_shares: true }
    }

    /// Where the pool holds all points, a fill has fewer to choose from, finds shallower voids, and
    /// would pick too few. The weights would show any such shift, so each `probability_class` of a
    /// point's index gets its due too.
    pub fn with_importance(
        mut classes: Vec<u8>,
        masses: &[f32],
        probability_class: impl Fn(usize) -> usize + Sync,
    ) -> Self {
        classes.par_iter_mut().enumerate().with_min_len(1 << 14).for_each(|(index, class)| {
            let by_density = usize::from(*class) / JOINED_DENSITY_CLASSES;
            *class = (by_density * PROBABILITY_CLASSES + probability_class(index)) as u8;
        });
        Self { has_steady_shares: false, ..Self::new(classes, Some(masses)) }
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
            let merged = match self.has_steady_shares {
                true => self.merge::<DENSITY_CLASSES>(samples, &picks, are_all, wanted),
                false => self.merge::<CLASSES>(samples, &picks, are_all, wanted),
            };
            if let Some(chosen) = merged {
                return Ok(chosen);
            }
            surplus = 3 * (picks.len() - wanted);
        }
    }

    /// The first `wanted` of the picks in the order of the quotas. Returns `None` if a later pick
    /// might come before one of these, unless the picks `are_all`. No class is `USED` or above.
    fn merge<const USED: usize>(
        &self,
        samples: &[u32],
        picks: &[u32],
        are_all: bool,
        wanted: usize,
    ) -> Option<Vec<u32>> {
        let mut counts = [0u32; CLASSES];
        self.classes_of(samples).into_iter().for_each(|class| counts[usize::from(class)] += 1);
        let mut shares = self.shares;
        let mut counted = samples.len() as u32;
        if !self.has_steady_shares {
            // Each class gets what it lacks at the level's end, at an even rate.
            let end = (samples.len() + wanted) as f64;
            let lack = |class: usize| (end * shares[class] - f64::from(counts[class])).max(0.0);
            shares = as_shares(std::array::from_fn(lack));
            (counts, counted) = ([0; CLASSES], 0);
        }
        let pick_classes = self.classes_of(picks);
        // Each class's picks, as positions in `picks`.
        let mut queues: [Vec<u32>; USED] = std::array::from_fn(|_| Vec::new());
        for (position, &class) in (0..).zip(&pick_classes) {
            queues[usize::from(class)].push(position);
        }
        let mut queues = queues.map(Vec::into_iter);
        let mut heads: [u32; USED] =
            std::array::from_fn(|class| queues[class].next().unwrap_or(u32::MAX));
        // A class is not ahead of its due once all classes together have more samples than this.
        let samples_per_own = shares.map(f64::recip);
        let due_after = |class: usize, count: u32| match shares[class] {
            0.0 => u32::MAX,
            _ => (f64::from(count) * samples_per_own[class]) as u32,
        };
        let mut dues: [u32; USED] = std::array::from_fn(|class| due_after(class, counts[class]));

        let mut chosen = Vec::with_capacity(wanted);
        for total in (counted + 1..).take(wanted.min(picks.len())) {
            let head_if_due = |class| heads[class] | u32::from(dues[class] >= total).wrapping_neg();
            let mut position = (0..USED).map(head_if_due).fold(u32::MAX, u32::min);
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

fn as_shares(sums: [f64; CLASSES]) -> [f64; CLASSES] {
    let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    sums.map(|sum| sum / total)
}
