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

/// One tile's part of the error curve.
pub(crate) struct TileErrors<'a> {
    /// How many points the tile has, or stands for.
    pub weight: f64,
    /// What [`RankingTile::errors`] returned.
    pub errors: &'a [ErrorEntry],
}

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
        let plan = ErrorCurvePlan::new(schedule.len, schedule.count);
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
    /// Joins the tiles' errors into the step's error curve, weighted by the tiles' sizes, and cuts
    /// the step where the curve meets `max_error`.
    pub fn cut_at_error(
        &self,
        tiles: &[TileErrors],
        stand_in: Option<StandIn>,
        max_error: Option<f64>,
    ) -> ErrorCut {
        let tiles = || tiles.iter().filter(|tile| tile.weight > 0.0);
        let total: f64 = tiles().map(|tile| tile.weight).sum();
        let mean = |prefix: usize, field: &String| {
            tiles().map(|tile| tile.weight / total * tile.errors[prefix].fields[field]).sum()
        };
        // All tiles have entries for the same counts and fields.
        let entries = tiles().next().map(|tile| tile.errors).unwrap_or_default();
        let mut curve = Vec::with_capacity(entries.len());
        for (prefix, entry) in entries.iter().enumerate() {
            let errors = entry.fields.keys().map(|field| (field.clone(), mean(prefix, field)));
            curve.push(ErrorEntry::new(entry.count, errors));
        }
        if let Some(stand_in) = stand_in {
            stand_in.add_own_error(&mut curve);
        }
        ErrorCut::new(curve, max_error, self.count)
    }
}
