//! A dataset's steps as one list, although the older entries lie in pages beside the manifest.

use std::collections::HashSet;
use std::path::Path;
use std::sync::OnceLock;

use bytes::Bytes;

use super::checksum::Checksum;
use super::format::{self, JSON_EXTENSION, Manifest, ManifestPage, PageLink, StepEntry};
use crate::blocking::map_concurrently;
use crate::model::{Error, Result};

/// The entries of a manifest's pages, each page from the first time that it is needed.
#[derive(Debug)]
pub(super) struct ParsedPages(Vec<OnceLock<Vec<StepEntry>>>);

impl ParsedPages {
    pub fn of(manifest: &Manifest) -> Self {
        Self(manifest.pages.iter().map(|_| OnceLock::new()).collect())
    }
}

pub(super) struct StepList<'a, R> {
    dataset_folder: &'a Path,
    manifest: &'a Manifest,
    /// Reads a page's file, and checks it against its checksum.
    read_file: R,
    /// How many pages are read at once.
    concurrency: usize,
}

impl<'a, R: Fn(&Path, Checksum) -> Result<Bytes> + Sync> StepList<'a, R> {
    pub fn new(dataset_folder: &'a Path, manifest: &'a Manifest, read_file: R) -> Self {
        Self { dataset_folder, manifest, read_file, concurrency: 1 }
    }

    pub fn with_concurrency(self, concurrency: usize) -> Self {
        Self { concurrency, ..self }
    }

    /// The entry of a step, or `None` past the last step. At most one page is read.
    #[cfg(feature = "s3")]
    pub fn entry(&self, index: usize) -> Result<Option<StepEntry>> {
        self.cached_entry(index, &ParsedPages::of(self.manifest))
    }

    /// The entry of a step, or `None` past the last step. A page in `parsed` is not read again.
    pub fn cached_entry(&self, index: usize, parsed: &ParsedPages) -> Result<Option<StepEntry>> {
        let mut remaining = index;
        for (link, page) in self.manifest.pages.iter().zip(&parsed.0) {
            if remaining < link.step_count {
                if page.get().is_none() {
                    // Another thread may come first, with the same entries.
                    let _ = page.set(self.read_page(link)?);
                }
                return Ok(page.get().map(|entries| entries[remaining].clone()));
            }
            remaining -= link.step_count;
        }
        Ok(self.manifest.steps.get(remaining).cloned())
    }

    pub fn entries(&self) -> Result<Vec<StepEntry>> {
        let links = &self.manifest.pages;
        let read_page = |index: usize| self.read_page(&links[index]);
        let pages = map_concurrently(self.concurrency, links.len(), read_page)?;
        let mut entries: Vec<_> = pages.into_iter().flatten().collect();
        entries.extend_from_slice(&self.manifest.steps);
        Ok(entries)
    }

    /// The names, without extensions, of the files of all steps and pages.
    pub fn file_stems(&self) -> Result<HashSet<String>> {
        let steps = self.entries()?.into_iter().enumerate();
        let steps = steps.map(|(index, entry)| format::step_stem(index, entry.record));
        let pages = self.manifest.pages.iter().map(|page| format::page_stem(page.checksum));
        Ok(steps.chain(pages).collect())
    }

    fn read_page(&self, link: &PageLink) -> Result<Vec<StepEntry>> {
        let stem = format::page_stem(link.checksum);
        let path = format::file_path(self.dataset_folder, &stem, JSON_EXTENSION);
        let bytes = (self.read_file)(&path, link.checksum)?;
        let ManifestPage { steps } = format::parse_json(&bytes, &path)?;
        if steps.len() != link.step_count {
            return Err(Error::damaged(path, "it has another number of steps than the manifest"));
        }
        Ok(steps)
    }
}
