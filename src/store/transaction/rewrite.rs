//! The transaction of a run that grows: it commits step by step, and may take back the last steps.

use std::sync::atomic::Ordering;

use super::Transaction;
use crate::model::{Error, FieldInfo, Result};
use crate::store::checksum::Checksum;
use crate::store::dataset::Dataset;
use crate::store::format::Manifest;

impl Transaction {
    /// Lets the new steps follow the first `count` steps of [`Self::previous`], and take the place
    /// of any others. The commit then fails if another writer has changed the dataset meanwhile.
    pub fn keep_first(&mut self, count: usize) {
        self.follows_previous.store(true, Ordering::Relaxed);
        let steps = self.previous().map_or(0, |dataset| dataset.manifest.step_count());
        self.kept_steps = Some(count).filter(|&count| count < steps);
        if count == 0 {
            self.dims = None;
        }
    }

    /// Commits the staged steps, and goes on as a transaction that follows them.
    pub fn commit_and_continue(&mut self) -> Result<()> {
        self.describes_steps = false;
        let version = self.commit_staged()?.version;
        self.describes_steps = true;
        self.origins.drain(..self.staged.len().min(self.origins.len()));
        self.staged.clear();
        self.kept_steps = None;
        self.previous = self.store.find(&self.name)?;
        if self.previous().is_none_or(|dataset| dataset.manifest.version.to_string() != version) {
            return Err(Error::Conflict(format!("another writer has changed {}", self.name)));
        }
        Ok(())
    }
}

/// The manifest that a dataset had when it had only its first `count` steps.
pub(super) fn manifest_of_first(dataset: &Dataset, count: usize) -> Result<Manifest> {
    let mut entries = dataset.step_list().entries()?;
    entries.truncate(count);
    let mut manifest = Manifest {
        version: Checksum::default(),
        points: entries.iter().map(|entry| entry.points).sum(),
        fields: Vec::new(),
        ..dataset.manifest.clone()
    };
    for (index, entry) in entries.iter().enumerate() {
        manifest.version = Checksum::of_parts([manifest.version, entry.version]);
        FieldInfo::unite(&mut manifest.fields, &dataset.read_record(index, entry)?.fields);
    }
    let mut paged_steps = 0;
    manifest.pages.retain(|page| {
        paged_steps += page.step_count;
        paged_steps <= count
    });
    manifest.steps = entries.split_off(manifest.pages.iter().map(|page| page.step_count).sum());
    Ok(manifest)
}
