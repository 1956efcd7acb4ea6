//! The two simple methods that the paper compares with. Each gives every point a quantile from 0 to
//! 1, and the points are ranked by their quantiles and their importance.

use rayon::prelude::*;

use super::context::RankContext;
use super::importance::{PointImportance, PriorityItem, sort_by_priority};
use super::rng::CounterRng;
use super::slots::RankSlots;

/// Below this many points a subtree is one thread's work.
const MIN_PARALLEL_POINTS: usize = 1 << 12;

pub(super) fn random(
    context: RankContext,
    importance: Option<&PointImportance>,
    slots: &mut RankSlots,
) {
    // The random numbers are read by row, so that the order does not depend on the positions.
    let rng = context.rng.named_stream("random");
    let rows = context.curve.rows();
    let quantile = |curve_index: usize| {
        let bits = rng.bits(rows[curve_index] as usize) >> 12;
        ((bits as f64 + 0.5) / (1u64 << 52) as f64, curve_index as u32)
    };
    assign_ranks((0..rows.len()).into_par_iter().map(quantile), importance, slots);
}

/// A kd-tree is split at medians. The first 2ᵏ ranks go to one random point of each node at depth
/// k.
pub(super) fn stratified(
    context: RankContext,
    importance: Option<&PointImportance>,
    slots: &mut RankSlots,
) {
    let cloud = context.curve.cloud(&slots.free_points());
    let leaf = |index| KdLeaf { point: cloud.point(index), curve_index: index as u32, path: 0 };
    let mut leaves: Vec<KdLeaf> = (0..cloud.len()).into_par_iter().map(leaf).collect();
    split(&mut leaves, 0, 0, context.rng.named_stream("stratified"));
    let paths = leaves.len().next_power_of_two() as f64;
    assign_ranks(
        leaves.par_iter().map(|leaf| ((f64::from(leaf.path) + 0.5) / paths, leaf.curve_index)),
        importance,
        slots,
    );
}

struct KdLeaf {
    point: [f32; 3],
    curve_index: u32,
    /// A bit for each split above the leaf, the root's lowest. A random bit decides which side gets
    /// the 1.
    path: u32,
}

/// Splits a node at the median of its longest axis, and so on down to single points, whose paths it
/// sets.
fn split(leaves: &mut [KdLeaf], depth: u32, path: u32, rng: CounterRng) {
    if leaves.len() <= 1 {
        if let [leaf] = leaves {
            leaf.path = path;
        }
        return;
    }
    let side = |axis: usize| {
        let values = leaves.iter().map(|leaf| leaf.point[axis]);
        let (min, max) =
            values.fold((f32::MAX, f32::MIN), |(min, max), v| (min.min(v), max.max(v)));
        (axis, max - min)
    };
    let axis = (0..3).map(side).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(axis, _)| axis);
    let coins = rng.bits((1 << depth) | path as usize);
    let len = leaves.len();
    let middle = (leaves.len() + (coins >> 1 & 1) as usize) / 2;
    leaves.select_nth_unstable_by(middle, |a, b| {
        a.point[axis].total_cmp(&b.point[axis]).then(a.curve_index.cmp(&b.curve_index))
    });
    let (low, high) = leaves.split_at_mut(middle);
    let descend = |leaves, side: u32| {
        split(leaves, depth + 1, path | (side ^ (coins as u32 & 1)) << depth, rng)
    };
    if len < MIN_PARALLEL_POINTS {
        descend(low, 0);
        descend(high, 1);
    } else {
        rayon::join(|| descend(low, 0), || descend(high, 1));
    }
}

/// Trajectories keep their ranks, without swaps. The other ranks go by the quantiles, each of which
/// comes with its curve index.
fn assign_ranks(
    quantiles: impl ParallelIterator<Item = (f64, u32)>,
    importance: Option<&PointImportance>,
    slots: &mut RankSlots,
) {
    let item = |(quantile, index)| PriorityItem::from_start(quantile, importance, index);
    let order = sort_by_priority(quantiles.map(item));
    let ranks = slots.open(slots.count);
    slots.assign(ranks, order);
}
