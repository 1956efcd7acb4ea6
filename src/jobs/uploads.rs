//! Files that clients send for their jobs.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::queue_dir::{delete_or_warn, list_folder};
use super::random::random_hex;
use super::refusal::JobRefusal;
use crate::model::{Error, Result};
use crate::store::sync;

pub(super) const SCHEME: &str = "upload:";
/// The ending of an upload's folder until the whole file has come.
const PARTIAL_EXTENSION: &str = "partial";
const ID_BYTES: usize = 12;

/// An upload under way. Unless it is finished, nothing stays of it.
pub(crate) struct PendingUpload {
    file: File,
    path: PathBuf,
    folder: PathBuf,
    /// The upload's name in a job's inputs.
    input: String,
    length: u64,
    limit: u64,
}

impl PendingUpload {
    pub(super) fn begin(uploads: &Path, name: &str, limit: u64) -> Result<Self> {
        let id = random_hex::<ID_BYTES>()?;
        let folder = uploads.join(&id).with_extension(PARTIAL_EXTENSION);
        fs::create_dir(&folder).map_err(Error::io("create", &folder))?;
        let path = folder.join(name);
        let created = File::create_new(&path).inspect_err(|_| delete_or_warn(&folder));
        let file = created.map_err(Error::io("create", &path))?;
        Ok(Self { file, path, folder, input: format!("{SCHEME}{id}/{name}"), length: 0, limit })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), JobRefusal> {
        self.length += bytes.len() as u64;
        check_size(self.length, self.limit)?;
        Ok(self.file.write_all(bytes).map_err(Error::io("write", &self.path))?)
    }

    /// Makes the upload durable, and returns its name for a job's inputs.
    pub fn finish(self) -> Result<String> {
        self.file.sync_all().map_err(Error::io("write", &self.path))?;
        sync(&self.folder)?;
        let whole = self.folder.with_extension("");
        fs::rename(&self.folder, &whole).map_err(Error::io("write", &whole))?;
        whole.parent().map_or(Ok(()), sync)?;
        Ok(self.input.clone())
    }
}

impl Drop for PendingUpload {
    fn drop(&mut self) {
        delete_or_warn(&self.folder);
    }
}

pub(super) fn check_size(length: u64, limit: u64) -> Result<(), JobRefusal> {
    if length <= limit {
        return Ok(());
    }
    Err(JobRefusal::TooLarge(format!(
        "an upload is at most {limit} bytes; the server's --max-upload sets that, and its \
         --sources lets jobs read files where they are"
    )))
}

/// Refuses all but one plain component of a path, on any system.
pub(super) fn check_name(name: &str) -> Result<()> {
    let is_special = |c: char| c.is_control() || "/\\".contains(c) || (cfg!(windows) && c == ':');
    if name.len() <= 255 && !matches!(name, "" | "." | "..") && !name.contains(is_special) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{name:?} is not a file's name: use up to 255 bytes, without slashes or control characters"
    )))
}

/// The file of the upload that a job names as `upload:ID/NAME`. `reference` is `ID/NAME`.
pub(super) fn find(uploads: &Path, reference: &str) -> Result<PathBuf> {
    let is_id = |id: &str| id.len() == 2 * ID_BYTES && id.bytes().all(|b| b.is_ascii_hexdigit());
    let parts =
        reference.split_once('/').filter(|(id, name)| is_id(id) && check_name(name).is_ok());
    let path = parts.map(|(id, name)| uploads.join(id).join(name));
    path.filter(|path| path.is_file()).ok_or_else(|| {
        Error::Invalid(format!("there is no upload {reference:?}; it may have expired"))
    })
}

/// Deletes the uploads that a killed server was receiving.
pub(super) fn discard_partial(uploads: &Path) {
    for folder in list_folder(uploads).filter(|folder| is_partial(folder)) {
        delete_or_warn(&folder);
    }
}

/// Deletes old uploads. A job keeps links of its own to the uploads that it reads.
pub(super) fn expire(uploads: &Path, keep: Duration) {
    let age = |file: PathBuf| file.metadata().ok()?.modified().ok()?.elapsed().ok();
    for folder in list_folder(uploads).filter(|folder| !is_partial(folder)) {
        if list_folder(&folder).all(|file| age(file).is_some_and(|age| age > keep)) {
            delete_or_warn(&folder);
        }
    }
}

fn is_partial(folder: &Path) -> bool {
    folder.extension().is_some_and(|ending| ending == PARTIAL_EXTENSION)
}
