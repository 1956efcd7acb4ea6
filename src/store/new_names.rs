//! Keeps a store's folder usable on macOS and Windows, whose file systems take some different names
//! for the same.

use super::catalog::Store;
use crate::model::{DatasetName, Error, Result};

impl Store {
    /// Fails for a name that would collide with another dataset's, or that is new and no name for a
    /// folder everywhere.
    pub(crate) fn check_name_for_writing(&self, name: &DatasetName) -> Result<()> {
        if let Some(other) = self.dataset_mistaken_for(name) {
            return Err(Error::Conflict(format!(
                "the dataset {other} exists already, and {name} is the same name on macOS or \
                 Windows; write to {other}, or choose another name"
            )));
        }
        name.check_portable().or_else(|error| match self.find(name) {
            Ok(Some(_)) | Err(Error::Damaged { .. }) => Ok(()),
            _ => Err(error),
        })
    }

    /// Where no dataset has exactly this name, the dataset that the name may lead to all the same.
    /// A bucket tells all names apart.
    pub(super) fn dataset_mistaken_for(&self, name: &DatasetName) -> Option<DatasetName> {
        if self.backend().is_remote() {
            return None;
        }
        // A folder that cannot be listed may still be written to.
        let names = self.names().ok().filter(|names| !names.contains(name))?;
        names.into_iter().find(|other| other.collides_with(name))
    }
}
