//! The name that a dataset gets from its inputs when the user gives none.

use std::path::{Path, PathBuf};

use crate::formats::io::file_names::{file_name, stem_and_ending};
use crate::model::DatasetName;

/// A folder's name, or what the files' names have in common.
pub(crate) fn default_name(inputs: &[PathBuf], files: &[PathBuf]) -> DatasetName {
    let folder_name = |path: &Path| file_name(&path.canonicalize().unwrap_or_default());
    if let [folder] = inputs
        && folder.is_dir()
    {
        return DatasetName::nearest_to(&folder_name(folder));
    }
    let stems: Vec<String> = files.iter().map(|file| stem_and_ending(file).0).collect();
    let mut common = stems[0].as_str();
    for inner in [".copc", ".vtu", ".vtp", ".vtk"] {
        common = common.strip_suffix(inner).unwrap_or(common);
    }
    if stems.len() > 1 {
        while !stems.iter().all(|stem| stem.starts_with(common)) {
            common = &common[..common.floor_char_boundary(common.len() - 1)];
        }
        common = common.trim_end_matches(|c: char| !c.is_alphabetic());
    }
    match common {
        "" => DatasetName::nearest_to(&folder_name(&files[0].with_file_name("."))),
        common => DatasetName::nearest_to(common),
    }
}
