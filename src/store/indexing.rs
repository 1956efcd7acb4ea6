//! Builds the cells of a committed step in the layout `full`, where they are missing or damaged.

use super::catalog::Store;
use super::dataset::Step;
use super::disk::{move_file, sync};
use super::file::write_cells;
use super::format::{ARROW_EXTENSION, cell_extensions};
use super::staging::{StagingFolder, StoreLock};
use crate::model::{DatasetName, Result};

impl Step {
    /// Whether the caller should now call [`Store::build_cells`]. Only one caller is told so.
    pub(crate) fn claim_missing_cells(&self) -> bool {
        self.file.claim_missing_cells()
    }
}

impl Store {
    /// Builds the cells of committed steps, in the background. A failure is only logged.
    pub(crate) fn build_cells(
        &self,
        name: &DatasetName,
        steps: impl Iterator<Item = Step> + Send + 'static,
    ) {
        let store = self.clone();
        let name = name.clone();
        std::thread::spawn(move || {
            for step in steps {
                let index = step.info().index;
                match store.build_cells_of(&name, &step) {
                    Ok(()) => tracing::info!("built the cells for bbox of {name}, step {index}"),
                    Err(error) => tracing::warn!("{name}, step {index} has no cells: {error}"),
                }
            }
        });
    }

    fn build_cells_of(&self, name: &DatasetName, step: &Step) -> Result<()> {
        let staging = StagingFolder::create(self.root(), name)?;
        let staged = staging.path(&format!("step.{ARROW_EXTENSION}"));
        let link = write_cells(&step.file, &staged, self.root())?;
        cell_extensions(Some(link)).try_for_each(|ending| sync(&staged.with_extension(ending)))?;
        let _lock = StoreLock::take(self.root())?;
        // A writer may have removed the step meanwhile, and nothing would delete its cells then.
        if step.file.is_unmodified() {
            for ending in cell_extensions(Some(link)) {
                move_file(
                    &staged.with_extension(&ending),
                    &step.file.path().with_extension(&ending),
                )?;
            }
            step.file.forget_cells();
        }
        Ok(())
    }
}
