//! The coarse levels, for which the tiles' pools together are ranked as if they were a step.

use bytemuck::{Pod, Zeroable};

use super::schedule::{SwapRound, TileSchedule};
use super::tile::{LevelPoint, NO_PREVIOUS_RANK, RankingTile, TilePick};
use crate::model::{Progress, Result, Settings};
use crate::rank::balance::{BalanceKeys, BalanceSource};
use crate::rank::importance::ImportanceSource;
use crate::rank::ranker::Ranker;
use crate::rank::request::RankRequest;
use crate::rank::slots::{PreviousRanks, VACANT};

/// A point of a tile's coarse pool.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct CoarseCandidate {
    /// The point's rank in the step before if the coarse levels give that rank out, or else
    /// `NO_PREVIOUS_RANK`.
    previous_rank: u64,
    point: [f32; 3],
    /// The point's importance within the pool, which the true importance has thinned already.
    importance: f32,
    tile: u32,
    curve_index: u32,
}

impl RankingTile<'_> {
    /// The tile's part of the coarse pool, with the trajectories whose previous ranks are coarse.
    pub fn coarse_candidates(&self) -> Vec<CoarseCandidate> {
        let level = self.schedule.coarse_level();
        let plan = self.schedule.plan();
        let ranks = &plan.ranks(level);
        let min_importance = (1.0 / plan.pool_scale(level)) as f32;
        let candidate = |LevelPoint { curve_index, .. }| CoarseCandidate {
            previous_rank: self
                .previous_rank(curve_index as usize, ranks)
                .unwrap_or(NO_PREVIOUS_RANK),
            point: self.points[curve_index as usize],
            importance: self.importance(curve_index as usize).max(min_importance),
            tile: self.number as u32,
            curve_index,
        };
        self.level_points(level).into_iter().map(candidate).collect()
    }

    /// The balanced values of the tile's coarse candidates.
    pub fn coarse_keys(&self, candidates: &[CoarseCandidate]) -> BalanceKeys {
        self.balance
            .select(&Vec::from_iter(candidates.iter().map(|candidate| candidate.curve_index)))
    }
}

/// Ranks the coarse levels from the candidates of all tiles. Returns each tile's picks.
pub(crate) fn rank_coarse(
    schedule: &TileSchedule,
    candidates: &[CoarseCandidate],
    balance: &BalanceKeys,
    ranker: &mut Ranker,
    progress: &Progress,
) -> Result<Vec<Vec<TilePick>>> {
    let count = schedule.end(schedule.coarse_level()).min(schedule.count);
    let points: Vec<[f32; 3]> = candidates.iter().map(|candidate| candidate.point).collect();
    let importance = schedule
        .scales
        .as_ref()
        .map(|_| Vec::from_iter(candidates.iter().map(|candidate| candidate.importance)));
    let previous = schedule.swap_round.map(|SwapRound { swaps, step }| {
        let mut rows = vec![VACANT; count];
        for (row, candidate) in (0..).zip(candidates) {
            if candidate.previous_rank < count as u64 {
                rows[candidate.previous_rank as usize] = row;
            }
        }
        PreviousRanks { rows, swaps, step }
    });
    let settings =
        Settings { seed: schedule.seed, count: Some(count as u64), ..Settings::default() };
    let request = RankRequest {
        importance: importance
            .as_deref()
            .map_or(ImportanceSource::Uniform, ImportanceSource::Given),
        balance: BalanceSource::Keys(balance),
        previous_ranks: previous.as_ref(),
        ..RankRequest::new(points[..].into(), &settings)
    };
    let mut picks = vec![Vec::new(); schedule.layout.tiles()];
    for (rank, row) in (0..).zip(ranker.rank(&request, progress)?.order) {
        let CoarseCandidate { tile, curve_index, .. } = candidates[row as usize];
        picks[tile as usize].push(TilePick::fixed(curve_index, rank));
    }
    Ok(picks)
}
