//! Tells whether a dataset came from some files, as they are now, with some settings.

use std::fmt;
use std::path::PathBuf;

use crate::bucket;
use crate::model::Settings;
use crate::store::Checksum;

/// The manifest keeps a fingerprint as text, so its spelling is part of the store's format.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::pipeline) struct Fingerprint {
    /// The hash of the files' absolute paths or URLs.
    pub paths: Checksum,
    /// The hash of the files' sizes and times of change.
    pub file_states: Checksum,
    pub settings: Checksum,
}

impl Fingerprint {
    pub fn of(files: &[PathBuf], settings: &Settings) -> Self {
        let path_bytes = |file: &PathBuf| {
            let path = bucket::url_of_copy(file).or_else(|| file.canonicalize().ok());
            let path = path.unwrap_or_else(|| file.clone());
            [path.as_os_str().as_encoded_bytes(), b"\0"].concat()
        };
        let state = |file: &PathBuf| {
            let changed = |metadata: &std::fs::Metadata| {
                metadata.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()
            };
            let state = file.metadata().map(|metadata| (metadata.len(), changed(&metadata)));
            format!("{:?}", state.ok())
        };
        Self {
            paths: Checksum::of_parts(files.iter().map(path_bytes)),
            file_states: Checksum::of_parts(files.iter().map(state)),
            settings: Checksum::of(&serde_json::to_vec(settings).unwrap_or_default()),
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split('-').map(Checksum::parse);
        Some(Self { paths: parts.next()??, file_states: parts.next()??, settings: parts.next()?? })
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-{}", self.paths, self.file_states, self.settings)
    }
}
