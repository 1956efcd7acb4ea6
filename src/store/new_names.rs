//! Names that the file systems of macOS and Windows take for another name, or for a device.

use super::catalog::Store;
use crate::model::{DatasetName, Error, Result};

impl Store {
    /// Fails for a name that this file system takes for another dataset's, or for a device.
    pub(crate) fn check_name_for_writing(&self, name: &DatasetName) -> Result<()> {
        if let Some(other) = self.dataset_mistaken_for(name) {
            return Err(Error::Conflict(format!(
                "the dataset {other} exists already, and this file system takes {name} for the \
                 same name; write to {other}, or choose another name"
            )));
        }
        match name.fault_on_windows() {
            Some(fault) if cfg!(windows) && !self.backend().is_remote() => Err(Error::Invalid(
                format!("a dataset cannot be called {name}, which {fault}; choose another name"),
            )),
            _ => Ok(()),
        }
    }

    /// Warns if a new dataset of this name keeps the store from being copied to macOS or Windows.
    pub(super) fn warn_unless_portable(&self, name: &DatasetName) {
        if let Some(other) = self.dataset_named_like(name) {
            tracing::warn!(
                "{name} and the dataset {other} have the same name on macOS and Windows, so this \
                 store cannot be copied there"
            );
        } else if let Some(fault) = name.fault_on_windows() {
            tracing::warn!("the name {name} {fault}, so this store cannot be copied there");
        }
    }

    /// The other dataset whose folder this name leads to.
    pub(super) fn dataset_mistaken_for(&self, name: &DatasetName) -> Option<DatasetName> {
        let other = self.dataset_named_like(name)?;
        // A manifest under a name that the store does not list is that of the other dataset.
        matches!(self.backend().read_manifest(name), Ok(Some(_)) | Err(Error::Damaged { .. }))
            .then_some(other)
    }

    /// Where no dataset has exactly this name, one whose name macOS or Windows would take for it.
    /// A bucket tells all names apart.
    fn dataset_named_like(&self, name: &DatasetName) -> Option<DatasetName> {
        if self.backend().is_remote() {
            return None;
        }
        // A folder that cannot be listed may still be written to.
        let names = self.names().ok().filter(|names| !names.contains(name))?;
        names.into_iter().find(|other| other.collides_with(name))
    }
}
