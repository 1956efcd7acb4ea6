//! A step that is too large for the memory: it is spilled, cut into tiles, ranked tile by tile and
//! merged. [`crate::rank::tiles`] has the method; this is the order of the work, and its storage.

mod claims;
mod coverage;
mod gap;
mod intake;
mod merge;
mod phases;
mod task;
mod worker;

pub(super) use task::{TilePhase, TilePlan, TileTask};
pub(super) use worker::TileWorker;

use super::budget::MemoryBudget;
use super::scratch::{ScratchFiles, ScratchKey};
use super::step::{KeptFields, RankingFields, StepHeader, StepPiece, TrajectoryTracker};
use crate::model::{Bounds, Error, Method, Progress, Result, Settings, StepInfo};
use crate::rank::tiles::{SwapRound, TileSchedule};
use intake::StepIntake;
use merge::TileMerge;
use phases::{PhaseRunner, RankedTiles, RunPhase};
use task::MergedRows;

/// A tile with fewer points would be all margin.
const MIN_TILE_POINTS: usize = 1024;

/// How many tiles a step gets that is in memory, with points and columns of this size. With 1, it is ranked whole.
pub(super) fn tile_count(
    settings: &Settings,
    budget: MemoryBudget,
    points: usize,
    column_bytes: u64,
) -> Result<usize> {
    let fits = budget.fits(points as u64, column_bytes);
    let needed = if fits { 1 } else { budget.tiles_needed(points as u64, column_bytes) };
    choose_tile_count(settings, points, needed)
}

/// The number of tiles that the settings ask for, or else the number that the memory needs.
fn choose_tile_count(settings: &Settings, points: usize, needed: usize) -> Result<usize> {
    let tiles = match settings.tiles {
        Some(wanted) => (wanted as usize).min(points / MIN_TILE_POINTS).max(1),
        None => needed,
    };
    if tiles < needed {
        return Err(Error::Invalid(format!(
            "in this memory the step needs {needed} tiles, not {tiles}"
        )));
    }
    if tiles > 1 && settings.method != Method::Progressive {
        return Err(Error::Invalid(format!(
            "the step needs {tiles} tiles, and only the progressive method ranks in tiles; give it \
             more memory"
        )));
    }
    Ok(tiles)
}

/// A step whose rows are in scratch files. The files are removed when it is dropped.
pub(super) struct TiledStep<'a> {
    scratch: Box<dyn ScratchFiles>,
    intake: StepIntake,
    settings: &'a Settings,
    budget: MemoryBudget,
}

impl<'a> TiledStep<'a> {
    pub fn new(
        scratch: Box<dyn ScratchFiles>,
        settings: &'a Settings,
        budget: MemoryBudget,
    ) -> Self {
        Self { scratch, intake: StepIntake::default(), settings, budget }
    }

    pub fn add(&mut self, piece: &StepPiece) -> Result<()> {
        self.intake.add(&*self.scratch, piece, self.budget.piece_bytes())
    }

    pub fn tile_count(&self) -> Result<usize> {
        let points = self.intake.summary.points;
        let needed = self.budget.tiles_needed(points as u64, self.intake.column_bytes);
        choose_tile_count(self.settings, points, needed)
    }

    /// The bounds of all points, and some of them at random.
    pub fn bounds_and_sample(&mut self) -> (Bounds, Vec<[f64; 3]>) {
        (self.intake.summary.bounds.clone(), self.intake.small_sample())
    }

    /// Reads all rows back, for a step that turns out to fit in memory after all.
    pub fn into_whole(self) -> Result<StepPiece> {
        let rows = self.scratch.read_source_rows(self.intake.pieces)?;
        let skipped_points = self.intake.summary.skipped_points;
        Ok(StepPiece { skipped_points, ..StepPiece::from_stored(&rows)? })
    }

    /// Ranks the step, with `run_phase` doing the work on the tiles. Returns the step's
    /// description, and the source of its rows in rank order.
    pub fn rank(
        &mut self,
        tiles: usize,
        header: &StepHeader,
        tracker: Option<&mut TrajectoryTracker>,
        run_phase: RunPhase,
        progress: &Progress,
    ) -> Result<(StepInfo, TileMerge<'_>)> {
        tracing::info!("ranking {} points in {tiles} tiles", self.intake.summary.points);
        self.intake.summary.stand_for(header.first_source.as_deref());
        self.intake.summary.distances = header.distances.clone();
        let mut plan = self.plan(tiles, &header.kept_fields, progress)?;
        if let Some(tracker) = tracker {
            self.find_claims(&mut plan, tracker, progress)?;
        }
        let scratch = &*self.scratch;
        let RankedTiles { error_curve, batches, cover } =
            PhaseRunner { plan: &mut plan, scratch, run_phase, progress }.run_all()?;

        let TilePlan { schedule, summary, .. } = plan;
        let cut = schedule.cut_at_error(error_curve, summary.stand_in(), self.settings.max_error);
        let count = cut.kept_points;
        let within_gap = cover.map(|cover| cover.share(scratch, count)).transpose()?;
        let info =
            summary.into_step_info(count, within_gap, cut.curve, schedule.importance_scale());
        let columns = self.intake.summary.fields.len();
        let row_bytes = self.ranked_row_bytes();
        Ok((info, TileMerge::new(scratch, MergedRows::Final, &batches, count, row_bytes, columns)))
    }

    /// The mean size of a row, with room for its rank and its importance.
    fn ranked_row_bytes(&self) -> usize {
        (self.intake.column_bytes as usize / self.intake.summary.points).max(1) + 16
    }

    /// Splits the rows among the tiles, and settles all that the tiles have to agree on.
    fn plan(
        &mut self,
        tiles: usize,
        kept_fields: &KeptFields,
        progress: &Progress,
    ) -> Result<TilePlan> {
        let read_field = |piece, name: &str| {
            progress.check()?;
            let rows = self.scratch.read_rows(ScratchKey::SourceRows { piece })?;
            Ok(StepPiece::from_stored(&rows)?.points.field(name)?.1.clone())
        };
        let StepIntake { summary, pieces, .. } = &mut self.intake;
        summary.count_classes(&self.settings.importance, *pieces, read_field)?;
        let layout = self.intake.split_into_tiles(&*self.scratch, tiles, progress)?;
        let summary = &self.intake.summary;
        // The merge holds one batch of each tile at once.
        let batch_rows = self.budget.piece_bytes() as usize / tiles / self.ranked_row_bytes();
        let mut plan = TilePlan {
            schedule: TileSchedule {
                layout,
                seed: self.settings.seed,
                len: summary.points,
                count: self.settings.kept_count(summary.points),
                min_count: 0,
                scales: None,
                balanced_components: 0,
                swap_round: None,
            },
            settings: self.settings.clone(),
            kept_fields: kept_fields.clone(),
            summary: summary.clone(),
            pieces: self.intake.pieces,
            batch_rows: batch_rows.clamp(1, 1 << 16),
        };
        // All tiles have to measure the same fields, so the choice for the first tile counts.
        let first = TileWorker { plan: &plan, scratch: &*self.scratch, progress }.read_rows(0)?;
        let fields = RankingFields::new(&first, summary, self.settings, kept_fields)?;
        plan.schedule.balanced_components = fields.balanced_components();
        plan.settings.error_fields =
            Some(fields.error_fields.into_iter().map(|field| field.name).collect());
        Ok(plan)
    }

    /// Tells each tile which of its particles had a rank in the previous step.
    fn find_claims(
        &self,
        plan: &mut TilePlan,
        tracker: &mut TrajectoryTracker,
        progress: &Progress,
    ) -> Result<()> {
        let scratch = &*self.scratch;
        let previous_ids = tracker.take_previous_ids();
        if previous_ids.is_some() {
            plan.schedule.swap_round =
                Some(SwapRound { swaps: tracker.swaps(), step: tracker.step_index() });
        }
        let Some(repeated) = claims::match_ids(scratch, plan, previous_ids, progress)? else {
            return Ok(());
        };
        let worker = TileWorker { plan, scratch, progress };
        let [first, second] =
            repeated.map(|particle| worker.read_rows(particle.tile as usize)?.row(particle.row));
        Err(tracker.repeated_id_error(&first?, &second?)?)
    }
}

impl Drop for TiledStep<'_> {
    fn drop(&mut self) {
        // On a cluster, files that cannot be removed now are removed at the end of the run.
        let _ = self.scratch.remove_all();
    }
}
