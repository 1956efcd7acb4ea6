//! Moves a staged step from one transaction to another, which may be on another machine.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::staged::StagedStep;
use super::{Transaction, position_dims};
use crate::model::{Error, Result};
use crate::store::checksum::Checksum;
use crate::store::file::StepFile;
use crate::store::format::{self, ARROW_EXTENSION, JSON_EXTENSION, REGIONS_EXTENSION, StepRecord};

/// A step's files, in the order in which they are numbered for a transfer.
const EXTENSIONS: [&str; 3] = [JSON_EXTENSION, ARROW_EXTENSION, REGIONS_EXTENSION];
/// Every step has the first two files. The region index is optional.
const REQUIRED_FILES: usize = 2;

/// What the receiving transaction has to know of a step, beside the step's files.
#[derive(Serialize, Deserialize)]
pub(crate) struct DetachedStep {
    staged: StagedStep,
    #[serde(rename = "files")]
    file_count: usize,
}

impl Transaction {
    /// Gives up the last staged step, and returns the paths of its files, which last as long as
    /// the transaction.
    pub fn hand_over(&mut self) -> Result<(DetachedStep, Vec<PathBuf>)> {
        let staged = self.staged.pop().ok_or_else(|| Error::Failed("no step is staged".into()))?;
        let number = self.staged.len();
        let paths = EXTENSIONS.iter().map(|extension| self.staged_path(number, extension));
        let paths: Vec<_> = paths.take_while(|path| path.exists()).collect();
        Ok((DetachedStep { staged, file_count: paths.len() }, paths))
    }

    /// Stages a step from [`Self::hand_over`] as the next step. `fetch` copies the step's file of
    /// some number to a path.
    pub fn adopt(
        &mut self,
        step: DetachedStep,
        fetch: impl Fn(usize, &Path) -> Result<()>,
    ) -> Result<()> {
        let DetachedStep { mut staged, file_count } = step;
        let backend = self.store.backend();
        let paths = EXTENSIONS.map(|extension| self.staged_path(self.staged.len(), extension));
        let files_to_fetch =
            if backend.keeps_region_indexes() { file_count } else { REQUIRED_FILES };
        for (file_number, path) in paths.iter().take(files_to_fetch).enumerate() {
            fetch(file_number, path)?;
        }
        let [record_path, arrow_path, _] = paths;
        let mut record = StepRecord::read_local(&record_path, staged.record)?;
        let dims = position_dims(StepFile::open_local(arrow_path, &record.file)?.schema())?;
        self.check_dims(self.dims.unwrap_or(dims), dims)?;
        // The other transaction belongs to a scratch store in a folder, which gives no nonces.
        if let Some(nonce) = backend.new_step_nonce()? {
            record.nonce = Some(nonce);
            let json = format::to_json(&record)?;
            fs::write(&record_path, &json).map_err(Error::io("write", &record_path))?;
            staged.record = Checksum::of(&json);
        }
        self.dims = Some(dims);
        self.staged.push(staged);
        Ok(())
    }
}
