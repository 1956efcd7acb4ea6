//! The files of one run on a cluster, in a folder or a bucket that all machines can reach.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::shared_storage::storage_of;
use crate::model::{Error, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchGroup, ScratchKey};

/// The file that exists for as long as a run wants its units done.
const ALIVE_MARKER: &str = "alive";

/// The folder of one run, which nothing else may use.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct RunFolder(PathBuf);

impl RunFolder {
    pub fn new(shared_folder: &Path, run_id: &str) -> Result<Self> {
        if run_id.is_empty() || !run_id.chars().all(|c| c.is_ascii_alphanumeric()) {
            return Err(Error::Invalid("a run's id has only letters and digits".into()));
        }
        if !storage_of(shared_folder).can_hold_files(shared_folder) {
            return Err(Error::Invalid(format!(
                "the shared folder {} is neither an existing folder nor an s3:// URL",
                shared_folder.display()
            )));
        }
        Ok(Self(shared_folder.join(format!("bluerank-run-{run_id}"))))
    }

    pub fn begin(&self) -> Result<()> {
        storage_of(&self.0).write(&self.0.join(ALIVE_MARKER), &[])
    }

    pub fn is_alive(&self) -> Result<bool> {
        Ok(storage_of(&self.0).read(&self.0.join(ALIVE_MARKER))?.is_some())
    }

    /// Removes the run's files, the marker first. A unit that writes after the other files have
    /// gone will so miss the marker, and knows that it has to call `end` too.
    pub fn end(&self) -> Result<()> {
        let storage = storage_of(&self.0);
        storage.remove_file(&self.0.join(ALIVE_MARKER))?;
        storage.remove_folder(&self.0)
    }

    pub fn not_found_error(&self) -> Error {
        Error::Failed(format!(
            "a worker does not find {}; the shared folder needs the same path on all machines",
            self.0.display()
        ))
    }

    pub fn scratch(&self, number: usize) -> SharedScratch {
        SharedScratch(self.0.join(number.to_string()))
    }
}

/// Scratch files for many processes. An item appears whole or not at all. It ends in its hash,
/// since a machine that fails may lose what it seemed to have written.
#[derive(Serialize, Deserialize)]
pub(super) struct SharedScratch(PathBuf);

impl SharedScratch {
    pub fn at(folder: &Path) -> Self {
        Self(folder.to_owned())
    }

    fn group_folder(&self, group: ScratchGroup) -> PathBuf {
        self.0.join(format!("{group:?}"))
    }

    fn path(&self, key: ScratchKey) -> PathBuf {
        self.group_folder(key.group()).join(key.file_name())
    }
}

impl ScratchFiles for SharedScratch {
    fn folder(&self) -> &Path {
        &self.0
    }

    fn write(&self, key: ScratchKey, bytes: &[u8]) -> Result<()> {
        storage_of(&self.0).write(&self.path(key), &[bytes, blake3::hash(bytes).as_bytes()])
    }

    fn open(&self, key: ScratchKey) -> Result<(usize, Box<dyn Read + '_>)> {
        let path = self.path(key);
        let bytes = storage_of(&self.0).read(&path)?;
        let mut bytes = bytes.ok_or_else(|| Error::damaged(&path, "it is missing"))?;
        let hash = bytes.split_off(bytes.len().saturating_sub(blake3::OUT_LEN));
        if blake3::hash(&bytes) != hash[..] {
            return Err(Error::damaged(&path, "it is not as it was written"));
        }
        Ok((bytes.len(), Box::new(Cursor::new(bytes))))
    }

    fn remove_group(&self, group: ScratchGroup) -> Result<()> {
        storage_of(&self.0).empty_folder(&self.group_folder(group))
    }

    fn remove_all(&self) -> Result<()> {
        storage_of(&self.0).remove_folder(&self.0)
    }
}
