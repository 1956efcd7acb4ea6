//! A file's size and time of change, by which a later look tells whether it is the same.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// The default stands for a file that is not there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileState {
    pub length: u64,
    /// Since 1970.
    pub modified: Duration,
}

impl FileState {
    pub fn of(path: &Path) -> Self {
        let Ok(metadata) = path.metadata() else { return Self::default() };
        let modified = metadata.modified().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        Self { length: metadata.len(), modified: modified.unwrap_or_default() }
    }

    /// How long ago the file changed. A file server's clock may also be ahead by that much.
    pub fn age(self) -> Duration {
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().abs_diff(self.modified)
    }
}
