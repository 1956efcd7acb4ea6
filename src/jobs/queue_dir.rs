//! The files of the queue, in one folder that one server at a time owns.
//!
//! | path | content |
//! | --- | --- |
//! | `lock` | held by that server |
//! | `jobs/ID.json` | a [`JobRecord`] |
//! | `work/ID/` | until the job ends: links to its uploads, and the steps that it has staged |
//! | `uploads/ID/NAME` | an upload |

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::job::{Job, JobRequest};
use crate::model::{Error, Result};
use crate::store::{Checksum, Store, is_linked_at, replace_file, sync};

/// All that a restart needs to know of a job. The fields' names are stored, so they must not
/// change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct JobRecord {
    pub job: Job,
    /// The job's place in the queue.
    pub sequence: u64,
    pub request: JobRequest,
    /// The inputs as files; empty for a stored dataset.
    pub paths: Vec<PathBuf>,
    /// The hash of the request's `Idempotency-Key`.
    pub key: Option<Checksum>,
    /// How many attempts began, and were neither ended by the job nor by an orderly stop.
    pub crashes: u32,
    pub cancelled: bool,
}

/// The absolute path of the queue's folder.
#[derive(Clone, Debug)]
pub(super) struct QueueDir(PathBuf);

impl QueueDir {
    pub fn of(store: &Store) -> Result<Self> {
        let folder = store.jobs_folder();
        Ok(Self(std::path::absolute(&folder).map_err(Error::io("find", &folder))?))
    }

    pub fn exists(&self) -> bool {
        self.0.exists()
    }

    /// Makes the folders, and returns the lock on them.
    pub fn claim(&self) -> Result<File> {
        self.create_subfolders()?;
        self.0.ancestors().take(2).try_for_each(sync)?;
        let path = self.0.join("lock");
        let file = File::create(&path).map_err(Error::io("create", &path))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => Err(Error::Conflict(
                "another server runs the jobs of this store; use that one for jobs".into(),
            )),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", &path)(error)),
        }
    }

    pub fn create_subfolders(&self) -> Result<()> {
        for folder in [self.records_dir(), self.0.join("work"), self.uploads()] {
            if !folder.is_dir() {
                fs::create_dir_all(&folder).map_err(Error::io("create", &folder))?;
            }
        }
        Ok(())
    }

    /// Whether a lock from [`Self::claim`] still belongs to the folder that has this path.
    pub fn is_locked_by(&self, lock: &File) -> bool {
        is_linked_at(lock, &self.0.join("lock"))
    }

    pub fn uploads(&self) -> PathBuf {
        self.0.join("uploads")
    }

    /// A job's own folder.
    pub fn work_dir(&self, id: &str) -> PathBuf {
        self.0.join("work").join(id)
    }

    /// Reads the jobs, in their order, and deletes what a killed server left beside them.
    pub fn load(&self) -> Vec<JobRecord> {
        let read = |path: PathBuf| {
            if path.extension().is_none_or(|ending| ending != "json") {
                delete_or_warn(&path);
                return None;
            }
            let record = fs::read(&path).and_then(|json| Ok(serde_json::from_slice(&json)?));
            record.inspect_err(|error| tracing::warn!("ignoring {}: {error}", path.display())).ok()
        };
        let mut records: Vec<JobRecord> =
            list_folder(&self.records_dir()).filter_map(read).collect();
        records.sort_by_key(|record| record.sequence);
        let unfinished = records.iter().filter(|record| !record.job.state.has_ended());
        let needed: Vec<_> = unfinished.map(|record| self.work_dir(&record.job.id)).collect();
        for folder in list_folder(&self.0.join("work")) {
            if !needed.contains(&folder) {
                delete_or_warn(&folder);
            }
        }
        records
    }

    pub fn save(&self, record: &JobRecord) -> Result<()> {
        let json = serde_json::to_vec(record).map_err(|error| Error::Failed(error.to_string()))?;
        replace_file(&self.record_path(&record.job.id), &json)
    }

    pub fn has_record(&self, id: &str) -> bool {
        self.record_path(id).exists()
    }

    pub fn delete_record(&self, id: &str) {
        delete_or_warn(&self.record_path(id));
    }

    fn records_dir(&self) -> PathBuf {
        self.0.join("jobs")
    }

    fn record_path(&self, id: &str) -> PathBuf {
        self.records_dir().join(format!("{id}.json"))
    }
}

/// The paths in a folder. A folder that cannot be read counts as empty.
pub(super) fn list_folder(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Deletes a file or folder that is no longer needed.
pub(super) fn delete_or_warn(path: &Path) {
    let removal = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    if let Some(error) = removal.err().filter(|error| error.kind() != ErrorKind::NotFound) {
        tracing::warn!("cannot delete {}: {error}", path.display());
    }
}
