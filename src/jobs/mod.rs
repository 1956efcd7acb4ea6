//! The durable queue of rankings.
//!
//! A job is on disk before it is acknowledged. Jobs run one at a time, each in a process of its own
//! (see [`worker`]): so cancelling takes effect at once, the memory goes back to the system, and
//! an input that exhausts it does not end the server.

mod hidden_paths;
mod inputs;
mod job;
mod limits;
mod queue_dir;
mod random;
mod recovery;
mod refusal;
mod runner;
mod state;
mod submit;
mod uploads;
pub(crate) mod worker;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

pub(crate) use job::{Job, JobRequest, JobState};
pub(crate) use limits::JobLimits;
use queue_dir::QueueDir;
pub(crate) use random::random_hex;
pub(crate) use refusal::JobRefusal;
use state::{JobTable, QueueState};
use tokio::sync::watch;
use uploads::PendingUpload;
pub(crate) use worker::JobResources;

use crate::model::{Error, Result};
use crate::store::{Checksum, Store};

/// How long a call waits for a killed worker to be gone.
const WORKER_EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// A handle to the queue. All its methods may block.
#[derive(Clone)]
pub(crate) struct JobQueue(Arc<QueueState>);

impl JobQueue {
    /// Takes up the jobs that an earlier server left.
    pub fn open(
        store: Store,
        limits: JobLimits,
        resources: JobResources,
        read_only: bool,
    ) -> Result<Self> {
        let queue_dir = QueueDir::of(&store)?;
        let jobs = Self(Arc::new(QueueState {
            store,
            queue_dir,
            limits,
            resources,
            read_only,
            table: Mutex::default(),
            changed: Condvar::new(),
            has_lost_thread: AtomicBool::new(false),
            has_lost_folder: AtomicBool::new(false),
        }));
        if let Err(error) = jobs.loaded_table().map(drop) {
            tracing::warn!("{error}");
        }
        Ok(jobs)
    }

    /// Queues a job, or returns the job that came with the same idempotency `key`, if that is not
    /// empty.
    pub fn submit(&self, request: JobRequest, key: &[u8]) -> Result<Job, JobRefusal> {
        let key = (!key.is_empty()).then(|| Checksum::of(key));
        // The uploads of a repeated job may have expired since, so this comes before any look at
        // the inputs.
        if let Some(job) = self.claimed_table()?.job_with_key(&request, key)? {
            return Ok(job);
        }
        self.0.submit(request, key)
    }

    /// Starts to receive a file. `length` is the size that the client has announced, or 0.
    pub fn begin_upload(&self, name: &str, length: u64) -> Result<PendingUpload, JobRefusal> {
        uploads::check_name(name)?;
        uploads::check_size(length, self.0.limits.max_upload)?;
        drop(self.claimed_table()?);
        Ok(PendingUpload::begin(&self.0.queue_dir.uploads(), name, self.0.limits.max_upload)?)
    }

    pub fn list(&self) -> Result<Vec<Job>, JobRefusal> {
        Ok(self.loaded_table()?.entries.iter().map(|entry| entry.record.job.clone()).collect())
    }

    pub fn get(&self, id: &str) -> Result<Job, JobRefusal> {
        Ok(self.loaded_table()?.entry(id)?.record.job.clone())
    }

    pub fn watch(&self, id: &str) -> Result<watch::Receiver<Job>, JobRefusal> {
        Ok(self.loaded_table()?.entry(id)?.watchers.subscribe())
    }

    /// Cancels a job, and waits for its process to end. A job that has ended stays as it is.
    pub fn cancel(&self, id: &str) -> Result<Job, JobRefusal> {
        let mut table = self.loaded_table()?;
        let entry = table.entry(id)?;
        match entry.record.job.state {
            JobState::Queued => self.0.end(entry, JobState::Cancelled, None),
            JobState::Running => {
                entry.record.cancelled = true;
                let record = entry.record.clone();
                table.kill_worker();
                self.0.save(&record);
                let is_unfinished = |t: &mut JobTable| t.unfinished().any(|job| job.id == id);
                table = self.0.wait_while(table, WORKER_EXIT_TIMEOUT, is_unfinished);
            }
            _ => {}
        }
        Ok(table.entry(id)?.record.job.clone())
    }

    /// Interrupts the job that runs. The next server goes on with it.
    pub fn stop(&self) {
        let mut table = self.0.table();
        table.stopping = true;
        table.kill_worker();
        self.0.changed.notify_all();
        drop(self.0.wait_while(table, WORKER_EXIT_TIMEOUT, |table| table.worker.is_some()));
    }

    /// Fails if only a restart of the server can make jobs run again. This never blocks.
    pub fn check_alive(&self) -> Result<()> {
        self.0.check_threads()
    }

    /// Fails if jobs cannot run now. A queue whose folder has been lost is set up again.
    pub fn check_health(&self) -> Result<()> {
        self.check_alive()?;
        // The table may be locked for long, and the last check's result holds meanwhile.
        let Some(mut table) = self.0.try_table() else {
            return match self.0.has_lost_folder.load(Ordering::Relaxed) {
                true => Err(Error::Failed("the folder of the jobs cannot be set up".into())),
                false => Ok(()),
            };
        };
        let result = match table.dir_lock.is_some().then(|| self.0.keep_folder(&mut table)) {
            // There have been no jobs, or another server has taken them over.
            None | Some(Err(Error::Conflict(_))) => Ok(()),
            Some(result) => result,
        };
        self.0.has_lost_folder.store(result.is_err(), Ordering::Relaxed);
        result
    }

    /// The table, with the jobs that are on disk. A store that has never had any is not written to.
    fn loaded_table(&self) -> Result<MutexGuard<'_, JobTable>> {
        let mut table = self.0.table();
        if table.dir_lock.is_none() && !self.0.read_only && self.0.queue_dir.exists() {
            self.0.claim_folder(&mut table)?;
        }
        Ok(table)
    }

    /// The table, with the queue's folder created and locked.
    fn claimed_table(&self) -> Result<MutexGuard<'_, JobTable>> {
        let mut table = self.0.table();
        self.0.claim_folder(&mut table)?;
        Ok(table)
    }
}
