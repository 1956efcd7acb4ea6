//! Reads and writes the file formats of other tools.
//!
//! Imports go one way, down this list:
//!
//! - `series` goes from file to file, chooses the position, merges or splits frames into steps, and
//!   keeps the wanted fields.
//! - `write` has a writer for each format that rows are exported in.
//! - `read` tells a file's format, and has a reader for each format.
//! - `io` opens and decompresses files, and limits the memory that a file may ask for.
//!
//! A *frame* is the columns that a reader returns at a time: usually one step, but also a table
//! that holds many steps. A frame that is too large for the memory comes in *pieces*, which are
//! ranges of its rows.

mod io;
mod read;
mod series;
#[cfg(test)]
mod tests;
pub(crate) mod write;

use std::path::{Path, PathBuf};

use self::io::input::SeriesContext;
use self::series::default_name::default_name;
use self::series::paths::expand;
use crate::model::{DatasetName, Result, Settings};

pub(crate) use self::io::file_names::{ending, natural_key};
pub(crate) use self::io::read_limits::ReadLimits;
pub(crate) use self::read::common::times::TIME_COLUMN_KEY;
pub(crate) use self::series::Series;
pub(crate) use self::series::inspect::{Inspection, inspect};

/// Opens the steps in these files, folders and globs, without a limit on memory.
pub(crate) fn open(inputs: &[PathBuf], settings: &Settings) -> Result<Series> {
    Series::open(inputs, SeriesContext::new(settings, None)?, ReadLimits::UNLIMITED)
}

/// As [`open`], but within limits on memory. If there are roots, every file must lie under one of
/// them once its links are followed, also a file that another file names.
pub(crate) fn open_within(
    inputs: &[PathBuf],
    settings: &Settings,
    roots: Option<&[PathBuf]>,
    limits: ReadLimits,
) -> Result<Series> {
    Series::open(inputs, SeriesContext::new(settings, roots)?, limits)
}

/// Whether [`open_within`] would allow a path, whether it exists or not.
pub(crate) fn is_within(path: &Path, roots: &[PathBuf]) -> bool {
    let context = SeriesContext::new(&Settings::default(), Some(roots));
    context.is_ok_and(|context| context.check_allowed(path).is_ok())
}

/// The default name of the series of [`open_within`]. Inputs that cannot be read have one too.
pub(crate) fn default_name_within(inputs: &[PathBuf], roots: &[PathBuf]) -> DatasetName {
    let context = SeriesContext::new(&Settings::default(), Some(roots));
    let found = context.and_then(|context| expand(inputs, &context));
    let files = match found {
        Ok(found) => found.into_iter().map(|(path, _)| path).collect(),
        Err(_) => inputs.to_vec(),
    };
    default_name(inputs, &files)
}

/// The entry point of the fuzzer: reads a file's first steps, whole and in pieces, and drops them.
#[cfg(fuzzing)]
pub fn read_and_drop(path: &Path, root: &Path) -> Result<()> {
    let read = |limits| {
        let mut series =
            open_within(&[path.into()], &Settings::default(), Some(&[root.into()]), limits)?;
        (0..100).try_for_each(|_| series.next_piece(&Default::default()).map(drop))
    };
    read(ReadLimits::UNLIMITED).and(read(ReadLimits::TINY_PIECES))
}
