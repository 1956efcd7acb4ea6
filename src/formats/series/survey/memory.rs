//! Keeps what a survey has learnt from one process to the next.

use std::collections::HashMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Survey;
use crate::formats::series::source_file::FileFacts;
use crate::model::Settings;

#[derive(Serialize, Deserialize)]
struct SavedSurvey {
    /// Another release may outline a file differently.
    release: String,
    settings: Settings,
    /// The folder at which relative paths start.
    folder: Option<PathBuf>,
    files: HashMap<PathBuf, FileFacts>,
}

impl Survey {
    fn saved_with(&self, files: HashMap<PathBuf, FileFacts>) -> SavedSurvey {
        SavedSurvey {
            release: env!("CARGO_PKG_VERSION").into(),
            settings: self.context.settings.clone(),
            folder: std::env::current_dir().ok(),
            files,
        }
    }

    /// What [`Self::recall`] takes. `None` if a path is not UTF-8.
    pub fn to_bytes(&self) -> Option<Vec<u8>> {
        serde_json::to_vec(&self.saved_with(self.facts.clone())).ok()
    }

    /// Takes up an earlier survey. One that is damaged or does not fit only costs the time to look
    /// at all files again.
    pub fn recall(&mut self, bytes: &[u8]) {
        let own = self.saved_with(HashMap::new());
        if let Ok(SavedSurvey { release, settings, folder, files }) = serde_json::from_slice(bytes)
            && (release, settings, folder) == (own.release, own.settings, own.folder)
        {
            self.facts = files;
        }
    }
}
