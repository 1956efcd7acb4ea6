//! Knows backups, editors' copies and unfinished downloads by their names.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::formats::io::decode::COMPRESSED_ENDINGS;
use crate::formats::io::file_names::{ending, file_name};

/// What programs add to the name of a file that they back up, or have not finished.
const ADDED_ENDINGS: [&str; 20] = [
    "bak",
    "bck",
    "bkp",
    "backup",
    "old",
    "orig",
    "save",
    "swp",
    "swo",
    "tmp",
    "temp",
    "part",
    "partial",
    "crdownload",
    "download",
    "opdownload",
    "filepart",
    "aria2",
    "incomplete",
    "inprogress",
];
/// What people and file managers put between the stem and the ending of a copy.
const COPY_WORDS: [&str; 7] = ["copy", "kopie", "copie", "backup", "bak", "old", "orig"];

/// Those of the paths that are copies of others, or will be files of the series only later.
pub(super) fn copies_among<'a>(paths: impl Iterator<Item = &'a Path> + Clone) -> HashSet<PathBuf> {
    let all: HashSet<&Path> = paths.clone().collect();
    let series: HashSet<String> = paths.clone().map(|p| without_digits(&file_name(p))).collect();
    let is_copy = |path: &&Path| {
        let name = file_name(path);
        let exists = |original: &str| all.contains(path.with_file_name(original).as_path());
        let is_data_name = |original: &str| {
            !ending(original.as_ref()).is_empty() || series.contains(&without_digits(original))
        };
        is_editor_file(&name)
            || without_added_ending(&name).is_some_and(is_data_name)
            || original_of_copy(&name).is_some_and(|original| exists(&original))
    };
    paths.filter(is_copy).map(Path::to_owned).collect()
}

fn without_digits(name: &str) -> String {
    name.replace(|c: char| c.is_ascii_digit(), "")
}

/// The names of Emacs, GROMACS, Office and PLUMED.
fn is_editor_file(name: &str) -> bool {
    name.ends_with('~')
        || name.starts_with('#') && name.ends_with('#')
        || name.starts_with("~$")
        || name.starts_with("bck.")
}

fn without_added_ending(name: &str) -> Option<&str> {
    let (original, added) = name.rsplit_once('.')?;
    let word = added.trim_end_matches(|c: char| c.is_ascii_digit()).to_lowercase();
    // `.part0` is one process's file, and the AWS command adds eight random hexadecimal digits.
    let is_piece = word == "part" && word.len() < added.len();
    let is_random = added.len() == 8
        && added.chars().all(|c| c.is_ascii_hexdigit())
        && added.contains(char::is_alphabetic);
    (ADDED_ENDINGS.contains(&word.as_str()) && !is_piece || is_random).then_some(original)
}

/// `a.csv` for `a (1).csv`, `a - Copy.csv`, `a_old.csv`, `Copy of a.csv` and `a.csv.gz`.
fn original_of_copy(name: &str) -> Option<String> {
    if let Some(original) = name.strip_prefix("Copy of ") {
        return Some(original.into());
    }
    let (stem, ending) = name.rsplit_once('.')?;
    if COMPRESSED_ENDINGS.contains(&ending) {
        return Some(stem.into());
    }
    let unbracketed = stem.strip_suffix(')').and_then(|rest| rest.rsplit_once('('));
    let mut original = unbracketed.map_or(stem, |(before, _)| before.trim_end());
    let unnumbered = original.trim_end_matches(|c: char| c.is_ascii_digit() || c == ' ');
    if let Some((before, word)) = unnumbered.rsplit_once([' ', '_', '-', '.'])
        && COPY_WORDS.contains(&word.to_lowercase().as_str())
    {
        original = before.trim_end_matches([' ', '-']);
    }
    (original != stem).then(|| format!("{original}.{ending}"))
}
