//! Takes a job into the queue.

use std::fs;

use super::inputs::{InputResolver, UPLOADS_FOLDER};
use super::job::{Job, JobRequest};
use super::queue_dir::{JobRecord, delete_or_warn};
use super::random::random_hex;
use super::refusal::JobRefusal;
use super::state::{JobEntry, JobTable, QueueState};
use crate::model::{DatasetName, Error, Result, WriteMode};
use crate::store::{Checksum, sync};

impl QueueState {
    /// Queues a job under a new id. If no new job comes of it, nothing stays on disk.
    pub fn submit(&self, request: JobRequest, key: Option<Checksum>) -> Result<Job, JobRefusal> {
        let id = random_hex::<8>()?;
        let outcome = self.enqueue(&id, request, key);
        if !outcome.as_ref().is_ok_and(|job| job.id == id) {
            self.queue_dir.delete_record(&id);
            delete_or_warn(&self.queue_dir.work_dir(&id));
        }
        outcome
    }
    /// Resolves the inputs and saves the job, unless a request with the same key has come
    /// meanwhile.
    fn enqueue(
        &self,
        id: &str,
        request: JobRequest,
        key: Option<Checksum>,
    ) -> Result<Job, JobRefusal> {
        // Looking at many files takes time, so the table is not locked yet.
        let Self { store, queue_dir, limits, .. } = self;
        let work_dir = queue_dir.work_dir(id);
        let uploads = queue_dir.uploads();
        let resolver = InputResolver {
            store,
            sources: &limits.sources,
            prefixes: &limits.prefixes,
            web_prefixes: &limits.web_prefixes,
            uploads: &uploads,
            work_dir: &work_dir,
        };
        let (paths, name) = resolver.resolve(&request)?;
        let uploaded = work_dir.join(UPLOADS_FOLDER);
        fs::create_dir_all(&uploaded).map_err(Error::io("create", &uploaded))?;
        uploaded.ancestors().take(3).try_for_each(sync)?;

        // A bucket that is away shows here, before it could hold up the table.
        if let Err(error) = store.find(&name)
            && error.is_unavailable()
        {
            return Err(error.into());
        }

        let mut table = self.table();
        if let Some(job) = table.job_with_key(&request, key)? {
            return Ok(job);
        }
        self.check_name_is_free(&table, &name, request.mode())?;
        if table.unfinished().count() > limits.max_queue {
            let waiting = limits.max_queue;
            return Err(JobRefusal::QueueFull(format!(
                "the queue of {waiting} jobs is full; try later"
            )));
        }
        let job = Job::queued(id, &name, &request);
        let sequence = table.entries.last().map_or(0, |entry| entry.record.sequence + 1);
        let record = JobRecord {
            job: job.clone(),
            sequence,
            request,
            paths,
            key,
            crashes: 0,
            cancelled: false,
        };
        queue_dir.save(&record)?;
        table.entries.push(JobEntry::new(record));
        self.changed.notify_all();
        Ok(job)
    }

    fn check_name_is_free(
        &self,
        table: &JobTable,
        name: &DatasetName,
        mode: WriteMode,
    ) -> Result<()> {
        self.store.check_name_for_writing(name)?;
        let is_stored = || match self.store.find(name) {
            Err(error) if error.is_unavailable() => Err(error),
            found => Ok(!matches!(found, Ok(None))),
        };
        let is_being_made = table.unfinished().any(|job| job.dataset == name.as_str());
        if mode == WriteMode::Create && (is_being_made || is_stored()?) {
            return Err(Error::Conflict(format!(
                "the dataset {name} exists already, or a job is making it; use replace to take its \
                 place, append to add steps to it, or another name"
            )));
        }
        Ok(())
    }
}

impl JobTable {
    /// The job that came with this idempotency key before. It is an error if that job's request was
    /// another.
    pub fn job_with_key(&self, request: &JobRequest, key: Option<Checksum>) -> Result<Option<Job>> {
        let mut records = self.entries.iter().map(|entry| &entry.record);
        match records.find(|record| key.is_some() && record.key == key) {
            Some(known) if known.request != *request => {
                Err(Error::Conflict("this idempotency key came with another job".into()))
            }
            known => Ok(known.map(|record| record.job.clone())),
        }
    }
}
