//! Keeps the queue going when one of its threads panics, or its folder is lost.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::job::JobState;
use super::state::{JobEntry, JobTable, QueueState};
use super::uploads;
use crate::model::{Error, Result};

/// After so many panics of one thread the queue is given up, and the probes ask for a restart.
const MAX_PANICS: u32 = 10;

impl QueueState {
    /// Locks the queue's folder, which is created if need be, and takes up the jobs in it. The
    /// first call starts the queue's threads.
    pub(super) fn claim_folder(self: &Arc<Self>, table: &mut JobTable) -> Result<()> {
        self.check_threads()?;
        let is_first_claim = table.dir_lock.is_none();
        self.keep_folder(table)?;
        if is_first_claim {
            self.start_thread("job-runner", Self::run_jobs)?;
            self.start_thread("job-expiry", Self::expire)?;
        }
        Ok(())
    }

    /// Makes sure that the queue's folder exists, and that this server holds its lock.
    pub(super) fn keep_folder(&self, table: &mut JobTable) -> Result<()> {
        // A new folder in the place of a store that has gone would pass for an empty store.
        if !self.store.is_remote() {
            self.store.check_health()?;
        }
        if table.dir_lock.as_ref().is_some_and(|lock| self.queue_dir.is_locked_by(lock)) {
            return self.queue_dir.create_subfolders();
        }
        let lock = self.queue_dir.claim()?;
        if table.dir_lock.is_some() {
            self.save_again(table)?;
            tracing::warn!("the folder of the jobs was deleted or replaced, and is set up again");
        }
        uploads::discard_partial(&self.queue_dir.uploads());
        self.store.sweep_abandoned();
        for mut record in self.queue_dir.load() {
            match table.entry(&record.job.id) {
                // Another server has had the folder meanwhile, and has run the job.
                Ok(entry) if record.job.state.has_ended() => {
                    entry.record = record;
                    entry.publish();
                }
                Ok(_) => {}
                Err(_) => {
                    if record.job.state == JobState::Running {
                        record.job.state = JobState::Queued;
                    }
                    table.entries.push(JobEntry::new(record));
                }
            }
        }
        table.dir_lock = Some(lock);
        self.changed.notify_all();
        Ok(())
    }

    /// Writes the records that a lost folder has taken with it.
    fn save_again(&self, table: &JobTable) -> Result<()> {
        let records = table.entries.iter().map(|entry| &entry.record);
        for record in records.filter(|record| !self.queue_dir.has_record(&record.job.id)) {
            // A job that had begun may have committed, which only its own folder could tell. It
            // gets no new one, and so fails instead of committing twice.
            if record.job.attempts == 0 && !record.job.state.has_ended() {
                let folder = self.queue_dir.work_dir(&record.job.id);
                fs::create_dir_all(&folder).map_err(Error::io("create", &folder))?;
            }
            self.queue_dir.save(record)?;
        }
        Ok(())
    }

    /// Fails if one of the queue's threads has ended for good.
    pub(super) fn check_threads(&self) -> Result<()> {
        if self.has_lost_thread.load(Ordering::Relaxed) {
            return Err(Error::Failed("the queue of jobs has stopped; restart the server".into()));
        }
        Ok(())
    }

    fn start_thread(self: &Arc<Self>, name: &'static str, task: fn(&Self)) -> Result<()> {
        let queue = self.clone();
        let supervise = move || {
            if !run_despite_panics(name, || task(&queue)) {
                queue.has_lost_thread.store(true, Ordering::Relaxed);
            }
        };
        if let Err(error) = std::thread::Builder::new().name(name.into()).spawn(supervise) {
            tracing::error!("cannot start the thread {name}: {error}");
            self.has_lost_thread.store(true, Ordering::Relaxed);
        }
        self.check_threads()
    }
}

/// Runs a task, and starts it again after a panic. Returns false if it has been given up.
fn run_despite_panics(name: &str, mut task: impl FnMut()) -> bool {
    (1..=MAX_PANICS).any(|count| {
        let report =
            |_: &_| tracing::error!("the thread {name} has failed ({count} of {MAX_PANICS} times)");
        catch_unwind(AssertUnwindSafe(&mut task)).inspect_err(report).is_ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_that_panics_starts_again_and_is_given_up_in_the_end() {
        for (panics, ends_well) in [(0, true), (MAX_PANICS - 1, true), (MAX_PANICS, false)] {
            let mut starts = 0;
            let task = || {
                starts += 1;
                assert!(starts > panics);
            };
            assert_eq!(run_despite_panics("test", task), ends_well);
            assert_eq!(starts, (panics + 1).min(MAX_PANICS));
        }
    }
}
