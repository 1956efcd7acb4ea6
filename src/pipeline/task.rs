//! What is to be ranked, and with which resources.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use super::budget::MemoryBudget;
use super::executor::cluster::{ClusterExecutor, WorkerPool, WorkerResources};
use super::executor::{Executor, LocalExecutor};
use crate::model::{Backend, DatasetName, Error, Result, Settings, WriteMode};

#[derive(Clone, Debug)]
pub(crate) enum TaskInput {
    /// Files, folders and globs.
    Paths(Vec<PathBuf>),
    /// A dataset of the store, which is sampled anew.
    Dataset(DatasetName),
}

impl TaskInput {
    /// Takes inputs as users give them: paths, or one `dataset:NAME`.
    pub fn parse(inputs: Vec<PathBuf>) -> Result<Self> {
        let name = inputs.iter().find_map(|input| input.to_str()?.strip_prefix("dataset:"));
        match name {
            None => Ok(Self::Paths(inputs)),
            Some(name) if inputs.len() == 1 => name.parse().map(Self::Dataset),
            Some(name) => Err(Error::Invalid(format!("dataset:{name} must be the only input"))),
        }
    }
}

/// A dataset to be made.
#[derive(Clone, Debug)]
pub(crate) struct RankTask {
    pub input: TaskInput,
    /// The dataset's name. By default it comes from the input's.
    pub name: Option<DatasetName>,
    pub mode: WriteMode,
    pub settings: Settings,
    pub backend: Backend,
    /// How many threads rank. By default, as many as the process may run at once.
    pub threads: Option<NonZeroUsize>,
    /// The most bytes that the process may hold. By default, 80% of what it could have.
    pub memory: Option<u64>,
    /// If given, every file that is read must lie under one of these folders.
    pub roots: Option<Vec<PathBuf>>,
    /// With `roots`: the URLs under which a web server's redirects must stay.
    pub web_roots: Vec<String>,
    /// The workers of a cluster, which rank in place of this process.
    pub workers: Option<Arc<WorkerPool>>,
    /// Whether the cells for `bbox` are built before the commit. A server builds them later, so
    /// that it can listen sooner.
    pub builds_cells: bool,
    /// The value of `--store`, for the commands that warnings suggest.
    pub store_flag: Option<PathBuf>,
}

impl RankTask {
    pub(super) fn budget(&self) -> Result<MemoryBudget> {
        MemoryBudget::new(self.memory, &self.settings)
    }

    /// The one place that chooses between this process and a cluster.
    pub(super) fn executor(&self) -> Result<Box<dyn Executor>> {
        Ok(match &self.workers {
            Some(workers) => Box::new(ClusterExecutor::new(workers.clone(), &self.settings)?),
            None => Box::new(LocalExecutor::new(self.backend)?),
        })
    }

    /// What each worker of a cluster may use. A worker has one thread unless the task says otherwise.
    pub fn worker_resources(&self) -> Result<WorkerResources> {
        let budget = self.budget()?;
        let threads = budget.threads(self.threads.or(Some(NonZeroUsize::MIN)))?;
        Ok(WorkerResources { backend: self.backend, budget, threads })
    }
}
