//! Void-and-cluster sampling, level by level, so that every prefix is evenly spread.
//!
//! The count of samples doubles from level to level. Each level works on a pool, a stratified
//! subset a few times its size, and gives each point a radius that fits that count.

mod inclusion;
mod last_half;
mod level;
mod plan;
mod pool;

use super::balance::BalanceKeys;
use super::context::{RankContext, StopCheck};
use super::importance::PointImportance;
use super::slots::RankSlots;
use crate::model::Result;
pub(super) use last_half::LastHalf;
pub(super) use level::{LevelLabels, LevelRanker};
pub(super) use plan::{LevelPlan, LevelSpec};
pub(super) use pool::{CandidatePool, PoolValues};

/// Fills the slots, and asks `stop` after each level whether to go on.
pub(super) fn rank(
    context: RankContext,
    importance: Option<&PointImportance>,
    balance: Option<&BalanceKeys>,
    slots: &mut RankSlots,
    stop: StopCheck,
) -> Result<()> {
    let mut points = CandidatePool::all(context.curve.len());
    if let Some(importance) = importance {
        let mut positive = slots.free_points();
        positive.retain(|&curve_index| importance.at(curve_index) > 0.0);
        if rank_points(
            context,
            CandidatePool::of(positive),
            Some(importance),
            balance,
            slots,
            stop,
        )? {
            return Ok(());
        }
        // Points of no importance come last, and are spread among themselves.
        points = CandidatePool::of(slots.free_points());
    }
    rank_points(context, points, None, balance, slots, stop)?;
    Ok(())
}

/// Gives the next ranks to these points. Returns whether the ranking has come to its end.
fn rank_points(
    context: RankContext,
    points: CandidatePool,
    importance: Option<&PointImportance>,
    balance: Option<&BalanceKeys>,
    slots: &mut RankSlots,
    stop: StopCheck,
) -> Result<bool> {
    let first_rank = slots.order.len();
    let len = points.len();
    let wanted = slots.count - first_rank;
    let rng = context.rng.numbered_stream(first_rank);
    let plan =
        LevelPlan::whole(len, importance.map(PointImportance::scales)).balancing(balance.is_some());
    let values =
        PoolValues { importance: importance.map(PointImportance::by_curve_index), balance };
    let specs = plan.specs(points, values, wanted, rng);
    let progress_share = len.min(wanted) as f64 / slots.count.max(1) as f64;
    let total_cost: usize = specs.iter().map(|spec| spec.pool.len()).sum();
    for spec in specs {
        let rng = rng.numbered_stream(spec.end);
        let labels = balance.map(LevelLabels::FromKeys);
        LevelRanker { context, spec: &spec, first_rank, importance, labels, rng }.rank(slots)?;
        context.progress.advance(progress_share * spec.pool.len() as f64 / total_cost as f64)?;
        if stop(&slots.order)? {
            return Ok(true);
        }
    }
    if !slots.is_full() {
        let ranks = slots.open(first_rank + len);
        let order = LastHalf::new(&slots.free_points(), rng)
            .into_order(importance, ranks.start - first_rank);
        slots.assign(ranks, order);
    }
    Ok(stop(&slots.order)? || slots.is_full())
}
