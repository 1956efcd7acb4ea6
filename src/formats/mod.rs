//! Reads and writes the file formats of other tools.
//!
//! Imports go one way, down this list:
//!
//! - `series` finds the files, plans which frames make which steps, chooses the position, and keeps
//!   the wanted fields.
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
use self::series::default_name::lasting_name;
use self::series::find::FileFinder;
use self::series::find::pattern::PathPattern;
use crate::model::{DatasetName, Result, Settings};

pub(crate) use self::io::file_names::{ending, natural_key};
pub(crate) use self::io::read_limits::ReadLimits;
pub(crate) use self::read::common::times::TIME_COLUMN_KEY;
pub(crate) use self::series::Series;
pub(crate) use self::series::default_name::{default_name, name_of_folder};
pub(crate) use self::series::find::pattern::{as_glob, has_placeholder};
pub(crate) use self::series::inspect::{Inspection, inspect};
pub(crate) use self::series::plan::{Hint, Plan, RunState};
pub(crate) use self::series::survey::Survey;

/// The files that some inputs stand for, and the names that they give a dataset.
pub(crate) struct InputListing {
    /// In the order in which they are read.
    pub paths: Vec<PathBuf>,
    pub name: DatasetName,
    /// A name that stays the same while a run gains files.
    pub lasting_name: DatasetName,
    /// Whether the paths say which files make a step, or hold the values of fields.
    pub has_telling_paths: bool,
}

/// Finds the files, and reads no more of them than it takes to tell their formats. `roots` are as
/// for a [`Survey`]. What a folder leaves out is logged unless `is_quiet`.
pub(crate) fn list_inputs(
    inputs: &[PathBuf],
    roots: Option<&[PathBuf]>,
    is_quiet: bool,
) -> Result<InputListing> {
    let context = SeriesContext::new(&Settings::default(), roots)?;
    let find = || FileFinder::new(&context, &|_, _| None).find(inputs);
    let found = if is_quiet { context.messages.muted(find) } else { find() }?;
    let has_telling_paths = found.iter().any(|file| !file.labels.is_empty());
    let paths: Vec<_> = found.into_iter().map(|file| file.path).collect();
    let (name, lasting_name) = (default_name(inputs, &paths), lasting_name(inputs, &paths));
    Ok(InputListing { paths, name, lasting_name, has_telling_paths })
}

/// Whether a [`Survey`] would allow a path, whether it exists or not.
pub(crate) fn is_within(path: &Path, roots: &[PathBuf]) -> bool {
    let context = SeriesContext::new(&Settings::default(), Some(roots));
    context.is_ok_and(|context| context.check_allowed(path).is_ok())
}

/// Whether a pattern matches a file. A file behind a link out of the roots does not count, so that
/// nobody learns that it exists.
pub(crate) fn has_match_within(pattern: &Path, roots: &[PathBuf]) -> bool {
    let mut list = |folder: &Path| {
        let entries = folder.read_dir().into_iter().flatten().flatten();
        Ok(entries.map(|entry| entry.path()).collect())
    };
    let found = PathPattern::parse(pattern).and_then(|pattern| pattern.matches(&mut list));
    found.is_ok_and(|found| found.iter().any(|(path, _)| is_within(path, roots)))
}

/// The steps of a finished run.
#[cfg(any(test, fuzzing))]
fn open_within(
    inputs: &[PathBuf],
    settings: &Settings,
    roots: Option<&[PathBuf]>,
    limits: ReadLimits,
) -> Result<Series> {
    let mut survey = Survey::new(inputs, settings, roots, limits)?;
    let plan = survey.plan(RunState::Finished, &Default::default())?;
    Ok(survey.series(plan))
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
