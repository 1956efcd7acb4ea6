//! The files of one snapshot of Gadget and its kin: `NAME.0.hdf5`, `NAME.1.hdf5` and so on, and
//! perhaps SWIFT's virtual `NAME.hdf5`, which only points into those.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use crate::formats::io::error::{ReadResult, bail, comma_list};
use crate::formats::io::file_names::file_name;
use crate::formats::io::input::InputFile;
use crate::formats::read::common::listed::{is_present, with_listed_file};

pub(super) struct SnapshotFiles {
    /// The files with particles, as far as they exist.
    pub files: Vec<PathBuf>,
    /// Which files are missing, in words.
    pub shortfall: Option<String>,
}

impl SnapshotFiles {
    /// The files of the snapshot that `input` belongs to.
    pub fn find(input: &InputFile, header: &Hdf5Attributes) -> ReadResult<Self> {
        if header.number("Virtual") == Some(1.0) {
            return Self::of_virtual_file(input);
        }
        let count = file_count(header);
        let stem = input.path.file_stem().map_or(Path::new(""), Path::new);
        let all = numbered_files(&input.path, stem.file_stem().unwrap_or_default(), count);
        if !all.contains(&input.path) {
            let shortfall = (count > 1).then(|| {
                format!("the snapshot has {count} files, and only 1 of them is found, since its name has no number")
            });
            return Ok(Self { files: vec![input.path.clone()], shortfall });
        }
        let snapshot = Self::among(all, input);
        if count > 1 && snapshot.shortfall.is_none() {
            input.note(&format!("reading the {count} files of a snapshot as one step"));
        }
        Ok(snapshot)
    }

    fn of_virtual_file(input: &InputFile) -> ReadResult<Self> {
        let base = input.path.file_stem().unwrap_or_default();
        let first = numbered_file(&input.path, base, 0);
        let header = with_root_of(input, &first, |root| {
            root.group("Header")?.map(|header| header.attributes()).transpose()
        })?;
        let in_a_row =
            (0..).take_while(|&n| is_present(input, &numbered_file(&input.path, base, n)));
        let count = match header.as_ref().map(file_count) {
            Some(stated @ 2..) => stated,
            _ => in_a_row.count(),
        };
        match Self::among(numbered_files(&input.path, base, count), input) {
            Self { shortfall: Some(shortfall), .. } => bail!(CutOff: "{shortfall}"),
            whole => Ok(whole),
        }
    }

    fn among(all: Vec<PathBuf>, input: &InputFile) -> Self {
        let count = all.len();
        let (files, missing): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|path| is_present(input, path));
        let shortfall = (!missing.is_empty()).then(|| {
            format!(
                "the snapshot has {count} files, and only {} of them are found; it lacks {}",
                files.len(),
                comma_list(missing.iter().map(|path| file_name(path)))
            )
        });
        Self { files, shortfall }
    }
}

fn file_count(header: &Hdf5Attributes) -> usize {
    header.number("NumFilesPerSnapshot").unwrap_or(1.0).clamp(1.0, 1e5) as usize
}

/// The file `BASE.INDEX.ENDING` beside `path`, and with its ending.
fn numbered_file(path: &Path, base: &OsStr, index: usize) -> PathBuf {
    let mut name = base.to_owned();
    name.push(format!(".{index}."));
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}

fn numbered_files(path: &Path, base: &OsStr, count: usize) -> Vec<PathBuf> {
    (0..count).map(|index| numbered_file(path, base, index)).collect()
}

/// Runs `read` on the root group of one of the snapshot's files. Errors name that file.
pub(super) fn with_root_of<T>(
    input: &InputFile,
    file: &Path,
    read: impl FnOnce(&Hdf5Group) -> ReadResult<T>,
) -> ReadResult<T> {
    with_listed_file(input, file, |file| read(&Hdf5Group::root(file)?))
}
