//! Files that are read through another one, such as the parts of a snapshot.

use std::path::Path;

use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::input::InputFile;

/// Runs `read` on a file that `list` names. Errors name that file. If it is missing or ends early,
/// the list counts as cut off, since its writer may still be at work.
pub(crate) fn with_listed_file<T>(
    list: &InputFile,
    path: &Path,
    read: impl FnOnce(&InputFile) -> ReadResult<T>,
) -> ReadResult<T> {
    if path == list.path {
        return read(list);
    }
    list.context.check_allowed(path)?;
    if matches!(path.try_exists(), Ok(false)) {
        bail!(CutOff: "{} is missing", path.display());
    }
    let file = list.context.open(path)?;
    if file.bytes.len() == 0 {
        bail!(CutOff: "{} is empty", path.display());
    }
    read(&file).map_err(|error| in_listed_file(error, list, path))
}

/// An error in a file that `list` names, as an error of the list.
pub(crate) fn in_listed_file(error: ReadError, list: &InputFile, path: &Path) -> ReadError {
    match error {
        _ if path == list.path => error,
        ReadError::CutOff(_) => error.at(path.display()),
        _ => ReadError::PassThrough(error.in_file(path)),
    }
}

/// Whether a file that `list` names is there. Nothing is told of files that may not be read.
pub(crate) fn is_present(list: &InputFile, path: &Path) -> bool {
    list.context.check_allowed(path).is_ok() && path.exists()
}
