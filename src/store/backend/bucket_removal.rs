//! Removing a dataset from a bucket, while another writer may be appending to it.
//!
//! S3 refuses `If-Match` for a key that is missing, so there such an append starts again. Other
//! stores, such as MinIO, accept the write, which brings back a manifest whose older steps are
//! being deleted. So both sides write first and then look, and at least one of them sees the other:
//!
//! - The remover deletes the manifest and then the record of step 0, the dataset's *anchor*. If a
//!   manifest with that anchor is back afterwards, it removes the dataset again.
//! - The appender finds the anchor before it writes the manifest. If the anchor is missing
//!   afterwards, it removes the dataset again, and starts anew.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{BucketBackend, StoreBackend};
use crate::bucket::S3Url;
use crate::model::{DatasetName, Error, Result};
use crate::store::format::{self, JSON_EXTENSION, Manifest};

impl BucketBackend {
    /// Removes a dataset, also a damaged one. Returns whether the dataset existed.
    pub(super) fn remove_dataset(&self, name: &DatasetName) -> Result<bool> {
        match self.read_manifest(name) {
            Ok(None) => return Ok(false),
            Ok(Some(current)) => self.remove_from(name, current.manifest)?,
            Err(Error::Damaged { .. }) => self.manifest_url(name)?.delete()?,
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// The anchor of a dataset that is about to be extended. Fails if it is missing.
    pub(super) fn find_anchor(
        &self,
        name: &DatasetName,
        base: &Manifest,
    ) -> Result<Option<PathBuf>> {
        match self.anchor(name, base)? {
            Some(anchor) if !exists(&anchor)? => Err(Error::damaged(anchor, "it is missing")),
            anchor => Ok(anchor),
        }
    }

    /// After an append: removes the dataset if the append has brought it back from a removal, and
    /// returns whether it had.
    pub(super) fn undo_if_removed(&self, name: &DatasetName, anchor: &Path) -> Result<bool> {
        let look_up = || if exists(anchor)? { Ok(None) } else { self.manifest_with(name, anchor) };
        match look_up() {
            Ok(Some(manifest)) => self.remove_from(name, manifest).map(|()| true),
            Ok(None) => Ok(false),
            // An error would make the user append the same steps again.
            Err(error) => {
                tracing::warn!(
                    "the steps are stored, but if {name} was removed meanwhile, it may lack its \
                     older steps: {error}"
                );
                Ok(false)
            }
        }
    }

    /// Removes the dataset, whose manifest this was a moment ago.
    fn remove_from(&self, name: &DatasetName, manifest: Manifest) -> Result<()> {
        let folder = self.dataset_folder(name);
        let anchor = unless_damaged(self.anchor(name, &manifest))?;
        let mut stems = HashSet::new();
        let mut current = Some(manifest);
        while let Some(manifest) = current.take() {
            stems.extend(unless_damaged(self.step_list(&folder, &manifest).file_stems())?);
            self.manifest_url(name)?.delete()?;
            if let Some(anchor) = &anchor {
                S3Url::parse(anchor)?.delete()?;
                current = self.manifest_with(name, anchor)?;
            }
        }
        self.delete_files(name, &stems);
        Ok(())
    }

    /// The dataset's manifest now, if it has this anchor.
    fn manifest_with(&self, name: &DatasetName, anchor: &Path) -> Result<Option<Manifest>> {
        let Some(current) = self.read_manifest(name)? else { return Ok(None) };
        let has_anchor = self.anchor(name, &current.manifest)?.is_some_and(|path| path == anchor);
        Ok(has_anchor.then_some(current.manifest))
    }

    fn anchor(&self, name: &DatasetName, manifest: &Manifest) -> Result<Option<PathBuf>> {
        let folder = self.dataset_folder(name);
        let stem = self
            .step_list(&folder, manifest)
            .entry(0)?
            .map(|entry| format::step_stem(0, entry.record));
        Ok(stem.map(|stem| format::file_path(&folder, &stem, JSON_EXTENSION)))
    }
}

/// Asks the bucket itself, and not the cache.
fn exists(path: &Path) -> Result<bool> {
    Ok(S3Url::parse(path)?.read(Some(&(0..1)))?.is_some())
}

/// A damaged page hides its steps, but does not keep the dataset from being removed.
fn unless_damaged<T: Default>(result: Result<T>) -> Result<T> {
    match result {
        Err(Error::Damaged { .. }) => Ok(T::default()),
        result => result,
    }
}
