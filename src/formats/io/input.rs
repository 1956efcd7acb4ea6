//! The one place where input files are opened, so that none lies outside the allowed roots.

use std::fs::{self, File};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::error::ReadResult;
use super::file_slice::FileSlice;
use super::limits::{DecodeBudget, MemoryQuota};
use super::messages::SeriesMessages;
use crate::model::{Error, Result, Settings};

/// What all the files of one series share.
pub(crate) struct SeriesContext {
    pub settings: Settings,
    pub quota: MemoryQuota,
    /// The canonical paths of the folders that may be read. With `None`, any file may be read.
    roots: Option<Vec<PathBuf>>,
    pub messages: SeriesMessages,
}

impl SeriesContext {
    pub fn new(settings: &Settings, roots: Option<&[PathBuf]>) -> Result<Arc<Self>> {
        settings.check_position()?;
        let roots = roots.map(|roots| roots.iter().flat_map(fs::canonicalize).collect());
        Ok(Arc::new(Self {
            settings: settings.clone(),
            quota: MemoryQuota::default(),
            roots,
            messages: SeriesMessages::default(),
        }))
    }

    /// Refuses a path that leads out of the roots. The message is the same whether the path exists
    /// or not, so it tells nothing about files outside.
    pub fn check_allowed(&self, path: &Path) -> Result<()> {
        let Some(roots) = &self.roots else { return Ok(()) };
        let absolute = std::path::absolute(path).map_err(Error::io("find", path))?;
        let existing = absolute.ancestors().find(|part| part.symlink_metadata().is_ok());
        let inside = existing.is_some_and(|existing| {
            let mut missing = absolute.components().skip(existing.components().count());
            let real = existing.canonicalize();
            real.is_ok_and(|real| roots.iter().any(|root| real.starts_with(root)))
                && missing.all(|part| part != Component::ParentDir)
        });
        if inside {
            return Ok(());
        }
        Err(Error::Invalid(format!("{} is outside the folders that may be read", path.display())))
    }

    pub fn open(self: &Arc<Self>, path: &Path) -> Result<InputFile> {
        self.check_allowed(path)?;
        // Opening a pipe would wait for its writer.
        if !fs::metadata(path).map_err(Error::io("open", path))?.is_file() {
            return Err(Error::input(path, "this is not a regular file; save the data to one"));
        }
        let file = File::open(path).map_err(Error::io("open", path))?;
        let opened = file.metadata().map_err(Error::io("open", path))?;
        if self.roots.is_some() {
            self.check_not_replaced(path, &opened)?;
        }
        let bytes = FileSlice::whole_file(file, opened.len());
        Ok(InputFile { path: path.to_owned(), bytes, context: self.clone() })
    }

    /// Notices a link that was changed between the check of a path and its opening.
    fn check_not_replaced(&self, path: &Path, opened: &fs::Metadata) -> Result<()> {
        let real = path.canonicalize().map_err(Error::io("open", path))?;
        self.check_allowed(&real)?;
        let found = real.symlink_metadata().map_err(Error::io("open", path))?;
        if file_identity(&found) != file_identity(opened) {
            return Err(Error::input(path, "the file was replaced while it was opened"));
        }
        Ok(())
    }
}

impl Drop for SeriesContext {
    fn drop(&mut self) {
        self.messages.flush();
    }
}

#[cfg(unix)]
fn file_identity(file: &fs::Metadata) -> impl PartialEq {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn file_identity(file: &fs::Metadata) -> impl PartialEq {
    file.created().ok()
}

/// An open file, and the settings to read it with.
#[derive(Clone)]
pub(crate) struct InputFile {
    pub path: PathBuf,
    pub bytes: FileSlice,
    pub context: Arc<SeriesContext>,
}

impl InputFile {
    pub fn settings(&self) -> &Settings {
        &self.context.settings
    }

    pub fn budget(&self) -> DecodeBudget {
        DecodeBudget::new(self.bytes.len(), self.context.quota.clone())
    }

    /// Takes memory from the quota for `count` values of `size` bytes that are about to be read
    /// whole. A claim far beyond the file's size is not counted in full, since reading will show
    /// that the file is cut off.
    pub fn reserve_memory(&self, count: u64, size: usize) -> ReadResult<()> {
        let max_bytes = self.bytes.len().saturating_mul(200);
        self.context.quota.take(count.saturating_mul(size as u64).min(max_bytes))
    }

    /// The path of a file that this file names, relative to this file's folder.
    pub fn sibling_path(&self, name: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(name.replace('\\', "/"))
    }

    /// Logs a guess, once for the whole series.
    pub fn note(&self, text: &str) {
        self.context.messages.note(&self.path, text);
    }

    /// Logs that an array is left out because its length differs from the position's.
    pub fn note_not_per_point(&self, name: &str) {
        self.note(&format!("leaving out {name:?}, which has no value per point"));
    }

    /// Logs a doubt or a loss, once for the whole series.
    pub fn warn(&self, text: &str) {
        self.context.messages.warn(&self.path, text);
    }

    /// Logs that the file goes on where its data should end.
    pub fn warn_of_trailing_data(&self, end: &str) {
        self.warn(&format!("leaving out what follows {end}"));
    }
}
