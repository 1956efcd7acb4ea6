//! Exchanges the tightest cluster for the largest void, one pair at a time.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use crate::model::{Progress, Result};
use crate::rank::density_field::DensityField;
use crate::rank::kernel::{BlockKernels, PointKernel};
use crate::rank::neighbours::NeighbourSearch;
use crate::rank::slots::RankSlots;
use crate::spatial::{LANES, SortedCloud};

/// Stops after `max_exchanges` exchanges, or when the removed sample leaves the largest void. The
/// new sample gets the removed sample's rank. The density field must hold all points, and no open
/// rank may be vacant.
pub(super) fn exchange(
    density_field: &mut DensityField,
    slots: &mut RankSlots,
    barred: &[u32],
    max_exchanges: usize,
    progress: &Progress,
) -> Result<()> {
    if max_exchanges == 0 {
        return Ok(());
    }
    let mut ranks: HashMap<u32, usize> = slots.order.iter().copied().zip(0..).collect();
    let mut state = ExchangeState::new(density_field, &slots.order, barred)?;
    for _ in 0..max_exchanges {
        progress.check()?;
        let Some(cluster) = state.clusters.least() else { break };
        state.set(cluster, PointState::Free);
        state.lose_ties(cluster);
        let void = state.voids.least().unwrap_or(cluster);
        state.set(void, PointState::Sample);
        if void == cluster {
            break;
        }
        let Some(rank) = ranks.remove(&cluster) else { break };
        ranks.insert(void, rank);
        slots.release([cluster].into_iter());
        slots.assign(rank..rank + 1, [void]);
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum PointState {
    Free,
    Sample,
    Barred,
}

/// The scores of all points, with the lowest free point and the highest sample at hand.
struct ExchangeState<'a> {
    cloud: Arc<SortedCloud>,
    kernels: Cow<'a, [BlockKernels]>,
    noise: i64,
    /// The squared radius that all points have, except for those of radius 0.
    radius_squared: f32,
    scores: Vec<i64>,
    states: Vec<PointState>,
    /// The free point of lowest score in each block.
    voids: TournamentTree,
    /// The sample of highest score in each block, keyed by the negated score.
    clusters: TournamentTree,
    neighbours: NeighbourSearch,
}

impl<'a> ExchangeState<'a> {
    fn new(density_field: &'a mut DensityField, samples: &[u32], barred: &[u32]) -> Result<Self> {
        let mut samples = samples.to_vec();
        samples.sort_unstable();
        let mut states = vec![PointState::Free; density_field.points.len()];
        barred.iter().for_each(|&index| states[index as usize] = PointState::Barred);
        samples.iter().for_each(|&index| states[index as usize] = PointState::Sample);
        let scores = density_field.scores(&samples)?.into_iter().map(i64::from).collect();
        let kernels = density_field.kernels()?;
        let blocks = density_field.points.block_count();
        let mut state = Self {
            cloud: density_field.points.to_cloud(),
            radius_squared: kernels
                .iter()
                .flat_map(|kernels| kernels.radius_squared)
                .fold(0.0, f32::max),
            kernels,
            noise: density_field.offsets.noise.into(),
            scores,
            states,
            voids: TournamentTree::new(blocks),
            clusters: TournamentTree::new(blocks),
            neighbours: NeighbourSearch::default(),
        };
        (0..blocks).for_each(|block| state.refresh(block));
        Ok(state)
    }

    /// Adds or removes a sample.
    fn set(&mut self, point: u32, point_state: PointState) {
        let cloud = &*self.cloud;
        let kernels = &self.kernels;
        let point = point as usize;
        self.states[point] = point_state;
        let sign = if point_state == PointState::Sample { 1 } else { -1 };
        let mut blocks = vec![point / LANES];
        // A point among many duplicates has a radius of 0, and is spared the search through them.
        let radius_squared =
            self.radius_squared.min(PointKernel::at(kernels, point).radius_squared);
        for (index, distance_squared) in
            self.neighbours.within(cloud, cloud.point(point), radius_squared)
        {
            self.scores[index] +=
                sign * i64::from(PointKernel::at(kernels, index).contribution(distance_squared));
            if blocks.last() != Some(&(index / LANES)) {
                blocks.push(index / LANES);
            }
        }
        blocks.into_iter().for_each(|block| self.refresh(block));
    }

    /// Puts a point that has no sample within its radius behind the other such points. They are all
    /// equally large voids, and the exchange should not end for a tie.
    fn lose_ties(&mut self, point: u32) {
        self.scores[point as usize] = self.scores[point as usize].max(self.noise);
        self.refresh(point as usize / LANES);
    }

    /// Enters a block's largest void and tightest cluster into the two trees.
    fn refresh(&mut self, block: usize) {
        let best = |point_state: PointState, sign: i64| {
            let points = block * LANES..self.states.len().min((block + 1) * LANES);
            let points = points.filter(|&index| self.states[index] == point_state);
            points
                .map(|index| TournamentEntry {
                    key: sign * self.scores[index],
                    point: index as u32,
                })
                .min()
                .unwrap_or(NO_ENTRY)
        };
        let void = best(PointState::Free, 1);
        let cluster = best(PointState::Sample, -1);
        self.voids.set(block, void);
        self.clusters.set(block, cluster);
    }
}

/// Entries compare by their keys, and then by their points.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TournamentEntry {
    key: i64,
    point: u32,
}

const NO_ENTRY: TournamentEntry = TournamentEntry { key: i64::MAX, point: u32::MAX };

/// A binary tree in which each node holds the least entry below it. The root is node 1.
struct TournamentTree(Vec<TournamentEntry>);

impl TournamentTree {
    fn new(leaves: usize) -> Self {
        Self(vec![NO_ENTRY; 2 * leaves])
    }

    /// The point of the least entry, if there is an entry.
    fn least(&self) -> Option<u32> {
        (self.0[1] != NO_ENTRY).then_some(self.0[1].point)
    }

    fn set(&mut self, leaf: usize, mut entry: TournamentEntry) {
        let mut node = self.0.len() / 2 + leaf;
        while node > 0 && self.0[node] != entry {
            self.0[node] = entry;
            entry = entry.min(self.0[node ^ 1]);
            node /= 2;
        }
    }
}
