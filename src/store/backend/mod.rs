//! All that differs between a store in a folder and a store in a bucket.
//!
//! Both hold the same files under the same names, and in a bucket a file's path is its URL. They
//! differ in how a reader learns of a commit, and in how writers exclude each other: a folder has
//! a lock and an atomic rename, and a bucket has a conditional write.

#[cfg(feature = "s3")]
mod availability;
#[cfg(feature = "s3")]
mod bucket;
#[cfg(feature = "s3")]
mod bucket_removal;
mod commit;
mod folder;
mod folder_watch;
#[cfg(feature = "s3")]
mod object_cache;

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::time::Instant;

#[cfg(feature = "s3")]
pub(super) use bucket::BucketBackend;
use bytes::Bytes;
pub(super) use commit::{PendingCommit, PreparedCommit, WriteTarget};
pub(super) use folder::FolderBackend;
pub(crate) use folder::MANIFEST_LEASE;

use super::checksum::Checksum;
use super::file::StepFile;
use super::format::{FileTable, SealedManifest};
use crate::model::{DatasetInfo, DatasetName, Result};

/// The place that holds a store's files. It keeps no manifests: the `Store` caches them.
///
/// The bounds keep the public `Store` usable across threads and in `catch_unwind`.
pub(super) trait StoreBackend: Debug + Send + Sync + std::panic::RefUnwindSafe {
    /// Whether the files are reached over a network.
    fn is_remote(&self) -> bool;

    /// The local folder for staged steps, spill files and jobs. It need not exist yet.
    fn local_folder(&self) -> &Path;

    /// The path of a dataset's folder, to which the names of its files are joined.
    fn dataset_folder(&self, name: &DatasetName) -> PathBuf;

    /// Fails if the store cannot be listed. A store that was never written is readable.
    fn check_readable(&self) -> Result<()>;

    /// Fails if a server cannot use the store now, as far as that is known without a request over
    /// the network. From the first call on, a folder that vanishes is no longer an empty store.
    fn check_health(&self) -> Result<()>;

    /// Brings what [`Self::check_health`] knows up to date, within a few seconds.
    fn refresh_health(&self) {}

    /// How many of the store's files are worth reading at once.
    fn concurrency(&self) -> usize {
        1
    }

    /// The names in the store that a dataset could have, in any order.
    fn folder_names(&self) -> Result<Vec<DatasetName>>;

    /// For a name without a manifest: fails if steps have been left there.
    fn check_no_steps(&self, name: &DatasetName) -> Result<()>;

    /// Reads a dataset's manifest as it is now. `None` if there is no such dataset.
    fn read_manifest(&self, name: &DatasetName) -> Result<Option<SealedManifest>>;

    /// As [`Self::read_manifest`], but does not wait long for a store that is slow or away.
    fn read_manifest_or_give_up(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        self.read_manifest(name)
    }

    /// Whether the dataset's manifest has this seal now. False if the manifest cannot be read.
    fn has_seal(&self, name: &DatasetName, seal: &[u8]) -> bool;

    /// Whether a manifest that was read at `read_at` may be used without being read again.
    fn may_reuse_manifest(&self, name: &DatasetName, seal: &[u8], read_at: Instant) -> bool;

    /// Whether a manifest that may still be used should be read again in the background.
    fn should_renew_manifest(&self, _read_at: Instant) -> bool {
        false
    }

    /// Reads a whole page or record. A file that is missing or fails its checksum is damaged.
    fn read_file(&self, path: &Path, checksum: Checksum) -> Result<Bytes>;

    /// Opens a step's Arrow file, whose parts `table` lists.
    fn open_step_file(&self, path: PathBuf, table: &FileTable) -> Result<StepFile>;

    /// The `nonce` for a new step's record, if this back end needs one.
    fn new_step_nonce(&self) -> Result<Option<String>>;

    /// Makes each staged local file appear whole at its target, in any order. The staged files may
    /// be gone afterwards.
    fn publish_files(&self, staged_and_targets: &[(PathBuf, PathBuf)]) -> Result<()>;

    /// Makes the steps of a transaction visible and durable, all of them or none, and deletes the
    /// files that the dataset no longer needs.
    fn commit(&self, pending: &dyn PendingCommit) -> Result<DatasetInfo>;

    /// Removes a dataset, also a damaged one. Returns whether the dataset existed.
    fn remove(&self, name: &DatasetName) -> Result<bool>;
}
