//! Writes to a local disk that survive a crash or a loss of power.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::model::{Error, Result};

/// Makes a file's bytes, or a folder's names, survive a loss of power.
pub(crate) fn sync(path: &Path) -> Result<()> {
    let opened = if !path.is_dir() {
        OpenOptions::new().write(true).open(path)
    } else if cfg!(unix) {
        File::open(path)
    } else {
        // Other systems cannot open a folder.
        return Ok(());
    };
    opened.and_then(|file| file.sync_all()).map_err(Error::io("sync", path))
}

/// Makes a file that has been synced appear whole at `to`. If that lies on another file system,
/// the file is copied beside it first, and the original stays.
pub(super) fn move_file(from: &Path, to: &Path) -> Result<()> {
    match fs::rename(from, to) {
        Err(error) if error.kind() == ErrorKind::CrossesDevices => {}
        renamed => return renamed.map_err(Error::io("write", to)),
    }
    let copy = partial_copy_of(to);
    let copy_and_rename = || {
        fs::copy(from, &copy).map_err(Error::io("write", to))?;
        sync(&copy)?;
        rename(&copy, to)
    };
    copy_and_rename().inspect_err(|_| warn_unless_deleted(&copy, fs::remove_file(&copy)))
}

/// Where [`move_file`] keeps its copy until the copy is whole.
pub(super) fn partial_copy_of(path: &Path) -> PathBuf {
    path.with_added_extension("partial")
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).map_err(Error::io("write", to))
}

/// Writes a small file atomically and durably.
pub(crate) fn replace_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let temporary = path.with_extension("next");
    let write_and_rename = || {
        fs::write(&temporary, bytes).map_err(Error::io("write", path))?;
        sync(&temporary)?;
        rename(&temporary, path)
    };
    if let Err(error) = write_and_rename() {
        warn_unless_deleted(&temporary, fs::remove_file(&temporary));
        return Err(error);
    }
    path.parent().map_or(Ok(()), sync)
}

/// Logs a failure to delete something that is no longer needed, which costs only disk space.
pub(super) fn warn_unless_deleted(path: &Path, deletion: io::Result<()>) {
    if let Err(error) = deletion
        && error.kind() != ErrorKind::NotFound
    {
        tracing::warn!("cannot delete {}, which is no longer needed: {error}", path.display());
    }
}
