//! What a back end is given for a commit. The transaction decides what is written, and the back
//! end decides in which order, and how other writers are kept out.

use std::path::Path;

use crate::model::{DatasetInfo, DatasetName, Error, Result, WriteMode};
use crate::store::checksum::Checksum;
use crate::store::format::SealedManifest;

/// A transaction whose steps are all staged.
pub(in crate::store) trait PendingCommit {
    fn dataset_name(&self) -> &DatasetName;

    fn write_mode(&self) -> WriteMode;

    /// The checksums of the new steps' records, in order. They are part of the steps' file names.
    fn step_records(&self) -> Vec<Checksum>;

    /// How many of the dataset's steps stay, if the new steps take the place of the others.
    fn kept_steps(&self) -> Option<usize>;

    /// Makes the staged files survive a loss of power.
    fn sync_staged_files(&self) -> Result<()>;

    /// The dataset's description, if an earlier attempt of a resumable transaction turns out to
    /// have committed these steps. `current` is the dataset's manifest now.
    fn earlier_result(&self, current: &SealedManifest) -> Result<Option<DatasetInfo>>;

    /// Publishes the files of the steps and of any new pages, which no reader sees yet.
    fn prepare(&self, target: &WriteTarget<SealedManifest>) -> Result<PreparedCommit>;

    /// Stages and syncs a small file, and publishes it at `target`.
    fn publish_bytes(&self, bytes: &[u8], target: &Path) -> Result<()>;

    /// Tells the transaction that the new manifest is durable.
    fn confirm(&self);
}

/// A commit that lacks only the replacement of the manifest.
pub(in crate::store) struct PreparedCommit {
    /// The encoded manifest that makes the new steps visible.
    pub manifest: Vec<u8>,
    /// The dataset's description under that manifest.
    pub info: DatasetInfo,
}

/// What a write does to the dataset of its name. `T` stands for the existing dataset.
pub(in crate::store) enum WriteTarget<T> {
    /// No dataset has the name, or a damaged one is replaced.
    New,
    Replaces(T),
    Extends(T),
}

impl<T> WriteTarget<T> {
    /// Decides from the result of looking for the dataset. Fails if `mode` forbids the write.
    pub fn new(name: &DatasetName, mode: WriteMode, existing: Result<Option<T>>) -> Result<Self> {
        match (mode, existing) {
            (WriteMode::Create, Ok(Some(_)) | Err(Error::Damaged { .. })) => {
                Err(Error::Conflict(format!(
                    "the dataset {name} exists already; use --replace to take its place, --append \
                     to add steps to it, --update to add only those that it lacks, or another --name"
                )))
            }
            (WriteMode::Replace, Ok(Some(existing))) => Ok(Self::Replaces(existing)),
            (WriteMode::Append | WriteMode::Update, Ok(Some(existing))) => {
                Ok(Self::Extends(existing))
            }
            (WriteMode::Replace, Err(Error::Damaged { .. })) | (_, Ok(None)) => Ok(Self::New),
            (_, Err(error)) => Err(error),
        }
    }

    /// The dataset whose manifest the write overwrites.
    pub fn existing(&self) -> Option<&T> {
        match self {
            Self::New => None,
            Self::Replaces(existing) | Self::Extends(existing) => Some(existing),
        }
    }

    /// The dataset whose steps stay in front of the new steps.
    pub fn extended(&self) -> Option<&T> {
        match self {
            Self::New | Self::Replaces(_) => None,
            Self::Extends(existing) => Some(existing),
        }
    }
}
