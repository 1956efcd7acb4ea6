//! Moves a staged step from one transaction to another, which may be on another machine.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::staged::StagedStep;
use super::{Transaction, position_dims};
use crate::model::{Error, Result};
use crate::store::checksum::Checksum;
use crate::store::file::StepFile;
use crate::store::format::{self, ARROW_EXTENSION, JSON_EXTENSION, StepRecord};

/// What the receiving transaction has to know of a step, beside the step's files.
#[derive(Serialize, Deserialize)]
pub(crate) struct DetachedStep {
    staged: StagedStep,
}

impl Transaction {
    /// Gives up the last staged step, and returns the paths of its files, which last as long as
    /// the transaction.
    pub fn hand_over(&mut self) -> Result<(DetachedStep, Vec<PathBuf>)> {
        let staged = self.staged.pop().ok_or_else(|| Error::Failed("no step is staged".into()))?;
        let number = self.staged.len();
        let paths = self.files_of(number, &staged).map(|(path, _)| path).collect();
        Ok((DetachedStep { staged }, paths))
    }

    /// Stages a step from [`Self::hand_over`] as the next step. `fetch` copies the step's file of
    /// some number to a path.
    pub fn adopt(
        &mut self,
        step: DetachedStep,
        fetch: impl Fn(usize, &Path) -> Result<()>,
    ) -> Result<()> {
        let DetachedStep { mut staged } = step;
        let backend = self.store.backend();
        let number = self.staged.len();
        for (file_number, (path, _)) in self.files_of(number, &staged).enumerate() {
            fetch(file_number, &path)?;
        }
        let [record_path, arrow_path] =
            [JSON_EXTENSION, ARROW_EXTENSION].map(|extension| self.staged_path(number, extension));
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
