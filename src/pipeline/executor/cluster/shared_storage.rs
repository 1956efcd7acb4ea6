//! Whole files in a shared folder or in a bucket, behind one interface.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::bucket::{self, S3Url};
use crate::model::{Error, Result};

/// Removing what does not exist is no error.
pub(super) trait SharedStorage {
    fn can_hold_files(&self, folder: &Path) -> bool;

    /// Writes the parts as one file, which appears whole or not at all.
    fn write(&self, path: &Path, parts: &[&[u8]]) -> Result<()>;

    /// A file's content, or `None` if there is no such file.
    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>>;

    fn remove_file(&self, path: &Path) -> Result<()>;

    /// Removes a folder's files, so that others can be written there.
    fn empty_folder(&self, folder: &Path) -> Result<()>;

    fn remove_folder(&self, folder: &Path) -> Result<()>;
}

pub(super) fn storage_of(path: &Path) -> &'static dyn SharedStorage {
    if bucket::is_s3_url(path) { &SharedBucket } else { &SharedFileSystem }
}

struct SharedBucket;

impl SharedStorage for SharedBucket {
    /// A prefix in a bucket need not be created.
    fn can_hold_files(&self, _: &Path) -> bool {
        true
    }

    fn write(&self, path: &Path, parts: &[&[u8]]) -> Result<()> {
        S3Url::parse(path)?.write(&parts.concat())
    }

    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        Ok(S3Url::parse(path)?.read(None)?.map(|(bytes, _)| bytes))
    }

    fn remove_file(&self, path: &Path) -> Result<()> {
        S3Url::parse(path)?.delete()
    }

    fn empty_folder(&self, folder: &Path) -> Result<()> {
        self.remove_folder(folder)
    }

    fn remove_folder(&self, folder: &Path) -> Result<()> {
        S3Url::parse(folder)?.delete_folder()
    }
}

struct SharedFileSystem;

impl SharedStorage for SharedFileSystem {
    fn can_hold_files(&self, folder: &Path) -> bool {
        folder.is_dir()
    }

    fn write(&self, path: &Path, parts: &[&[u8]]) -> Result<()> {
        write_atomically(path, parts).map_err(Error::io("write", path))
    }

    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            result => result.map(Some).map_err(Error::io("read", path)),
        }
    }

    fn remove_file(&self, path: &Path) -> Result<()> {
        ignore_not_found(fs::remove_file(path), path)
    }

    /// The folder itself stays, for a client of NFS would go on looking into the old one.
    fn empty_folder(&self, folder: &Path) -> Result<()> {
        let mut files = fs::read_dir(folder).into_iter().flatten().flatten();
        files.try_for_each(|file| ignore_not_found(fs::remove_file(file.path()), folder))
    }

    fn remove_folder(&self, folder: &Path) -> Result<()> {
        match fs::remove_dir_all(folder) {
            // A unit is still writing. That unit, or the end of the run, will remove the rest.
            Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => Ok(()),
            result => ignore_not_found(result, folder),
        }
    }
}

fn write_atomically(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    // Workers may run as other users, so the file gets the usual permissions and not those of a
    // temporary file.
    let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    parts.iter().try_for_each(|part| file.write_all(part))?;
    Ok(file.into_temp_path().persist(path)?)
}

fn ignore_not_found(removal: io::Result<()>, path: &Path) -> Result<()> {
    match removal {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.map_err(Error::io("remove", path)),
    }
}
