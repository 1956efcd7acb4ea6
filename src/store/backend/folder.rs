//! A store in a local folder. Writers take the store's lock, and commit by renaming the manifest.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::folder_watch::FolderWatch;
use super::{PendingCommit, StoreBackend, WriteTarget};
use crate::model::{DatasetInfo, DatasetName, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::disk::{move_file, sync};
use crate::store::file::StepFile;
use crate::store::format::{
    self, FileTable, MANIFEST_FILE, SEAL_LENGTH, STEPS_FOLDER, SealedManifest,
};
use crate::store::staging::{
    StagingFolder, StoreLock, delete_unreferenced_files, has_staging_folder,
};

/// How long a server may rely on a manifest without checking it again. A writer waits this long
/// before it reports a change, so any request that follows the report sees the change.
pub(crate) const MANIFEST_LEASE: Duration = Duration::from_micros(500);

#[derive(Debug)]
pub(in crate::store) struct FolderBackend {
    root: PathBuf,
    watch: FolderWatch,
}

impl FolderBackend {
    /// A folder that does not exist is an empty store, and is not created.
    pub fn open(root: &Path) -> Result<Self> {
        if root.exists() && !root.is_dir() {
            return Err(Error::Failed(format!("the store {} is not a folder", root.display())));
        }
        Ok(Self { root: root.to_owned(), watch: FolderWatch::default() })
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

    /// Whether the dataset's folder has files of steps, whatever its manifest says.
    fn has_step_files(&self, name: &DatasetName) -> Result<bool> {
        let folder = self.dataset_folder(name).join(STEPS_FOLDER);
        let entries = match fs::read_dir(&folder) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(false);
            }
            entries => entries.map_err(Error::io("list", &folder))?,
        };
        let mut names = entries.flatten().map(|entry| entry.file_name());
        Ok(names.any(|name| name.to_str().and_then(format::known_stem).is_some()))
    }

    /// A damaged dataset can be removed, and so can the steps of one that has lost its manifest. A
    /// dataset of a later format version is an error.
    fn is_removable(&self, name: &DatasetName) -> Result<bool> {
        match self.read_manifest(name) {
            Ok(manifest) => Ok(manifest.is_some() || self.check_no_steps(name).is_err()),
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

    fn check_health(&self) -> Result<()> {
        self.watch.check(&self.root)
    }

    fn folder_names(&self) -> Result<Vec<DatasetName>> {
        self.watch.check_if_on(&self.root)?;
        let entries = match fs::read_dir(&self.root) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(Error::io("list", &self.root))?,
        };
        let mut names = Vec::new();
        for entry in entries {
            let entry = entry.map_err(Error::io("list", &self.root))?;
            names.extend(
                entry.file_name().to_str().and_then(|name| name.parse::<DatasetName>().ok()),
            );
        }
        Ok(names)
    }

    fn check_no_steps(&self, name: &DatasetName) -> Result<()> {
        // A writer makes its staging folder before it moves or deletes steps, and deletes it last.
        // So if one was at work at the first look, the later looks find its folder or its result.
        let is_lost = self.has_step_files(name)?
            && !has_staging_folder(&self.root, name)
            && self.read_manifest(name)?.is_none()
            && self.has_step_files(name)?;
        if !is_lost {
            return Ok(());
        }
        let cause = format!(
            "it has steps but no {MANIFEST_FILE}; restore that file, or run \
             `bluerank remove {name}`"
        );
        Err(Error::damaged(self.dataset_folder(name), cause))
    }

    fn read_manifest(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        let folder = self.dataset_folder(name);
        let manifest = SealedManifest::read_local(&folder)?;
        if manifest.is_none() {
            self.watch.check_if_on(&self.root)?;
            // A link to a disk that is not mounted must not pass for a name that is free.
            if folder.is_symlink() {
                fs::metadata(&folder).map_err(Error::io("follow the link", &folder))?;
            }
        }
        Ok(manifest)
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

    /// Files are deleted only under the lock, so two commits may safely name the same file.
    fn new_step_nonce(&self) -> Result<Option<String>> {
        Ok(None)
    }

    fn publish_files(&self, staged_and_targets: &[(PathBuf, PathBuf)]) -> Result<()> {
        staged_and_targets.iter().try_for_each(|(staged, target)| move_file(staged, target))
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
        let staging = StagingFolder::create(&self.root, name).ok();
        let lock = StoreLock::take(&self.root)?;
        let dataset_folder = self.dataset_folder(name);
        let manifest = dataset_folder.join(MANIFEST_FILE);
        if self.is_removable(name)? && manifest.exists() {
            fs::remove_file(&manifest).map_err(Error::io("remove", &manifest))?;
        } else if !self.has_step_files(name)? {
            return Ok(false);
        }
        std::thread::sleep(MANIFEST_LEASE);
        let synced = sync(&dataset_folder);
        // Until a sync has worked, a crash may bring back the manifest. So the files wait for the
        // next writer, if a staging folder can tell it of them.
        if synced.is_ok() || staging.is_none() {
            delete_unreferenced_files(&self.root, name, &lock);
        }
        if let Some(staging) = staging
            && self.has_step_files(name).unwrap_or(true)
        {
            staging.abandon();
        }
        synced.map(|()| true)
    }
}
