//! The order of the tasks on a step's tiles, and what is worked out between their phases.

use serde::de::DeserializeOwned;

use super::coverage::weigh_patches;
use super::gap::{StepCover, hand_out_samples};
use super::task::{TileBatches, TilePhase, TilePlan, TileResult, TileTask};
use crate::model::{ErrorEntry, Importance, Progress, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchGroup, ScratchKey};
use crate::rank::tiles::{ImportanceScales, PatchCounts, TileSchedule, TileStats};

/// Runs all tasks of a phase, and returns when they are done.
pub(super) type RunPhase<'a> = &'a mut dyn FnMut(TilePhase) -> Result<()>;

/// The shares of a step's progress, by the phases' usual cost. Splitting the rows takes the rest.
const SORT_SHARE: f64 = 0.1;
const CANDIDATES_SHARE: f64 = 0.02;
const FINE_LEVELS_SHARE: f64 = 0.65;
const FINISH_SHARE: f64 = 0.15;

pub(super) struct PhaseRunner<'a, 'run> {
    pub plan: &'a mut TilePlan,
    pub scratch: &'a dyn ScratchFiles,
    pub run_phase: RunPhase<'run>,
    pub progress: &'a Progress,
}

/// What is known of a step when all its tiles are finished.
pub(super) struct RankedTiles {
    pub error_curve: Vec<ErrorEntry>,
    pub batches: Vec<TileBatches>,
    /// With `max_gap`, what the samples cover.
    pub cover: Option<StepCover>,
}

impl PhaseRunner<'_, '_> {
    pub fn run_all(mut self) -> Result<RankedTiles> {
        self.run_on_each_tile(SORT_SHARE, |tile| TileTask::Sort { tile })?;
        self.scratch.remove_group(ScratchGroup::RowClaims)?;
        if self.plan.settings.importance == Importance::Coverage {
            self.weigh_coverage()?;
        }
        if self.plan.settings.importance != Importance::Uniform {
            let histograms =
                self.read_each_tile(|tile| ScratchKey::ImportanceHistogram { tile })?;
            self.plan.schedule.scales = Some(ImportanceScales::new(histograms));
        }

        self.run_on_each_tile(CANDIDATES_SHARE, |tile| TileTask::ListCoarseCandidates { tile })?;
        self.run(0.0, vec![TileTask::RankCoarseLevels])?;
        let mut ranked = self.scratch.read_json(ScratchKey::CoarseRankCount)?;

        // The last two levels work on all points, and each level before on half as many.
        let cost = |level: u32| 0.5f64.powi(level.max(2) as i32);
        let levels: Vec<u32> = self.plan.schedule.fine_levels().collect();
        let total_cost: f64 = levels.iter().copied().map(cost).sum();
        let mut cover = None;
        for level in levels {
            // Errors are known only at the end, so a gap alone can end the ranking early.
            if self.plan.settings.max_error.is_none() {
                cover =
                    self.apply_gap(level, ranked, false)?.filter(|cover| cover.prefix.is_some());
                if cover.is_some() {
                    break;
                }
            }
            self.rank_fine_level(level, FINE_LEVELS_SHARE * cost(level) / total_cost)?;
            ranked = self.plan.schedule.end(level);
        }

        if cover.is_none() {
            let count = self.plan.schedule.count;
            cover = self.apply_gap(0, count, ranked < count)?;
        }

        let needs_last_half = ranked < self.plan.schedule.count;
        self.run_on_each_tile(FINISH_SHARE, |tile| TileTask::Finish { tile, needs_last_half })?;
        use ScratchGroup::{CurveLists, ExchangedPoints, Picks, TileRows};
        for group in [TileRows, CurveLists, ExchangedPoints, Picks] {
            self.scratch.remove_group(group)?;
        }
        // Each result is read twice, so that only one tile's errors are in memory at a time.
        let read = |tile| self.scratch.read_json::<TileResult>(ScratchKey::TileResult { tile });
        let without_errors = |tile| Ok(TileResult { errors: Vec::new(), ..read(tile)? });
        let tiles = 0..self.plan.schedule.layout.tiles();
        let results = tiles.map(without_errors).collect::<Result<Vec<_>>>()?;
        let total_weight: f64 = results.iter().map(|result| result.weight).sum();
        let mut curve = Vec::new();
        for (tile, result) in results.iter().enumerate().filter(|(_, result)| result.weight > 0.0) {
            TileSchedule::add_tile_errors(
                &mut curve,
                result.weight / total_weight,
                read(tile)?.errors,
            );
        }
        let batches = results.iter().map(|result| result.batches).collect();
        Ok(RankedTiles { error_curve: curve, batches, cover })
    }

    fn weigh_coverage(&mut self) -> Result<()> {
        let counts =
            PatchCounts::sum(self.read_each_tile(|tile| ScratchKey::PatchCounts { tile })?);
        let reach = counts.reach(self.plan.schedule.len);
        self.run_on_each_tile(0.0, |tile| TileTask::ListPatches { tile, reach })?;
        weigh_patches(self.scratch, self.plan.schedule.layout.tiles(), reach, self.progress)?;
        self.run_on_each_tile(0.0, |tile| TileTask::SpreadImportance { tile })?;
        self.scratch.remove_group(ScratchGroup::Patches)
    }

    /// With `max_gap`, measures what the first `count` of the picks before a level cover, and puts
    /// into the schedule what that means for the step's length.
    fn apply_gap(
        &mut self,
        level: u32,
        count: usize,
        needs_last_half: bool,
    ) -> Result<Option<StepCover>> {
        let Some(gap) = self.plan.settings.max_gap else { return Ok(None) };
        self.scratch.remove_group(ScratchGroup::GapSamples)?;
        self.run_on_each_tile(0.0, |tile| TileTask::ListSamples { tile, level, needs_last_half })?;
        let parts = hand_out_samples(self.plan, self.scratch, level, count, gap, self.progress)?;
        self.run_on_each_tile(0.0, |tile| TileTask::Cover { tile, level, parts, gap })?;
        let schedule = &mut self.plan.schedule;
        let cover = StepCover::read(self.scratch, schedule, level, count)?;
        match self.plan.settings.max_error {
            Some(_) => schedule.min_count = cover.prefix.unwrap_or(schedule.count),
            None => schedule.count = cover.prefix.unwrap_or(schedule.count),
        }
        Ok(Some(cover))
    }

    fn rank_fine_level(&mut self, level: u32, progress_share: f64) -> Result<()> {
        self.scratch.remove_group(ScratchGroup::ExchangedPoints)?;
        self.run_on_each_tile(0.0, |tile| TileTask::ShareBorder { tile, level })?;
        let stats: Vec<TileStats> =
            self.read_each_tile(|tile| ScratchKey::TileStats { tile, level })?;
        let schedule = &self.plan.schedule;
        let tasks = schedule.quotas(level, &stats).into_iter().enumerate().map(|(tile, quota)| {
            let neighbours = schedule.neighbours(tile, &stats);
            TileTask::RankFineLevel { tile, level, quota, neighbours }
        });
        self.run(progress_share, tasks.collect())
    }

    fn run_on_each_tile(
        &mut self,
        progress_share: f64,
        task_for: impl Fn(usize) -> TileTask,
    ) -> Result<()> {
        self.run(progress_share, (0..self.plan.schedule.layout.tiles()).map(task_for).collect())
    }

    fn run(&mut self, progress_share: f64, tasks: Vec<TileTask>) -> Result<()> {
        (self.run_phase)(TilePhase {
            plan: self.plan,
            scratch: self.scratch,
            tasks,
            progress_share,
        })
    }

    fn read_each_tile<T: DeserializeOwned>(
        &self,
        key_of: impl Fn(usize) -> ScratchKey,
    ) -> Result<Vec<T>> {
        let tiles = 0..self.plan.schedule.layout.tiles();
        tiles.map(|tile| self.scratch.read_json(key_of(tile))).collect()
    }
}
