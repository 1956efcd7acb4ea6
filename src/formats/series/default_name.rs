//! The name that a dataset gets from its inputs when the user gives none.

use std::path::{Path, PathBuf};

use super::find::pattern::{has_placeholder, is_pattern};
use crate::formats::io::file_names::{file_name, stem_and_ending};
use crate::model::DatasetName;

/// A folder's name, or what the files' names have in common.
pub(crate) fn default_name(inputs: &[PathBuf], files: &[PathBuf]) -> DatasetName {
    if inputs.iter().any(|input| has_placeholder(input) && !input.exists()) {
        return lasting_name(inputs, files);
    }
    if let [folder] = inputs
        && folder.is_dir()
    {
        return name_of_folder(folder);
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
        "" => name_of_folder(&files[0].with_file_name(".")),
        common => DatasetName::nearest_to(common),
    }
}

/// As [`default_name`], but the same however many files a pattern matches so far.
pub(crate) fn lasting_name(inputs: &[PathBuf], files: &[PathBuf]) -> DatasetName {
    let Some(pattern) = inputs.iter().find(|input| is_pattern(input) && !input.exists()) else {
        return default_name(inputs, files);
    };
    let start_of = |name: &str, ends: &dyn Fn(char) -> bool| {
        let start = name.split(ends).next().unwrap_or_default();
        start.trim_end_matches(|c: char| !c.is_alphabetic()).to_owned()
    };
    let mut name = start_of(&stem_and_ending(pattern).0, &|c| "*?[{".contains(c));
    if name.is_empty() && !has_placeholder(pattern) {
        name = start_of(&stem_and_ending(&files[0]).0, &|c| c.is_ascii_digit());
    }
    if name.is_empty() {
        let folder = pattern.ancestors().find(|folder| !is_pattern(folder));
        return name_of_folder(&folder.unwrap_or(Path::new("")).join("."));
    }
    DatasetName::nearest_to(&name)
}

pub(crate) fn name_of_folder(path: &Path) -> DatasetName {
    DatasetName::nearest_to(&file_name(&path.canonicalize().unwrap_or_default()))
}
