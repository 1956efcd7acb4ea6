//! Staged steps that outlive their writer, so that a job that was killed need not start again,
//! and never commits twice.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::staged::{StagedStep, staged_file_name};
use crate::model::{DatasetName, Error, Result};
use crate::store::catalog::Store;
use crate::store::checksum::Checksum;
use crate::store::dataset::Dataset;
use crate::store::disk::{replace_file, sync};
use crate::store::format::{ARROW_EXTENSION, JSON_EXTENSION, to_json};

const JOBS_FOLDER: &str = ".bluerank-jobs";
/// Holds a checksum of all that the staged steps were made from.
const SOURCE_FILE: &str = "source.json";
/// Holds the [`CommitIntent`].
const INTENT_FILE: &str = "commit.json";
/// Exists once the commit has succeeded.
const DONE_FILE: &str = "done";
/// A file with this extension holds a [`StagedStep`], and marks that step as finished.
const MARK_EXTENSION: &str = "staged";

/// The folder of a resumable transaction's staged steps. It lies on the store's file system, and
/// the job that owns it deletes it when the work has ended.
pub(super) struct ResumeFolder(Arc<Path>);

/// Written just before the manifest is replaced. After a kill, it tells whether that happened.
#[derive(Serialize, Deserialize)]
pub(super) struct CommitIntent {
    /// The seal of the manifest that is about to be replaced.
    pub replaced: Option<Vec<u8>>,
    /// The index that the last new step will have.
    pub last_step: usize,
    /// The checksum of that step's record.
    pub last_record: Checksum,
}

impl ResumeFolder {
    /// The folder of a store from [`Store::resumable`].
    pub fn of(store: &Store) -> Option<Self> {
        store.resume_folder.clone().map(Self)
    }

    pub fn path(&self, file_name: &str) -> PathBuf {
        self.0.join(file_name)
    }

    /// The steps that were staged from the same source. Steps from another source are deleted.
    pub fn load_steps(&self, source: Checksum) -> Result<Vec<StagedStep>> {
        let folder = &self.0;
        if self.read_json(SOURCE_FILE) != Some(source) && folder.exists() {
            fs::remove_dir_all(folder).map_err(Error::io("remove", folder))?;
        }
        fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
        if let Some(parent) = folder.parent() {
            sync(parent)?;
        }
        self.write_json(SOURCE_FILE, &source)?;
        Ok((0..).map_while(|number| self.finished_step(number)).collect())
    }

    fn finished_step(&self, number: usize) -> Option<StagedStep> {
        let step = self.read_json(&staged_file_name(number, MARK_EXTENSION))?;
        // A commit that was cut short has moved the files of some marked steps away.
        let has_files = [ARROW_EXTENSION, JSON_EXTENSION]
            .iter()
            .all(|extension| self.path(&staged_file_name(number, extension)).exists());
        has_files.then_some(step)
    }

    /// Marks a step as finished. The step's files must have been synced.
    pub fn mark_finished(&self, number: usize, step: &StagedStep) -> Result<()> {
        self.write_json(&staged_file_name(number, MARK_EXTENSION), step)
    }

    /// Takes a step's mark back, before the step is written again.
    pub fn unmark(&self, number: usize) {
        // Usually there is no mark, and a mark without its files counts for nothing.
        let _ = fs::remove_file(self.path(&staged_file_name(number, MARK_EXTENSION)));
    }

    pub fn record_intent(&self, intent: &CommitIntent) -> Result<()> {
        self.write_json(INTENT_FILE, intent)
    }

    /// Records that the commit has succeeded. The manifest cannot show this for a dataset that is
    /// removed afterwards, or that the commit has left unchanged.
    pub fn record_success(&self) {
        // If this write fails, the manifest still shows the commit in all other cases.
        let _ = fs::write(self.path(DONE_FILE), "");
    }

    fn read_json<T: DeserializeOwned>(&self, file_name: &str) -> Option<T> {
        serde_json::from_slice(&fs::read(self.path(file_name)).ok()?).ok()
    }

    fn write_json(&self, file_name: &str, value: &impl Serialize) -> Result<()> {
        replace_file(&self.path(file_name), &to_json(value)?)
    }
}

impl Store {
    /// Where a server keeps its queue and its uploads.
    pub(crate) fn jobs_folder(&self) -> PathBuf {
        self.root().join(JOBS_FOLDER)
    }

    /// This store, for one transaction whose steps wait under `folder` and survive a kill.
    pub(crate) fn resumable(&self, folder: &Path) -> Self {
        let mut store = self.clone();
        store.resume_folder = Some(folder.join("staged").into());
        store
    }

    /// Makes [`Self::has_committed`] true after work that has made any number of commits, or none.
    pub(crate) fn record_all_committed(&self) -> Result<()> {
        let Some(folder) = ResumeFolder::of(self) else { return Ok(()) };
        fs::create_dir_all(&folder.0).map_err(Error::io("create", &folder.0))?;
        replace_file(&folder.path(DONE_FILE), b"")
    }

    /// Whether the transaction of [`Self::resumable`] has been committed.
    pub(crate) fn has_committed(&self, name: &DatasetName) -> bool {
        // Another process has made the commit, and whoever hears of it must see the new manifest.
        self.forget_manifest(name);
        let Some(folder) = ResumeFolder::of(self) else { return false };
        let shows_commit = |dataset: Arc<Dataset>| self.shows_commit(&dataset).unwrap_or(false);
        folder.path(DONE_FILE).exists()
            || folder.path(INTENT_FILE).exists()
                && self.find(name).ok().flatten().is_some_and(shows_commit)
    }

    /// As [`Self::has_committed`], for this state of the dataset. Fails if the store is away, so
    /// that the steps are not committed twice.
    pub(super) fn shows_commit(&self, dataset: &Dataset) -> Result<bool> {
        let Some(folder) = ResumeFolder::of(self) else { return Ok(false) };
        let Some(intent) = folder.read_json::<CommitIntent>(INTENT_FILE) else { return Ok(false) };
        if folder.path(DONE_FILE).exists() {
            return Ok(true);
        }
        match dataset.entry(intent.last_step) {
            Err(error) if error.is_unavailable() => Err(error),
            entry => Ok(intent.replaced.as_ref() != Some(&dataset.seal)
                && entry.is_ok_and(|entry| entry.record == intent.last_record)),
        }
    }
}
