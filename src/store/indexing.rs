//! Builds the region index of a committed step, where the index is missing or damaged.

use super::catalog::Store;
use super::dataset::Step;
use super::disk::{move_file, sync};
use super::file::write_region_index;
use super::format::REGIONS_EXTENSION;
use super::staging::{StagingFolder, StoreLock};
use crate::model::{DatasetName, Progress, Result};

impl Step {
    /// Whether the caller should now call [`Store::build_indexes`]. Only one caller is told so.
    pub(crate) fn claim_missing_index(&self) -> bool {
        let file = &self.file;
        file.needs_region_index() && file.regions().is_none() && file.region_index.claim_build()
    }
}

impl Store {
    /// Builds the indexes of committed steps, in the background. A failure is only logged.
    pub(crate) fn build_indexes(
        &self,
        name: &DatasetName,
        steps: impl Iterator<Item = Step> + Send + 'static,
    ) {
        let store = self.clone();
        let name = name.clone();
        std::thread::spawn(move || {
            for step in steps {
                let index = step.info().index;
                match store.build_index(&name, &step) {
                    Ok(()) => tracing::info!("built the index for bbox of {name}, step {index}"),
                    Err(error) => tracing::warn!("{name}, step {index} has no index: {error}"),
                }
            }
        });
    }

    fn build_index(&self, name: &DatasetName, step: &Step) -> Result<()> {
        let staging = StagingFolder::create(self.root(), name)?;
        let staged = staging.path(REGIONS_EXTENSION);
        write_region_index(&step.file, &staged, &Progress::default())?;
        sync(&staged)?;
        let _lock = StoreLock::take(self.root())?;
        // A writer may have removed the step meanwhile, and nothing would delete its index then.
        if step.file.is_unmodified() {
            move_file(&staged, &step.file.path().with_extension(REGIONS_EXTENSION))?;
            step.file.region_index.reset();
        }
        Ok(())
    }
}
