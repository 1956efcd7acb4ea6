//! How writers on a local disk exclude each other, and clean up after a writer that was killed.
//!
//! Every change to a dataset's folder happens under the store's lock, and while a staging folder
//! with that dataset's name exists. So a staging folder whose owner is gone names the only dataset
//! that can hold leftover files.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::disk::{partial_copy_of, sync, warn_unless_deleted};
use super::format::{self, MANIFEST_FILE, STEPS_FOLDER, SealedManifest};
use super::step_list::StepList;
use crate::model::{DatasetName, Error, Result};

const LOCK_FILE: &str = ".bluerank-lock";
const STAGING_PREFIX: &str = ".bluerank-staging+";

/// The store's lock. It is held for moments only, unless steps are copied to another disk. Readers
/// never take it.
pub(super) struct StoreLock {
    path: PathBuf,
    _file: File,
}

impl StoreLock {
    pub fn take(root: &Path) -> Result<Self> {
        let path = root.join(LOCK_FILE);
        loop {
            fs::create_dir_all(root).map_err(Error::io("create", root))?;
            let file = match open_lock_file(&path) {
                // A writer that gave up has just removed the empty store.
                Err(error) if error.kind() == ErrorKind::NotFound && !root.exists() => continue,
                opened => opened.map_err(Error::io("write to", root))?,
            };
            file.lock().map_err(Error::io("lock", &path))?;
            if is_linked_at(&file, &path) {
                return Ok(Self { path, _file: file });
            }
        }
    }
}

impl Drop for StoreLock {
    fn drop(&mut self) {
        if cfg!(unix) {
            // A lock file that stays is harmless: the next writer locks it.
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Whether an open file still has this name. Each holder unlinks the lock file before it lets go,
/// so a writer that has waited may hold a lock that no other writer can see.
#[cfg(unix)]
pub(crate) fn is_linked_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |metadata: io::Result<fs::Metadata>| {
        metadata.ok().map(|metadata| (metadata.dev(), metadata.ino()))
    };
    identity(fs::metadata(path)).is_some_and(|named| Some(named) == identity(file.metadata()))
}

#[cfg(not(unix))]
pub(crate) fn is_linked_at(_: &File, _: &Path) -> bool {
    true
}

fn open_lock_file(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)
}

/// A folder for files that are not yet committed. It is deleted when it is dropped.
pub(crate) struct StagingFolder {
    /// Locked for as long as the owner lives.
    _owner_lock: File,
    folder: TempDir,
    /// The last field, so that it is dropped after the staging folder has been deleted.
    _created_root: CreatedRoot,
}

/// The store's folder, if this writer created it. It is deleted again if nothing was committed.
struct CreatedRoot(Option<PathBuf>);

impl Drop for CreatedRoot {
    fn drop(&mut self) {
        if let Some(root) = &self.0 {
            // This fails, as it should, unless the folder is empty.
            let _ = fs::remove_dir(root);
        }
    }
}

impl StagingFolder {
    /// Also cleans up after any writer that was killed.
    pub fn create(root: &Path, name: &DatasetName) -> Result<Self> {
        let created_root = CreatedRoot((!root.exists()).then(|| root.to_owned()));
        let lock = StoreLock::take(root)?;
        clean_up_abandoned(root, &lock);
        let folder = tempfile::Builder::new()
            .prefix(&format!("{STAGING_PREFIX}{name}+"))
            .tempdir_in(root)
            .map_err(Error::io("write to", root))?;
        let path = folder.path().join(LOCK_FILE);
        let owner_lock = open_lock_file(&path).map_err(Error::io("create", &path))?;
        owner_lock.lock().map_err(Error::io("lock", &path))?;
        Ok(Self { _owner_lock: owner_lock, folder, _created_root: created_root })
    }

    pub fn path(&self, file_name: &str) -> PathBuf {
        self.folder.path().join(file_name)
    }

    /// Leaves the folder as a killed writer would, so that the next writer cleans up its dataset.
    pub(super) fn abandon(mut self) {
        self.folder.disable_cleanup(true);
    }
}

/// Cleans up after each writer that was killed: first its dataset, and then its staging folder.
pub(super) fn clean_up_abandoned(root: &Path, lock: &StoreLock) {
    for entry in fs::read_dir(root).into_iter().flatten().flatten() {
        let Some(name) = entry.file_name().to_str().and_then(staged_dataset) else { continue };
        let staging = entry.path();
        let owner_lock = open_lock_file(&staging.join(LOCK_FILE));
        let is_abandoned = owner_lock.is_ok_and(|file| file.try_lock().is_ok());
        if !is_abandoned {
            continue;
        }
        // The writer may not have synced its manifest. A loss of power would then bring back the
        // manifest before, so the files of that manifest must stay until a sync has worked.
        let dataset_folder = root.join(name.as_str());
        if !dataset_folder.exists() || sync(&dataset_folder).is_ok() {
            delete_unreferenced_files(root, &name, lock);
            warn_unless_deleted(&staging, fs::remove_dir_all(&staging));
        }
    }
}

/// Whether a writer is changing this dataset, or was killed while it did.
pub(super) fn has_staging_folder(root: &Path, name: &DatasetName) -> bool {
    let mut entries = fs::read_dir(root).into_iter().flatten().flatten();
    entries.any(|entry| entry.file_name().to_str().and_then(staged_dataset).as_ref() == Some(name))
}

/// Whether a name in the store's folder is that of the lock or of a staging folder.
pub(super) fn is_temporary(name: &OsStr) -> bool {
    name.to_str().is_some_and(|name| name == LOCK_FILE || name.starts_with(STAGING_PREFIX))
}

/// The dataset that a staging folder of this name belongs to. `None` for any other name.
fn staged_dataset(folder_name: &str) -> Option<DatasetName> {
    let (dataset, _random) = folder_name.strip_prefix(STAGING_PREFIX)?.split_once('+')?;
    dataset.parse().ok()
}

/// Deletes the files of a dataset's folder that its manifest does not lead to. All files stay if
/// the manifest or a page cannot be read, and so does any file that bluerank would not have made.
pub(super) fn delete_unreferenced_files(root: &Path, name: &DatasetName, _: &StoreLock) {
    let dataset_folder = root.join(name.as_str());
    let steps_folder = dataset_folder.join(STEPS_FOLDER);
    let Ok(referenced) = referenced_stems(&dataset_folder) else { return };
    for entry in fs::read_dir(&steps_folder).into_iter().flatten().flatten() {
        if let Some(stem) = entry.file_name().to_str().and_then(format::known_stem)
            && !referenced.contains(stem)
        {
            warn_unless_deleted(&entry.path(), fs::remove_file(entry.path()));
        }
    }
    let partial_manifest = partial_copy_of(&dataset_folder.join(MANIFEST_FILE));
    if partial_manifest.exists() {
        warn_unless_deleted(&partial_manifest, fs::remove_file(&partial_manifest));
    }
    // These calls fail, as they should, unless the folders are empty.
    let _ = fs::remove_dir(steps_folder);
    let _ = fs::remove_dir(dataset_folder);
}

fn referenced_stems(dataset_folder: &Path) -> Result<HashSet<String>> {
    let Some(sealed) = SealedManifest::read_local(dataset_folder)? else {
        return Ok(HashSet::new());
    };
    StepList::new(dataset_folder, &sealed.manifest, format::read_local_file).file_stems()
}
