//! The end of a tile's ranking: the last half, and its part of the error curve.

use rayon::prelude::*;

use super::schedule::TileSchedule;
use super::tile::{RankingTile, TilePick};
use crate::model::{ErrorEntry, Progress, Result};
use crate::rank::context::RankContext;
use crate::rank::cpu::CpuEngine;
use crate::rank::error::{ErrorCurvePlan, ErrorCut, ImportanceWeighting, StandIn};
use crate::rank::progressive::LastHalf;
use crate::rank::values::ScaledField;
use crate::spatial::{HilbertCurve, SortedCloud};

impl RankingTile<'_> {
    /// The picks after the last fine level. Trajectories keep their previous ranks.
    pub fn last_half(&self) -> Vec<TilePick> {
        let schedule = self.schedule;
        let ranks = schedule.end(1)..schedule.len;
        let free =
            (0..self.points.len() as u32).filter(|&curve_index| !self.taken[curve_index as usize]);
        let (trajectories, free): (Vec<u32>, Vec<u32>) = free
            .partition(|&curve_index| self.previous_rank(curve_index as usize, &ranks).is_some());
        let mut picks: Vec<TilePick> = trajectories
            .into_iter()
            .map(|curve_index| TilePick::fixed(curve_index, self.claims[curve_index as usize]))
            .collect();
        let last_half = LastHalf::new(&free, self.rng());
        let importance = |curve_index: u32| self.importance(curve_index as usize);
        let estimates = last_half.estimated_ranks(schedule.plan(), schedule.len, importance);
        picks.par_extend(
            estimates.map(|(curve_index, rank)| TilePick::estimated(curve_index, rank)),
        );
        picks
    }

    /// The mean errors around the tile's share of the kernel centres, measured among the tile's own
    /// points. `rows` has the row of each curve index.
    pub fn errors(
        self,
        rows: Vec<u32>,
        picks: &[TilePick],
        fields: &[ScaledField],
        row_weights: Option<&[f32]>,
        progress: &Progress,
    ) -> Result<Vec<ErrorEntry>> {
        let schedule = self.schedule;
        let plan = ErrorCurvePlan::new(schedule.len, schedule.min_count, schedule.count);
        let first_prefix = plan
            .first_prefixes(rows.len(), picks.iter().map(|pick| (pick.place, pick.rank as usize)));
        let by_row = self.importance_by_row(&rows);
        let scales = schedule.importance_scale();
        let weighting = by_row.as_deref().map(|importance| ImportanceWeighting {
            importance,
            scales: &scales,
            source_points: schedule.len as u64,
        });
        let rng = self.rng();
        let points = self.points;
        let curve = HilbertCurve::presorted(
            SortedCloud::new(points.len(), |curve_index| points[curve_index]),
            rows,
            schedule.layout.frame,
        );
        drop(points);
        plan.measure(
            RankContext { curve: &curve, engine: &CpuEngine::new(), rng, progress },
            &first_prefix,
            fields,
            weighting,
            row_weights,
        )
    }

    /// Each row's importance, unless it is uniform. `rows` has the row of each curve index.
    pub fn importance_by_row(&self, rows: &[u32]) -> Option<Vec<f32>> {
        self.schedule.scales.as_ref()?;
        let mut by_row = vec![0.0; rows.len()];
        for (&row, &importance) in rows.iter().zip(&self.importance) {
            by_row[row as usize] = importance;
        }
        Some(by_row)
    }
}

impl TileSchedule {
    /// Adds the errors of a tile to the step's curve, weighted by the tile's `share` of the step.
    /// `errors` is what [`RankingTile::errors`] returned, and `curve` starts empty.
    pub fn add_tile_errors(curve: &mut Vec<ErrorEntry>, share: f64, errors: Vec<ErrorEntry>) {
        // All tiles have entries for the same counts and fields.
        for (prefix, entry) in errors.into_iter().enumerate() {
            let weighted = entry.fields.into_iter().map(|(field, error)| (field, share * error));
            let Some(sum) = curve.get_mut(prefix) else {
                curve.push(ErrorEntry::new(entry.count, weighted));
                continue;
            };
            for (sum_of_field, (_, error)) in sum.fields.values_mut().zip(weighted) {
                *sum_of_field += error;
            }
            sum.error = sum.fields.values().copied().fold(0.0, f64::max);
        }
    }

    /// Cuts the step where its error curve meets `max_error`.
    pub fn cut_at_error(
        &self,
        mut curve: Vec<ErrorEntry>,
        stand_in: Option<StandIn>,
        max_error: Option<f64>,
    ) -> ErrorCut {
        if let Some(stand_in) = stand_in {
            stand_in.add_own_error(&mut curve);
        }
        ErrorCut::new(curve, max_error, self.min_count, self.count)
    }
}
