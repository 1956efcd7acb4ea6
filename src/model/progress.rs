//! How far a piece of work is, and a way to stop it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Error, Result};

/// What is being done to a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    #[default]
    Read,
    Rank,
    Write,
}

/// The state of the work at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProgressSnapshot {
    pub step: usize,
    /// The estimated number of steps. It is unknown where only reading the whole input would tell.
    pub steps: Option<usize>,
    pub stage: Stage,
    /// The finished share of this stage of this step.
    pub share: f64,
}

impl ProgressSnapshot {
    /// The finished share of all the work, from 0 to 1. It weighs the stages by their usual cost.
    pub fn fraction(&self) -> f64 {
        let (start, length) = match self.stage {
            Stage::Read => (0.0, 0.15),
            Stage::Rank => (0.15, 0.7),
            Stage::Write => (0.85, 0.15),
        };
        let steps = self.steps.unwrap_or(self.step + 2).max(self.step + 1);
        (self.step as f64 + start + length * self.share.min(1.0)) / steps as f64
    }
}

/// The progress of some work. The work reports to it, and another thread polls it and may cancel.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    cancelled: Arc<AtomicBool>,
    state: Mutex<ProgressSnapshot>,
}

impl Progress {
    pub fn begin_step(&self, step: usize, steps: Option<usize>) {
        *self.state() = ProgressSnapshot { step, steps, ..ProgressSnapshot::default() };
    }

    pub fn begin(&self, stage: Stage) {
        let mut state = self.state();
        state.stage = stage;
        state.share = 0.0;
    }

    /// Adds a finished share of the current stage, and fails if the work was cancelled.
    pub fn advance(&self, share: f64) -> Result<()> {
        self.state().share += share;
        self.check()
    }

    /// Fails if the work was cancelled. Long loops call it several times a second.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// A `Progress` for a part of the work: it is cancelled with the whole, but its reports do not
    /// count.
    pub fn cancellation_only(&self) -> Self {
        Self { cancelled: self.cancelled.clone(), state: Mutex::default() }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn snapshot(&self) -> ProgressSnapshot {
        *self.state()
    }

    fn state(&self) -> MutexGuard<'_, ProgressSnapshot> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
