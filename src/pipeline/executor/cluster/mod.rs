//! Ranking on other machines. This process reads and commits. It writes rows to scratch files in a
//! shared folder, and names *units* of work on them: a whole step, or one task on one tile.
//!
//! This process knows no scheduler. It prints `@NUMBER UNIT` for each unit. Its parent, the Python
//! package, has [`run_unit`] called on some machine, and reports the result on standard input.

mod run_folder;
mod shared_storage;
mod step_task;
mod unit;
mod worker_pool;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

pub(crate) use unit::{WorkerResources, run_unit};
pub(crate) use worker_pool::WorkerPool;

use super::{Executor, LocalExecutor};
use crate::model::{Backend, Progress, Result, Settings};
use crate::pipeline::report::timed;
use crate::pipeline::scratch::ScratchFiles;
use crate::pipeline::step::{StepHeader, StepPiece, StepSink};
use crate::pipeline::tiled::TilePhase;
use crate::store::Transaction;
use run_folder::SharedScratch;
use step_task::{StepTask, adopt_staged_step};
use unit::WorkOrder;

/// Reading goes on while at most this many steps are pending for each unit that can run at once.
const PENDING_STEPS_PER_SLOT: usize = 2;

pub(in crate::pipeline) struct ClusterExecutor {
    workers: Arc<WorkerPool>,
    /// The steps that are with the workers, in their order.
    pending: VecDeque<PendingStep>,
    /// Ranks the whole steps of a series with trajectories. Each of them follows the one before,
    /// so workers would gain nothing.
    sequential: Option<LocalExecutor>,
}

struct PendingStep {
    scratch: SharedScratch,
    unit: usize,
}

impl ClusterExecutor {
    pub fn new(workers: Arc<WorkerPool>, settings: &Settings) -> Result<Self> {
        let mut sequential = None;
        if settings.trajectories {
            sequential = Some(LocalExecutor::new(workers.resources().backend)?);
        }
        Ok(Self { workers, pending: VecDeque::new(), sequential })
    }

    fn send_step(
        &mut self,
        step: StepPiece,
        header: StepHeader,
        settings: &Settings,
    ) -> Result<()> {
        let scratch = self.workers.new_scratch();
        let task = StepTask::write(&scratch, step, header, settings)?;
        let units = self.workers.submit(&scratch, &WorkOrder::Step(Box::new(task)))?;
        self.pending.push_back(PendingStep { scratch, unit: units[0] });
        Ok(())
    }

    /// Stages the first pending steps as far as they are done, and waits for more of them until at
    /// most `max_pending` are left.
    fn stage_pending(
        &mut self,
        max_pending: impl Fn(&WorkerPool) -> usize,
        transaction: &mut Transaction,
        progress: &Progress,
    ) -> Result<()> {
        while let Some(step) = self.pending.front() {
            if !self.workers.is_done(step.unit)? && self.pending.len() <= max_pending(&self.workers)
            {
                break;
            }
            self.workers.wait(step.unit, progress)?;
            adopt_staged_step(&step.scratch, transaction, progress)?;
            step.scratch.remove_all()?;
            self.pending.pop_front();
        }
        Ok(())
    }
}

impl Executor for ClusterExecutor {
    fn rank_step(
        &mut self,
        step: StepPiece,
        header: StepHeader,
        sink: &mut StepSink,
        progress: &Progress,
    ) -> Result<()> {
        if let Some(local) = &mut self.sequential {
            return local.rank_step(step, header, sink, progress);
        }
        timed(&mut sink.seconds.rank, || {
            self.send_step(step, header, sink.settings)?;
            let max_pending = |workers: &WorkerPool| PENDING_STEPS_PER_SLOT * workers.slots();
            self.stage_pending(max_pending, &mut sink.transaction, progress)
        })
    }

    fn finish_steps(&mut self, sink: &mut StepSink, progress: &Progress) -> Result<()> {
        timed(&mut sink.seconds.rank, || self.stage_pending(|_| 0, &mut sink.transaction, progress))
    }

    fn new_scratch(&self, _: &Path) -> Box<dyn ScratchFiles> {
        Box::new(self.workers.new_scratch())
    }

    fn run_tile_phase(&mut self, phase: TilePhase, progress: &Progress) -> Result<()> {
        let order = WorkOrder::Tiles { plan: Box::new(phase.plan.clone()), tasks: phase.tasks };
        let units = self.workers.submit(phase.scratch, &order)?;
        for &unit in &units {
            self.workers.wait(unit, progress)?;
            progress.advance(phase.progress_share / units.len() as f64)?;
        }
        Ok(())
    }

    fn backend(&self) -> Backend {
        match &self.sequential {
            _ if self.workers.has_used_gpu() => Backend::Gpu,
            Some(local) => local.backend(),
            None => Backend::Cpu,
        }
    }
}
