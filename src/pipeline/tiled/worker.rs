//! Does one task on a tile: loads what it needs from scratch files, and writes the result to them.

use std::sync::Arc;

use arrow_array::{Float64Array, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
use arrow_select::take::take_arrays;
use rayon::prelude::*;

use super::claims::RowClaim;
use super::task::{MergedRows, TileBatches, TilePlan, TileResult, TileTask};
use crate::model::{Importance, Progress, Result, Settings};
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::pipeline::step::{RankingFields, StepPiece};
use crate::rank::tiles::{
    CoarseCandidate, ImportanceHistogram, MarginPoint, NO_PREVIOUS_RANK, RankingTile, SortedTile,
    TilePick, rank_coarse,
};
use crate::rank::{BalanceKeys, BalanceSource, ImportanceSource, Ranker, check_order};

pub(in crate::pipeline) struct TileWorker<'a> {
    pub plan: &'a TilePlan,
    pub scratch: &'a dyn ScratchFiles,
    pub progress: &'a Progress,
}

impl TileWorker<'_> {
    pub fn run(&self, task: &TileTask, ranker: &mut Ranker) -> Result<()> {
        match *task {
            TileTask::Sort { tile } => self.sort(tile),
            TileTask::ListPatches { tile, reach } => self.list_patches(tile, reach),
            TileTask::SpreadImportance { tile } => self.spread_importance(tile),
            TileTask::ListCoarseCandidates { tile } => {
                let loaded = self.load_tile(tile, &[])?;
                let candidates = loaded.coarse_candidates();
                let keys = loaded.coarse_keys(&candidates).keys;
                self.scratch.write_list(ScratchKey::CoarseBalanceKeys { tile }, &keys)?;
                self.scratch.write_list(ScratchKey::CoarseCandidates { tile }, &candidates)
            }
            TileTask::RankCoarseLevels => self.rank_coarse_levels(ranker),
            TileTask::ShareBorder { tile, level } => {
                let loaded = self.load_tile(tile, &self.picks_before(tile, level)?)?;
                let (stats, border) = loaded.announce(level);
                self.scratch.write_list(ScratchKey::BorderPoints { tile, level }, &border)?;
                self.scratch.write_json(ScratchKey::TileStats { tile, level }, &stats)
            }
            TileTask::RankFineLevel { tile, level, quota, ref neighbours } => {
                let loaded = self.load_tile(tile, &self.picks_before(tile, level)?)?;
                let mut margin = Vec::new();
                for &neighbour in neighbours {
                    let key = ScratchKey::BorderPoints { tile: neighbour, level };
                    loaded.admit(&self.scratch.read_list::<MarginPoint>(key)?, &mut margin);
                }
                let picks = loaded.rank_fine_level(level, quota, &margin, ranker, self.progress)?;
                self.scratch.write_list(ScratchKey::Picks { tile, level }, &picks)
            }
            TileTask::ListSamples { tile, level, needs_last_half } => {
                self.list_samples(tile, level, needs_last_half)
            }
            TileTask::Cover { tile, level, parts, gap } => self.cover(tile, level, parts, gap),
            TileTask::Finish { tile, needs_last_half } => self.finish(tile, needs_last_half),
        }
    }

    /// A tile's rows, in the source's order.
    pub fn read_rows(&self, tile: usize) -> Result<StepPiece> {
        let key_of = |piece| ScratchKey::TileRows { tile, piece };
        StepPiece::from_stored(&self.scratch.read_pieces(self.plan.pieces, key_of)?)
    }

    fn ranking_fields<'a>(
        &'a self,
        rows: &'a StepPiece,
        settings: &Settings,
    ) -> Result<RankingFields<'a>> {
        RankingFields::new(rows, &self.plan.summary, settings, &self.plan.kept_fields)
    }

    /// A tile's picks from the levels before `level`. Levels count down, so 0 gives all picks.
    fn picks_before(&self, tile: usize, level: u32) -> Result<Vec<TilePick>> {
        let schedule = &self.plan.schedule;
        let levels = std::iter::once(schedule.coarse_level()).chain(schedule.fine_levels());
        let earlier = levels.filter(|&other| other > level);
        self.scratch.read_lists(earlier.map(|level| ScratchKey::Picks { tile, level }))
    }

    /// A tile, and its picks before a level: first the free ones and then the fixed, each by rank.
    pub(super) fn sorted_picks(
        &self,
        tile: usize,
        level: u32,
        needs_last_half: bool,
    ) -> Result<(Vec<TilePick>, RankingTile<'_>)> {
        let mut picks = self.picks_before(tile, level)?;
        let loaded = self.load_tile(tile, &picks)?;
        if needs_last_half {
            picks.append(&mut loaded.last_half());
        }
        // The sort is stable, and so keeps the order of a level's picks.
        picks.par_sort_by_key(|pick| (pick.is_fixed, pick.rank.to_bits()));
        Ok((picks, loaded))
    }

    fn load_tile(&self, tile: usize, picks: &[TilePick]) -> Result<RankingTile<'_>> {
        let points: Vec<[f32; 3]> = self.scratch.read_list(ScratchKey::CurvePoints { tile })?;
        let mut taken = vec![false; points.len()];
        for pick in picks {
            taken[pick.place as usize] = true;
        }
        Ok(RankingTile {
            schedule: &self.plan.schedule,
            number: tile,
            points,
            importance: self.scratch.read_list(ScratchKey::CurveImportance { tile })?,
            balance: self.read_balance_keys([ScratchKey::CurveBalanceKeys { tile }])?,
            claims: self.scratch.read_list(ScratchKey::CurveClaims { tile })?,
            taken,
        })
    }

    fn read_balance_keys(
        &self,
        lists: impl IntoIterator<Item = ScratchKey>,
    ) -> Result<BalanceKeys> {
        let components = self.plan.schedule.balanced_components;
        Ok(BalanceKeys { keys: self.scratch.read_lists(lists.into_iter())?, components })
    }

    fn sort(&self, tile: usize) -> Result<()> {
        let schedule = &self.plan.schedule;
        // Coverage is worked out later, when all tiles are sorted.
        let covers = self.plan.settings.importance == Importance::Coverage;
        // The rows are freed before the claims are read.
        let sorted = {
            let rows = self.read_rows(tile)?;
            let fields = self.ranking_fields(&rows, &self.plan.settings)?;
            let source =
                if covers { ImportanceSource::Uniform } else { fields.importance_source() };
            let converted = self.plan.summary.distances.convert(rows.points.positions());
            let positions = converted.positions();
            let balance = BalanceSource::Fields(&fields.balanced);
            let sorted = SortedTile::new(schedule, positions, source, balance, self.progress)?;
            if self.plan.settings.max_gap.is_some() {
                self.write_exact_points(tile, positions, &sorted.rows)?;
            }
            sorted
        };
        let mut claims = Vec::new();
        if schedule.swap_round.is_some() {
            let keys =
                (0..schedule.layout.tiles()).map(|group| ScratchKey::RowClaims { tile, group });
            let mut rank_by_row = vec![NO_PREVIOUS_RANK; sorted.rows.len()];
            for claim in self.scratch.read_lists::<RowClaim>(keys)? {
                rank_by_row[claim.row as usize] = claim.rank;
            }
            claims = sorted.rows.par_iter().map(|&row| rank_by_row[row as usize]).collect();
        }
        self.scratch.write_list(ScratchKey::CurveRows { tile }, &sorted.rows)?;
        self.scratch.write_list(ScratchKey::CurvePoints { tile }, &sorted.points)?;
        self.scratch.write_list(ScratchKey::CurveBalanceKeys { tile }, &sorted.balance.keys)?;
        self.scratch.write_list(ScratchKey::CurveClaims { tile }, &claims)?;
        if covers {
            return self.count_patches(tile, &sorted.points);
        }
        self.write_importance(tile, &sorted.importance)
    }

    pub(super) fn write_importance(&self, tile: usize, by_curve_index: &[f32]) -> Result<()> {
        self.scratch.write_list(ScratchKey::CurveImportance { tile }, by_curve_index)?;
        let histogram = ImportanceHistogram::of(by_curve_index);
        self.scratch.write_json(ScratchKey::ImportanceHistogram { tile }, &histogram)
    }

    fn rank_coarse_levels(&self, ranker: &mut Ranker) -> Result<()> {
        let schedule = &self.plan.schedule;
        let tiles = || 0..schedule.layout.tiles();
        let keys = tiles().map(|tile| ScratchKey::CoarseCandidates { tile });
        let candidates: Vec<CoarseCandidate> = self.scratch.read_lists(keys)?;
        let balance =
            self.read_balance_keys(tiles().map(|tile| ScratchKey::CoarseBalanceKeys { tile }))?;
        let picks_by_tile = rank_coarse(schedule, &candidates, &balance, ranker, self.progress)?;
        let level = schedule.coarse_level();
        for (tile, picks) in picks_by_tile.iter().enumerate() {
            self.scratch.write_list(ScratchKey::Picks { tile, level }, picks)?;
        }
        let ranked: usize = picks_by_tile.iter().map(Vec::len).sum();
        self.scratch.write_json(ScratchKey::CoarseRankCount, &ranked)
    }

    fn finish(&self, tile: usize, needs_last_half: bool) -> Result<()> {
        let mut rows = self.read_rows(tile)?;
        let (picks, loaded) = self.sorted_picks(tile, 0, needs_last_half)?;
        let curve_rows: Vec<u32> = self.scratch.read_list(ScratchKey::CurveRows { tile })?;
        // Tiles share no row, and the merge fails if they have too few. So this checks the step.
        let picked_rows = picks.iter().map(|pick| curve_rows[pick.place as usize]);
        check_order(picked_rows, picks.len(), rows.points.len())?;
        let weight = rows.total_weight().unwrap_or(curve_rows.len() as f64);
        let importance = loaded.importance_by_row(&curve_rows);
        let errors = {
            // The importance is known already, so only the error fields are looked up.
            let error_fields = self.plan.settings.error_fields.clone();
            let fields =
                self.ranking_fields(&rows, &Settings { error_fields, ..Settings::default() })?;
            loaded.errors(
                curve_rows.clone(),
                &picks,
                &fields.error_fields,
                rows.row_weights(),
                self.progress,
            )?
        };

        rows.points.retain_fields(|name| self.plan.kept_fields.contains(name));
        rows.set_importance(importance);
        let rows = rows.to_stored()?;
        let row_of = |curve_index: u32| curve_rows[curve_index as usize];
        let batches = self.write_ranked_rows(tile, MergedRows::Final, &rows, row_of, &picks)?;
        let result = TileResult { weight, errors, batches };
        self.scratch.write_json(ScratchKey::TileResult { tile }, &result)
    }

    /// Writes the rows of [`Self::sorted_picks`] for a merge. `row_of` takes a curve index.
    pub(super) fn write_ranked_rows(
        &self,
        tile: usize,
        merged: MergedRows,
        rows: &RecordBatch,
        row_of: impl Fn(u32) -> u32 + Sync,
        picks: &[TilePick],
    ) -> Result<TileBatches> {
        let (free, fixed) = picks.split_at(picks.partition_point(|pick| pick.is_fixed == 0));
        let write = |picks, has_fixed_ranks| {
            self.write_run(rows, &row_of, picks, |batch| merged.key(tile, has_fixed_ranks, batch))
        };
        Ok(TileBatches { free: write(free, false)?, fixed: write(fixed, true)? })
    }

    /// Writes the picks' rows in batches, with each pick's rank as a last column. Returns the
    /// number of batches.
    fn write_run(
        &self,
        rows: &RecordBatch,
        row_of: impl Fn(u32) -> u32 + Sync,
        picks: &[TilePick],
        key_of: impl Fn(usize) -> ScratchKey + Sync,
    ) -> Result<usize> {
        let rank_field = Arc::new(Field::new("rank", DataType::Float64, false));
        let schema =
            Arc::new(Schema::new([&rows.schema_ref().fields()[..], &[rank_field]].concat()));
        picks.par_chunks(self.plan.batch_rows).enumerate().try_for_each(|(batch, picks)| {
            self.progress.check()?;
            let picked = picks.iter().map(|pick| row_of(pick.place));
            let ranks = Float64Array::from_iter_values(picks.iter().map(|pick| pick.rank));
            let mut columns =
                take_arrays(rows.columns(), &UInt32Array::from_iter_values(picked), None)?;
            columns.push(Arc::new(ranks));
            self.scratch.write_rows(key_of(batch), &RecordBatch::try_new(schema.clone(), columns)?)
        })?;
        Ok(picks.len().div_ceil(self.plan.batch_rows))
    }
}
