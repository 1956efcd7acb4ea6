//! What a worker does with a unit of work. A unit may be stopped at any moment, or run twice.

use serde::{Deserialize, Serialize};

use super::run_folder::{RunFolder, SharedScratch};
use super::step_task::StepTask;
use crate::model::{Backend, Error, Progress, Result};
use crate::pipeline::budget::MemoryBudget;
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::pipeline::tiled::{TilePlan, TileTask, TileWorker};
use crate::rank::Ranker;

/// Units and scratch files have no stable format, so all machines must run the same release.
pub(super) const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// What a worker may use for one unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct WorkerResources {
    pub backend: Backend,
    pub budget: MemoryBudget,
    pub threads: usize,
}

/// The line that goes to a worker. It only points to the work, which is in the scratch files.
#[derive(Serialize, Deserialize)]
pub(super) struct WorkUnit {
    pub release: String,
    pub run: RunFolder,
    pub scratch: SharedScratch,
    /// The number of a [`WorkOrder`] in the scratch files.
    pub order_number: usize,
    /// Which of the order's units this is.
    pub index: usize,
    pub resources: WorkerResources,
}

#[derive(Serialize, Deserialize)]
pub(super) enum WorkOrder {
    /// One unit, which ranks a whole step.
    Step(Box<StepTask>),
    /// A unit for each task of a phase.
    Tiles { plan: Box<TilePlan>, tasks: Vec<TileTask> },
}

impl WorkOrder {
    pub fn units(&self) -> usize {
        match self {
            Self::Step(_) => 1,
            Self::Tiles { tasks, .. } => tasks.len(),
        }
    }
}

/// How a unit has ended. The Python package writes `Failed` too, for a failure of the cluster.
#[derive(Serialize, Deserialize)]
pub(super) enum UnitResult {
    /// The unit has run on this back end.
    Done(Backend),
    Invalid(String),
    Failed(String),
}

impl UnitResult {
    pub fn into_result(self) -> Result<Backend> {
        match self {
            Self::Done(backend) => Ok(backend),
            Self::Invalid(message) => Err(Error::Invalid(message)),
            Self::Failed(message) => Err(Error::Failed(message)),
        }
    }
}

/// Runs the unit that this JSON describes, and returns its [`UnitResult`] as JSON.
pub(crate) fn run_unit(description: &str) -> String {
    let result = match serde_json::from_str::<WorkUnit>(description) {
        Ok(unit) if unit.release == RELEASE => unit.run_while_wanted(),
        _ => Err(Error::Failed(format!("a worker has bluerank {RELEASE}; all need one release"))),
    };
    let result = match result {
        Ok(backend) => UnitResult::Done(backend),
        Err(Error::Invalid(message)) => UnitResult::Invalid(message),
        Err(error) => UnitResult::Failed(error.to_string()),
    };
    serde_json::json!(result).to_string()
}

impl WorkUnit {
    /// Runs the unit. If the run has ended meanwhile, it removes what the unit has written since.
    fn run_while_wanted(&self) -> Result<Backend> {
        let WorkerResources { budget, threads, .. } = self.resources;
        let result = budget.run_within(threads, || self.run())?;
        if !self.run.is_alive()? {
            self.run.end()?;
            return Err(self.run.not_found_error());
        }
        result
    }

    fn run(&self) -> Result<Backend> {
        let scratch: &dyn ScratchFiles = &self.scratch;
        let progress = &Progress::default();
        match scratch.read_json(ScratchKey::WorkOrder { number: self.order_number })? {
            WorkOrder::Step(task) => task.run(scratch, self.resources.backend, progress),
            WorkOrder::Tiles { plan, tasks } => {
                let task = tasks.get(self.index).ok_or_else(|| self.run.not_found_error())?;
                let backend =
                    if task.uses_backend() { self.resources.backend } else { Backend::Cpu };
                let mut ranker = Ranker::new(backend)?;
                TileWorker { plan: &plan, scratch, progress }.run(task, &mut ranker)?;
                Ok(ranker.backend())
            }
        }
    }
}
