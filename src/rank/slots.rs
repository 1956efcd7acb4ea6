//! The order as it grows, and the ranks that trajectories keep from the step before.

#[cfg(test)]
mod tests;

use std::ops::Range;

use super::index_filter::indices_where;

/// Stands for the point of a rank that no point has.
pub(crate) const VACANT: u32 = u32::MAX;

/// The ranks that trajectories had in the step before.
pub(crate) struct PreviousRanks {
    /// For each rank of the step before, the trajectory's row in this step, or `VACANT` if the
    /// trajectory has ended.
    pub rows: Vec<u32>,
    /// The fraction of the ranks that may pass to other trajectories in each step.
    pub swaps: f64,
    /// This step's index, from 1.
    pub step: usize,
}

/// A slot for each rank. Slots are opened in ascending order, and filled with curve indices.
pub(super) struct RankSlots {
    /// The curve index, or `VACANT`, of each rank that has been opened.
    pub order: Vec<u32>,
    /// How many ranks there are to give.
    pub count: usize,
    /// For each curve index, whether the point has a rank that is not released.
    taken: Vec<bool>,
    /// Curve indices from this number on are a tile's margin, and get no rank here.
    own_points: usize,
    /// Whether [`Self::release`] has been called since the last [`Self::assign`].
    has_released: bool,
    /// The previous ranks, with curve indices in place of rows.
    previous: Option<PreviousRanks>,
}

impl RankSlots {
    /// Slots for a whole step. `rows` has the row of each curve index.
    pub fn new(rows: &[u32], count: usize, previous: Option<&PreviousRanks>) -> Self {
        let previous = previous.map(|previous| {
            let mut index_of_row = vec![VACANT; rows.len()];
            for (curve_index, &row) in rows.iter().enumerate() {
                index_of_row[row as usize] = curve_index as u32;
            }
            let curve_index =
                |&row: &u32| index_of_row.get(row as usize).copied().unwrap_or(VACANT);
            PreviousRanks {
                rows: previous.rows.iter().take(count).map(curve_index).collect(),
                ..*previous
            }
        });
        Self {
            order: Vec::with_capacity(count),
            count,
            taken: vec![false; rows.len()],
            own_points: rows.len(),
            has_released: false,
            previous,
        }
    }

    /// Slots for one level of a tile, whose margin's points follow its own points. The samples
    /// have the first ranks. `previous` lists curve indices, for the ranks after the samples'.
    pub fn of_tile(
        own_points: usize,
        margin_points: usize,
        samples: &[u32],
        mut previous: PreviousRanks,
        count: usize,
    ) -> Self {
        let mut taken = vec![false; own_points + margin_points];
        for &curve_index in samples {
            taken[curve_index as usize] = true;
        }
        previous.rows = [samples, &previous.rows].concat();
        Self {
            order: samples.to_vec(),
            count,
            taken,
            own_points,
            has_released: false,
            previous: Some(previous),
        }
    }

    /// How many picks it takes for `wanted` of them to be the tile's own points. The margin is
    /// expected to get its share of the picks, and a little more.
    pub fn picks_with_margin(&self, wanted: usize) -> usize {
        let margin_points = self.taken.len() - self.own_points;
        if margin_points == 0 || wanted == 0 {
            wanted
        } else {
            wanted + wanted * margin_points * 5 / (4 * self.own_points) + 64
        }
    }

    pub fn is_full(&self) -> bool {
        self.order.len() >= self.count
    }

    pub fn has_previous_ranks(&self) -> bool {
        self.previous.is_some()
    }

    #[inline(always)]
    pub fn is_taken(&self, curve_index: u32) -> bool {
        self.taken[curve_index as usize]
    }

    /// The curve indices that are not taken, ascending.
    pub fn free_points(&self) -> Vec<u32> {
        indices_where(self.taken.len(), |curve_index| !self.taken[curve_index])
    }

    /// Opens the next ranks, up to `end` or the count. Each goes back to the trajectory that had
    /// it in the step before, unless that trajectory has been given a lower rank.
    pub fn open(&mut self, end: usize) -> Range<usize> {
        let ranks = self.order.len()..end.min(self.count);
        self.order.resize(ranks.end, VACANT);
        let returning =
            self.previous.as_ref().and_then(|previous| previous.rows.get(ranks.start..));
        for (slot, &point) in
            self.order[ranks.clone()].iter_mut().zip(returning.unwrap_or_default())
        {
            if point != VACANT && try_take(&mut self.taken, point) {
                *slot = point;
            }
        }
        ranks
    }

    /// The curve indices of the points that have these ranks.
    pub fn points_at(&self, ranks: Range<usize>) -> impl Iterator<Item = u32> {
        self.order[ranks].iter().copied().filter(|&curve_index| curve_index != VACANT)
    }

    pub fn vacancies(&self, ranks: Range<usize>) -> usize {
        ranks.len() - self.points_at(ranks).count()
    }

    /// How many of `rank_count` ranks may pass to other trajectories in this step. The fraction
    /// of a swap that a step cannot use is carried to the next step.
    pub fn allowed_swaps(&self, rank_count: usize) -> usize {
        let Some(previous) = &self.previous else { return 0 };
        let total_until = |step: usize| (previous.swaps * rank_count as f64 * step as f64) as usize;
        total_until(previous.step) - total_until(previous.step.saturating_sub(1))
    }

    /// Makes ranked points compete for their ranks in the next call of [`Self::assign`].
    pub fn release(&mut self, curve_indices: impl Iterator<Item = u32>) {
        self.has_released = true;
        for curve_index in curve_indices {
            self.taken[curve_index as usize] = false;
        }
    }

    /// Gives the vacant and the released ranks among `ranks` to the first candidates that are not
    /// taken. A released point among these winners keeps its rank, and the other winners fill the
    /// remaining ranks from the lowest.
    pub fn assign(&mut self, ranks: Range<usize>, candidates: impl IntoIterator<Item = u32>) {
        let Self { order, taken, own_points, has_released, .. } = self;
        let slots = &mut order[ranks];
        let mut candidates =
            candidates.into_iter().filter(|&curve_index| (curve_index as usize) < *own_points);
        if !std::mem::take(has_released) {
            for slot in slots.iter_mut().filter(|slot| **slot == VACANT) {
                *slot =
                    candidates.find(|&curve_index| try_take(taken, curve_index)).unwrap_or(VACANT);
            }
            return;
        }
        let open: Vec<usize> =
            (0..slots.len()).filter(|&slot| !is_ranked(taken, slots[slot])).collect();
        let mut winners: Vec<u32> = candidates
            .filter(|&curve_index| try_take(taken, curve_index))
            .take(open.len())
            .collect();
        let mut staying: Vec<u32> =
            open.iter().map(|&slot| slots[slot]).filter(|&point| is_ranked(taken, point)).collect();
        staying.sort_unstable();
        winners.retain(|curve_index| staying.binary_search(curve_index).is_err());
        let mut newcomers = winners.into_iter();
        for slot in open {
            if !is_ranked(taken, slots[slot]) {
                slots[slot] = newcomers.next().unwrap_or(VACANT);
            }
        }
    }
}

/// Marks a point as taken. Returns whether the point was free.
#[inline(always)]
fn try_take(taken: &mut [bool], curve_index: u32) -> bool {
    !std::mem::replace(&mut taken[curve_index as usize], true)
}

/// Whether a slot's content is a point that is not released.
#[inline(always)]
fn is_ranked(taken: &[bool], point: u32) -> bool {
    point != VACANT && taken[point as usize]
}
