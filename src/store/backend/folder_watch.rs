//! Tells a server's store that has gone from one that has not been written yet.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::model::{Error, Result};
use crate::store::staging::is_temporary;

#[derive(Debug, Default)]
pub(super) struct FolderWatch(Mutex<WatchState>);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum WatchState {
    /// Outside a server, a folder that does not exist is always an empty store.
    #[default]
    Off,
    NotWritten,
    /// The folder was found on this device.
    Found(u64),
}

impl FolderWatch {
    /// As [`Self::check`], but only once that has been called.
    pub fn check_if_on(&self, root: &Path) -> Result<()> {
        if self.state() == WatchState::Off { Ok(()) } else { self.check(root) }
    }

    /// Fails if the folder cannot be listed, or was found earlier and has gone.
    pub fn check(&self, root: &Path) -> Result<()> {
        let before = self.state();
        let found = match fs::read_dir(root).and_then(|entries| Ok((entries, device_of(root)?))) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            found => Some(found.map_err(Error::io("list", root))?),
        };
        let now = match found {
            None => WatchState::NotWritten,
            Some((entries, device)) => {
                let has_content = entries.flatten().any(|entry| !is_temporary(&entry.file_name()));
                // A writer that gives up deletes the folder that it has created, and a disk that is
                // unmounted leaves an empty folder on another device.
                let counts =
                    has_content || [WatchState::Off, WatchState::Found(device)].contains(&before);
                if counts { WatchState::Found(device) } else { WatchState::NotWritten }
            }
        };
        if matches!((before, now), (WatchState::Found(_), WatchState::NotWritten)) {
            let cause = "the store's folder has gone; mount it, restore it or create it again";
            return Err(Error::unavailable("read", root, cause));
        }
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = now;
        Ok(())
    }

    fn state(&self) -> WatchState {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(unix)]
fn device_of(path: &Path) -> std::io::Result<u64> {
    Ok(std::os::unix::fs::MetadataExt::dev(&fs::metadata(path)?))
}

#[cfg(not(unix))]
fn device_of(_: &Path) -> std::io::Result<u64> {
    Ok(0)
}
