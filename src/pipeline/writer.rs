//! Has one step after another ranked, whole or in tiles, and commits them together.

use std::sync::{Mutex, PoisonError};

use super::budget::MemoryBudget;
use super::executor::Executor;
use super::report::{RankReport, StageSeconds, timed};
use super::step::{
    DistanceChooser, KeptFields, Shortfalls, StepHeader, StepPiece, StepSink, TrajectoryTracker,
};
use super::tiled::{TilePhase, TiledStep, tile_count};
use crate::metric::{DistanceRule, Distances, sample_of};
use crate::model::{Progress, Result, Settings, Stage};
use crate::store::{CommittedDataset, Transaction};

pub(super) struct DatasetWriter<'a> {
    sink: StepSink<'a>,
    budget: MemoryBudget,
    executor: Box<dyn Executor>,
    /// Whether a step with points has come. Later steps may lack a field that is to be kept.
    has_seen_points: bool,
    shortfalls: Shortfalls,
    distances: DistanceChooser,
}

/// Gives the next piece of a step that is not read whole.
type NextPiece<'a> = &'a mut dyn FnMut() -> Result<StepPiece>;

impl<'a> DatasetWriter<'a> {
    /// `start_executor` may have to open a GPU, and its time counts as ranking.
    pub fn new(
        transaction: Transaction,
        settings: &'a Settings,
        budget: MemoryBudget,
        start_executor: impl FnOnce() -> Result<Box<dyn Executor>>,
    ) -> Result<Self> {
        let mut seconds = StageSeconds::default();
        let mut tracker = None;
        if settings.trajectories {
            tracker =
                Some(timed(&mut seconds.read, || TrajectoryTracker::new(settings, &transaction))?);
        }
        let executor = timed(&mut seconds.rank, start_executor)?;
        let sink = StepSink { transaction, settings, tracker, seconds };
        Ok(Self {
            sink,
            budget,
            executor,
            has_seen_points: false,
            shortfalls: Shortfalls::default(),
            distances: DistanceChooser::default(),
        })
    }

    /// Adds a whole step, or a step of which `first` is the first piece.
    pub fn add(&mut self, first: StepPiece, next: NextPiece, progress: &Progress) -> Result<()> {
        let settings = self.sink.settings;
        let header = self.header_of(&first)?;
        let budget = self.budget_for(&first)?;
        if !first.continues && tile_count(settings, budget, first.points.len(), first.bytes())? == 1
        {
            return self.add_whole(first, header, progress);
        }
        let step = self.spill(first, next, budget)?;
        match step.tile_count()? {
            1 => self.add_whole(step.into_whole()?, header, progress),
            tiles => self.add_tiled(step, tiles, header, progress),
        }
    }

    /// Passes over a step that the transaction has already, given its first piece.
    pub fn skip(&mut self, first: &StepPiece) {
        self.has_seen_points |= first.points.len() > 0;
    }

    pub fn commit(mut self, progress: &Progress) -> Result<RankReport> {
        self.finish_steps(progress)?;
        self.shortfalls.warn();
        let StepSink { transaction, mut seconds, .. } = self.sink;
        let dataset = timed(&mut seconds.write, || transaction.commit())?;
        Ok(RankReport { dataset, backend: self.executor.backend(), seconds, reused_steps: 0 })
    }

    /// Commits the steps so far. More may follow.
    pub fn commit_and_continue(&mut self, progress: &Progress) -> Result<()> {
        self.finish_steps(progress)?;
        let StepSink { transaction, seconds, .. } = &mut self.sink;
        timed(&mut seconds.write, || transaction.commit_and_continue())
    }

    /// The report of the commits since the last call, which have led to `dataset`.
    pub fn report(&mut self, dataset: CommittedDataset) -> RankReport {
        let seconds = std::mem::take(&mut self.sink.seconds);
        RankReport { dataset, backend: self.executor.backend(), seconds, reused_steps: 0 }
    }

    /// Logs where the committed steps hold less than was asked for, unless that has been logged.
    pub fn warn_of_shortfalls(&mut self) {
        self.shortfalls.warn();
    }

    pub fn transaction(&mut self) -> &mut Transaction {
        &mut self.sink.transaction
    }

    /// Says that the new steps continue a run, so they may lack a field that is to be kept.
    pub fn follow_stored_steps(&mut self) {
        self.has_seen_points = true;
    }

    fn finish_steps(&mut self, progress: &Progress) -> Result<()> {
        self.executor.finish_steps(&mut self.sink, progress)?;
        for step in self.sink.transaction.staged_steps() {
            self.shortfalls.add_step(step, self.sink.settings);
        }
        progress.check()
    }

    /// The budget of the step whose first piece this is. The executor is asked about its GPU only
    /// where the answer matters.
    fn budget_for(&self, first: &StepPiece) -> Result<MemoryBudget> {
        let StepPiece { points, continues, .. } = first;
        let dims = points.positions().dims();
        // A step without points may have another number of axes than its neighbours.
        let converts = (points.len() > 0 || *continues)
            && DistanceRule::new(self.sink.settings, &points.metadata, dims)?.may_convert();
        let budget = if converts { self.budget.beside_converted_positions() } else { self.budget };
        let shared = budget.beside_shared_gpu();
        let is_tight = first.continues || !shared.fits(first.points.len() as u64, first.bytes());
        Ok(if is_tight && self.executor.shares_memory_with_gpu() { shared } else { budget })
    }

    fn header_of(&mut self, first: &StepPiece) -> Result<StepHeader> {
        let must_have_fields = first.points.len() > 0 && !self.has_seen_points;
        self.has_seen_points |= first.points.len() > 0;
        let kept_fields = match &self.sink.settings.fields {
            Some(wanted) if !first.has_chosen_fields => {
                KeptFields::find(&first.points, wanted, must_have_fields)?
            }
            _ => KeptFields::all(),
        };
        Ok(StepHeader {
            time: first.points.time,
            metadata: first.points.metadata.clone(),
            distances: Distances::default(),
            kept_fields,
            first_source: first.first_source.clone(),
        })
    }

    /// Writes all pieces of a step to scratch files, with one piece in memory at a time.
    fn spill(
        &mut self,
        first: StepPiece,
        next: NextPiece,
        budget: MemoryBudget,
    ) -> Result<TiledStep<'a>> {
        let StepSink { transaction, settings, tracker, seconds } = &mut self.sink;
        let scratch = self.executor.new_scratch(transaction.spill_folder());
        let mut step = TiledStep::new(scratch, settings, budget);
        timed(&mut seconds.read, || {
            let mut piece = first;
            loop {
                TrajectoryTracker::assign_ids(tracker.as_mut(), &mut piece)?;
                step.add(&piece)?;
                if !piece.continues {
                    return Ok(step);
                }
                drop(piece);
                piece = next()?;
            }
        })
    }

    fn add_whole(
        &mut self,
        step: StepPiece,
        mut header: StepHeader,
        progress: &Progress,
    ) -> Result<()> {
        let positions = step.points.positions();
        let (bounds, sample) = (|| positions.bounds(), sample_of(positions));
        self.distances.settle(
            &mut header,
            self.sink.settings,
            positions.dims(),
            bounds,
            &sample,
        )?;
        self.executor.rank_step(step, header, &mut self.sink, progress)
    }

    fn add_tiled(
        &mut self,
        mut step: TiledStep,
        tiles: usize,
        mut header: StepHeader,
        progress: &Progress,
    ) -> Result<()> {
        let (bounds, sample) = step.bounds_and_sample();
        let dims = bounds.min.len();
        self.distances.settle(&mut header, self.sink.settings, dims, || bounds, &sample)?;
        progress.begin(Stage::Rank);
        let (info, mut merge) = timed(&mut self.sink.seconds.rank, || {
            let tracker = self.sink.tracker.as_mut();
            let mut run_phase = |phase: TilePhase| self.executor.run_tile_phase(phase, progress);
            step.rank(tiles, &header, tracker, &mut run_phase, progress)
        })?;
        merge.ranked_ids = self.sink.tracker.as_ref().map(TrajectoryTracker::empty_ranked_ids);

        // Steps are staged in their order, and earlier ones may still be with a cluster's workers.
        self.executor.finish_steps(&mut self.sink, progress)?;
        let merge = Mutex::new(merge);
        let rows = |ranks| merge.lock().unwrap_or_else(PoisonError::into_inner).rows(ranks);
        self.sink.stage(info, header, &rows, progress)?;

        let ranked_ids = merge.into_inner().unwrap_or_else(PoisonError::into_inner).ranked_ids;
        if let (Some(tracker), Some(ranked_ids)) = (&mut self.sink.tracker, ranked_ids) {
            tracker.finish_step(ranked_ids);
        }
        Ok(())
    }
}
