//! Runs all work in this process, one step or task after another.

use std::path::Path;

use super::Executor;
use crate::model::{Backend, Progress, Result};
use crate::pipeline::scratch::{LocalScratch, ScratchFiles};
use crate::pipeline::step::{StepHeader, StepPiece, StepSink, rank_whole_step};
use crate::pipeline::tiled::{TilePhase, TileWorker};
use crate::rank::Ranker;

pub(in crate::pipeline) struct LocalExecutor {
    ranker: Ranker,
}

impl LocalExecutor {
    pub fn new(backend: Backend) -> Result<Self> {
        Ok(Self { ranker: Ranker::new(backend)? })
    }
}

impl Executor for LocalExecutor {
    fn rank_step(
        &mut self,
        step: StepPiece,
        header: StepHeader,
        sink: &mut StepSink,
        progress: &Progress,
    ) -> Result<()> {
        rank_whole_step(step, header, &mut self.ranker, sink, progress)
    }

    /// No step is ever pending, as `rank_step` stages its step before it returns.
    fn finish_steps(&mut self, _: &mut StepSink, _: &Progress) -> Result<()> {
        Ok(())
    }

    fn new_scratch(&self, spill_folder: &Path) -> Box<dyn ScratchFiles> {
        Box::new(LocalScratch::new(spill_folder))
    }

    fn run_tile_phase(&mut self, phase: TilePhase, progress: &Progress) -> Result<()> {
        let TilePhase { plan, scratch, tasks, progress_share } = phase;
        let worker = TileWorker { plan, scratch, progress: &progress.cancellation_only() };
        for task in &tasks {
            worker.run(task, &mut self.ranker)?;
            progress.advance(progress_share / tasks.len() as f64)?;
        }
        Ok(())
    }

    fn shares_memory_with_gpu(&self) -> bool {
        self.ranker.shares_memory_with_gpu()
    }

    fn backend(&self) -> Backend {
        self.ranker.backend()
    }
}
