//! The workers of a cluster, as they are reached through standard input and output.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::run_folder::{RunFolder, SharedScratch};
use super::unit::{RELEASE, UnitResult, WorkOrder, WorkUnit, WorkerResources};
use crate::model::{Backend, Error, Progress, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};

/// How often a wait for a unit looks whether the run was cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A line of JSON from the Python package.
#[derive(Deserialize)]
enum SchedulerMessage {
    /// How many units the cluster can run at once.
    Slots(usize),
    /// The unit of this number has ended.
    Ended(usize, UnitResult),
}

/// The workers of one run. Dropping the pool removes the run's files.
#[derive(Debug)]
pub(crate) struct WorkerPool {
    run: RunFolder,
    resources: WorkerResources,
    state: Mutex<PoolState>,
}

#[derive(Debug)]
struct PoolState {
    messages: Receiver<String>,
    /// Scratch folders, orders and units are numbered from this one counter.
    last_number: usize,
    running_units: HashSet<usize>,
    slots: usize,
    has_used_gpu: bool,
}

impl WorkerPool {
    /// Begins a run in the shared folder. The end of standard input cancels `progress`.
    pub fn start(
        shared_folder: &Path,
        run_id: &str,
        resources: WorkerResources,
        progress: &Progress,
    ) -> Result<Self> {
        let (sender, messages) = mpsc::channel();
        let progress = progress.cancellation_only();
        std::thread::spawn(move || {
            for line in io::stdin().lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
            progress.cancel();
        });
        let run = RunFolder::new(shared_folder, run_id)?;
        run.begin()?;
        let state = PoolState {
            messages,
            last_number: 0,
            running_units: HashSet::new(),
            slots: 1,
            has_used_gpu: false,
        };
        Ok(Self { run, resources, state: Mutex::new(state) })
    }

    /// Removes the files of a run whose process was killed.
    pub fn clear(shared_folder: &Path, run_id: &str) -> Result<()> {
        RunFolder::new(shared_folder, run_id)?.end()
    }

    pub(super) fn resources(&self) -> WorkerResources {
        self.resources
    }

    /// How many units the cluster can run at once.
    pub(super) fn slots(&self) -> usize {
        self.state().slots
    }

    pub(super) fn has_used_gpu(&self) -> bool {
        self.state().has_used_gpu
    }

    pub(super) fn new_scratch(&self) -> SharedScratch {
        self.run.scratch(self.next_number())
    }

    /// Starts the units of an order, and returns their numbers.
    pub(super) fn submit(
        &self,
        scratch: &dyn ScratchFiles,
        order: &WorkOrder,
    ) -> Result<Vec<usize>> {
        let order_number = self.next_number();
        scratch.write_json(ScratchKey::WorkOrder { number: order_number }, order)?;
        let mut numbers = Vec::new();
        for index in 0..order.units() {
            let unit = serde_json::to_value(WorkUnit {
                release: RELEASE.into(),
                run: self.run.clone(),
                scratch: SharedScratch::at(scratch.folder()),
                order_number,
                index,
                resources: self.resources,
            });
            let unit =
                unit.map_err(|error| Error::Invalid(format!("the shared folder: {error}")))?;
            let number = self.next_number();
            self.state().running_units.insert(number);
            writeln!(io::stdout(), "@{number} {unit}").map_err(|_| Error::Cancelled)?;
            numbers.push(number);
        }
        Ok(numbers)
    }

    /// Whether a unit is done, by the messages that have come. It fails if any unit has failed.
    pub(super) fn is_done(&self, unit: usize) -> Result<bool> {
        self.receive_until_done(unit, Duration::ZERO)
    }

    /// Waits until a unit is done. It fails as soon as any unit does.
    pub(super) fn wait(&self, unit: usize, progress: &Progress) -> Result<()> {
        while !self.receive_until_done(unit, POLL_INTERVAL)? {
            progress.check()?;
        }
        Ok(())
    }

    /// Handles messages until a unit is done, or until none has come for `timeout`.
    fn receive_until_done(&self, unit: usize, timeout: Duration) -> Result<bool> {
        let mut state = self.state();
        while state.running_units.contains(&unit) {
            let line = match state.messages.recv_timeout(timeout) {
                Ok(line) => line,
                Err(RecvTimeoutError::Timeout) => return Ok(false),
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Cancelled),
            };
            let unknown = |_| Error::Failed(format!("the cluster has answered {}", json!(line)));
            match serde_json::from_str(&line).map_err(unknown)? {
                SchedulerMessage::Slots(slots) => state.slots = slots,
                SchedulerMessage::Ended(number, result) => {
                    state.has_used_gpu |= result.into_result()? == Backend::Gpu;
                    state.running_units.remove(&number);
                }
            }
        }
        Ok(true)
    }

    fn next_number(&self) -> usize {
        let mut state = self.state();
        state.last_number += 1;
        state.last_number
    }

    fn state(&self) -> MutexGuard<'_, PoolState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        if let Err(error) = self.run.end() {
            tracing::warn!("{error}");
        }
    }
}
