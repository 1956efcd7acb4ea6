//! The queue's state in memory, which the calls of clients and the queue's own threads share.

use std::fs::File;
use std::process::Child;
use std::sync::atomic::AtomicBool;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::Duration;

use tokio::sync::watch;

use super::job::{self, Job};
use super::limits::JobLimits;
use super::queue_dir::{JobRecord, QueueDir};
use super::uploads;
use super::worker::JobResources;
use crate::model::{Error, Result};
use crate::store::Store;

/// The most ended jobs that are kept, however young they are.
const MAX_ENDED_JOBS: usize = 1000;
/// The bounds of the time between two rounds of [`QueueState::expire`].
const MIN_EXPIRY_PAUSE: Duration = Duration::from_millis(100);
const MAX_EXPIRY_PAUSE: Duration = Duration::from_secs(60);

pub(super) struct QueueState {
    pub store: Store,
    pub queue_dir: QueueDir,
    pub limits: JobLimits,
    pub resources: JobResources,
    pub read_only: bool,
    pub table: Mutex<JobTable>,
    /// Notified when a job is queued or ends, and when the server stops.
    pub changed: Condvar,
    /// Whether one of the queue's threads could not start, or has been given up.
    pub has_lost_thread: AtomicBool,
    /// Whether the last check could not set the queue's folder up again.
    pub has_lost_folder: AtomicBool,
}

#[derive(Default)]
pub(super) struct JobTable {
    /// The lock on the queue's folder. It is taken when the first job or upload comes, or at the
    /// start if the folder exists.
    pub dir_lock: Option<File>,
    /// The jobs, oldest first.
    pub entries: Vec<JobEntry>,
    /// The process of the job that runs.
    pub worker: Option<Child>,
    pub stopping: bool,
}

/// A job, and the channel to the clients that follow it.
pub(super) struct JobEntry {
    pub record: JobRecord,
    pub watchers: watch::Sender<Job>,
}

impl JobEntry {
    pub fn new(record: JobRecord) -> Self {
        Self { watchers: watch::Sender::new(record.job.clone()), record }
    }

    /// Sends the job as it is now to its watchers.
    pub fn publish(&self) {
        self.watchers.send_replace(self.record.job.clone());
    }
}

impl JobTable {
    pub fn entry(&mut self, id: &str) -> Result<&mut JobEntry> {
        let found = self.entries.iter_mut().find(|entry| entry.record.job.id == id);
        found.ok_or_else(|| Error::NotFound(format!("there is no job {id:?}; it may have expired")))
    }

    pub fn unfinished(&self) -> impl Iterator<Item = &Job> {
        self.entries.iter().map(|entry| &entry.record.job).filter(|job| !job.state.has_ended())
    }

    pub fn kill_worker(&mut self) {
        if let Some(worker) = &mut self.worker {
            // Killing fails only for a process that has ended already.
            let _ = worker.kill();
        }
    }
}

impl QueueState {
    pub fn table(&self) -> MutexGuard<'_, JobTable> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The table, unless another thread has it.
    pub fn try_table(&self) -> Option<MutexGuard<'_, JobTable>> {
        match self.table.try_lock() {
            Ok(table) => Some(table),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// Releases the table while `condition` holds, for at most `timeout`.
    pub fn wait_while<'a>(
        &self,
        table: MutexGuard<'a, JobTable>,
        timeout: Duration,
        condition: impl FnMut(&mut JobTable) -> bool,
    ) -> MutexGuard<'a, JobTable> {
        let waited = self.changed.wait_timeout_while(table, timeout, condition);
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Drops old uploads and old ended jobs, until the server stops.
    pub fn expire(&self) {
        let JobLimits { keep_uploads, keep_jobs, .. } = self.limits;
        let pause = (keep_uploads.min(keep_jobs) / 2).clamp(MIN_EXPIRY_PAUSE, MAX_EXPIRY_PAUSE);
        let mut table = self.table();
        while !table.stopping {
            uploads::expire(&self.queue_dir.uploads(), keep_uploads);
            let mut ended_jobs = table.entries.len() - table.unfinished().count();
            table.entries.retain(|entry| {
                let job = &entry.record.job;
                let Some(end) = job.ended else { return true };
                let is_expired =
                    job::unix_time() - end > keep_jobs.as_secs_f64() || ended_jobs > MAX_ENDED_JOBS;
                if is_expired {
                    self.queue_dir.delete_record(&job.id);
                    ended_jobs -= 1;
                }
                !is_expired
            });
            table = self.wait_while(table, pause, |table| !table.stopping);
        }
    }
}
