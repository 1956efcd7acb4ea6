//! Runs the work on steps and tiles, in this process or on a cluster. Both give the same dataset.

#[cfg(feature = "server")]
pub(crate) mod cluster;
mod local;

use std::path::Path;

pub(super) use local::LocalExecutor;

use super::scratch::ScratchFiles;
use super::step::{StepHeader, StepPiece, StepSink};
use super::tiled::TilePhase;
use crate::model::{Backend, Progress, Result};

pub(super) trait Executor: Send {
    /// Ranks a whole step and stages it, now or by the next [`Self::finish_steps`]. Steps are
    /// staged in the order of these calls.
    fn rank_step(
        &mut self,
        step: StepPiece,
        header: StepHeader,
        sink: &mut StepSink,
        progress: &Progress,
    ) -> Result<()>;

    /// Waits until all steps that were given to [`Self::rank_step`] are staged.
    fn finish_steps(&mut self, sink: &mut StepSink, progress: &Progress) -> Result<()>;

    /// Empty scratch files for a tiled step, which this executor's tasks can reach.
    /// `spill_folder` is on a local disk with room for the step.
    fn new_scratch(&self, spill_folder: &Path) -> Box<dyn ScratchFiles>;

    /// Runs all tasks of a phase, whose scratch files came from [`Self::new_scratch`].
    fn run_tile_phase(&mut self, phase: TilePhase, progress: &Progress) -> Result<()>;

    /// Whether a GPU's buffers count towards this process's memory. Asking may open the GPU.
    fn shares_memory_with_gpu(&self) -> bool {
        false
    }

    /// [`Backend::Gpu`] if any work has run on a GPU, and else [`Backend::Cpu`].
    fn backend(&self) -> Backend;
}
