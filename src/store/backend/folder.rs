//! A store in a local folder. Writers take the store's lock, and commit by renaming the manifest.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{PendingCommit, StoreBackend, WriteTarget};
use crate::model::{DatasetInfo, DatasetName, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::disk::{rename, sync};
use crate::store::file::StepFile;
use crate::store::format::{
    self, FileTable, MANIFEST_FILE, SEAL_LENGTH, STEPS_FOLDER, SealedManifest,
};
use crate::store::staging::{StagingFolder, StoreLock, delete_unreferenced_files};

/// How long a server may rely on a manifest without checking it again. A writer waits this long
/// before it reports a change, so any request that follows the report sees the change.
pub(crate) const MANIFEST_LEASE: Duration = Duration::from_micros(500);

#[derive(Debug)]
pub(in crate::store) struct FolderBackend {
    root: PathBuf,
}

impl FolderBackend {
    /// A folder that does not exist is an empty store, and is not created.
    pub fn open(root: &Path) -> Result<Self> {
        if root.exists() && !root.is_dir() {
            return Err(Error::Failed(format!("the store {} is not a folder", root.display())));
        }
        Ok(Self { root: root.to_owned() })
    }

    /// Moves the new steps into the dataset's folder, and then renames the manifest into place.
    /// The folders are synced between the two, so no manifest outlasts a file that it names.
    fn publish(
        &self,
        pending: &dyn PendingCommit,
        target: &WriteTarget<SealedManifest>,
    ) -> Result<DatasetInfo> {
        let dataset_folder = self.dataset_folder(pending.dataset_name());
        let steps_folder = dataset_folder.join(STEPS_FOLDER);
        fs::create_dir_all(&steps_folder).map_err(Error::io("create", &steps_folder))?;
        let prepared = pending.prepare(target)?;
        for folder in [&steps_folder, &dataset_folder, &self.root] {
            sync(folder)?;
        }
        pending.publish_bytes(&prepared.manifest, &dataset_folder.join(MANIFEST_FILE))?;
        std::thread::sleep(MANIFEST_LEASE);
        Ok(prepared.info)
    }

    /// A damaged dataset can be removed. A dataset of a later format version is an error.
    fn is_removable(&self, name: &DatasetName) -> Result<bool> {
        match self.read_manifest(name) {
            Ok(manifest) => Ok(manifest.is_some()),
            Err(Error::Damaged { .. }) => Ok(true),
            Err(error) => Err(error),
        }
    }
}

impl StoreBackend for FolderBackend {
    fn is_remote(&self) -> bool {
        false
    }

    fn local_folder(&self) -> &Path {
        &self.root
    }

    fn dataset_folder(&self, name: &DatasetName) -> PathBuf {
        self.root.join(name.as_str())
    }

    fn check_readable(&self) -> Result<()> {
        match fs::read_dir(&self.root) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(Error::io("list", &self.root)(error))
            }
            _ => Ok(()),
        }
    }

    fn dataset_names(&self, _: &(dyn Fn(&DatasetName) -> bool + Sync)) -> Result<Vec<DatasetName>> {
        let entries = match fs::read_dir(&self.root) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(Error::io("list", &self.root))?,
        };
        let mut names = Vec::new();
        for entry in entries {
            let entry = entry.map_err(Error::io("list", &self.root))?;
            if let Some(name) = entry.file_name().to_str().and_then(|name| name.parse().ok())
                && entry.path().join(MANIFEST_FILE).exists()
            {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn read_manifest(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        SealedManifest::read_local(&self.dataset_folder(name))
    }

    fn has_seal(&self, name: &DatasetName, seal: &[u8]) -> bool {
        let mut first_bytes = [0; SEAL_LENGTH];
        let file = File::open(self.dataset_folder(name).join(MANIFEST_FILE));
        file.and_then(|mut file| file.read_exact(&mut first_bytes)).is_ok() && first_bytes == seal
    }

    /// Reading the seal is cheap, so a reader of a folder sees every commit at once.
    fn may_reuse_manifest(&self, name: &DatasetName, seal: &[u8], _: Instant) -> bool {
        self.has_seal(name, seal)
    }

    fn read_file(&self, path: &Path, checksum: Checksum) -> Result<Bytes> {
        format::read_local_file(path, checksum)
    }

    fn open_step_file(&self, path: PathBuf, table: &FileTable) -> Result<StepFile> {
        StepFile::open_local(path, table)
    }

    fn keeps_region_indexes(&self) -> bool {
        true
    }

    /// Files are deleted only under the lock, so two commits may safely name the same file.
    fn new_step_nonce(&self) -> Result<Option<String>> {
        Ok(None)
    }

    fn publish_file(&self, staged: &Path, target: &Path) -> Result<()> {
        rename(staged, target)
    }

    fn commit(&self, pending: &dyn PendingCommit) -> Result<DatasetInfo> {
        let name = pending.dataset_name();
        pending.sync_staged_files()?;
        let lock = StoreLock::take(&self.root)?;
        let target = WriteTarget::new(name, pending.write_mode(), self.read_manifest(name))?;
        let result = self.publish(pending, &target);
        if result.is_ok() {
            // Until this sync has worked, a crash may bring back the old manifest, so a failure
            // must leave the old files alone.
            sync(&self.dataset_folder(name)).map_err(|error| {
                Error::Failed(format!("the steps are stored, but may not survive a crash: {error}"))
            })?;
            pending.confirm();
        }
        if result.is_err() || target.extended().is_none() || pending.kept_steps().is_some() {
            delete_unreferenced_files(&self.root, name, &lock);
        }
        result
    }

    fn remove(&self, name: &DatasetName) -> Result<bool> {
        if !self.is_removable(name)? {
            return Ok(false);
        }
        // If this process is killed half way, the staging folder tells the next writer which
        // dataset to clean up. A full disk has no room for the folder, and must not keep anyone
        // from making room.
        let _staging = StagingFolder::create(&self.root, name).ok();
        let lock = StoreLock::take(&self.root)?;
        if !self.is_removable(name)? {
            return Ok(false);
        }
        let dataset_folder = self.dataset_folder(name);
        let manifest = dataset_folder.join(MANIFEST_FILE);
        fs::remove_file(&manifest).map_err(Error::io("remove", &manifest))?;
        std::thread::sleep(MANIFEST_LEASE);
        sync(&dataset_folder)?;
        delete_unreferenced_files(&self.root, name, &lock);
        Ok(true)
    }
}
