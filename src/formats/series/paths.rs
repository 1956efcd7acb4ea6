//! From files, folders and globs to the files that are read, in their natural order.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::formats::io::error::comma_list;
use crate::formats::io::file_names::{ending, file_name, natural_key, stem_and_ending};
use crate::formats::io::input::SeriesContext;
use crate::formats::read::{InputFormat, listed_files};
use crate::model::{Error, Result};

/// Files, each with its format.
type InputList = Vec<(PathBuf, InputFormat)>;

/// The files that the inputs stand for: at least one. A file that another of them lists, as a
/// `.pvd` does, is left out here, and is read through that list.
pub(crate) fn expand(inputs: &[PathBuf], context: &Arc<SeriesContext>) -> Result<InputList> {
    let mut found = Vec::new();
    for input in inputs {
        context.check_allowed(input)?;
        let is_glob = is_pattern(input) && !input.exists();
        for path in if is_glob { glob_matches(input, context)? } else { vec![input.clone()] } {
            if path.is_dir() {
                found.extend(data_files_in(&path, context)?);
            } else {
                found.push(identify(path, context)?);
            }
        }
    }
    leave_out_listed(&mut found, context);
    found.sort_by_cached_key(|(path, _)| (natural_key(&path.to_string_lossy()), path.clone()));
    found.dedup();
    sort_by_fraction(&mut found);
    if found.is_empty() {
        return Err(Error::Invalid("give at least one input".into()));
    }
    Ok(found)
}

/// Removes the files that a VTK collection among `found` lists, directly or through other lists.
fn leave_out_listed(found: &mut InputList, context: &Arc<SeriesContext>) {
    let lists =
        found.iter().filter(|(_, format)| *format == InputFormat::VtkList && found.len() > 1);
    let mut waiting: Vec<PathBuf> = lists.map(|(path, _)| path.clone()).collect();
    let mut listed = HashSet::new();
    // A list that cannot be read is passed over here; reading it later reports the error.
    while let Some(path) = waiting.pop() {
        let Ok(list) = context.open(&path) else { continue };
        if InputFormat::detect(&list).is_ok_and(|format| format == InputFormat::VtkList) {
            let files = listed_files(&list).unwrap_or_default().into_iter();
            let files = files.flat_map(|file| file.canonicalize());
            waiting.extend(files.filter(|file| listed.insert(file.clone())));
        }
    }
    let is_listed = |path: &Path| path.canonicalize().is_ok_and(|real| listed.contains(&real));
    if !listed.is_empty() && !found.iter().all(|(path, _)| is_listed(path)) {
        found.retain(|(path, _)| !is_listed(path));
    }
}

fn identify(path: PathBuf, context: &Arc<SeriesContext>) -> Result<(PathBuf, InputFormat)> {
    let format =
        InputFormat::detect(&context.open(&path)?).map_err(|error| error.in_file(&path))?;
    Ok((path, format))
}

fn is_pattern(path: &Path) -> bool {
    path.to_string_lossy().contains(['*', '?', '['])
}

fn glob_matches(pattern: &Path, context: &SeriesContext) -> Result<Vec<PathBuf>> {
    let pattern_error = |cause: &dyn ToString| Error::input(pattern, cause.to_string());
    let mut from_wildcard = pattern.components().skip_while(|part| !is_pattern(part.as_ref()));
    if from_wildcard.any(|part| part == Component::ParentDir) {
        return Err(pattern_error(&"a pattern cannot have .. after a wildcard"));
    }
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths =
        glob::glob_with(&pattern.to_string_lossy(), options).map_err(|e| pattern_error(&e))?;
    // The content of a linked folder outside the roots is never revealed, not even by an error.
    let is_visible = |path: &Path| context.check_allowed(&path.with_file_name(".")).is_ok();
    let mut found = Vec::new();
    for path in paths {
        match path {
            Ok(path) if is_visible(&path) => found.push(path),
            Err(error) if context.check_allowed(error.path()).is_ok() => {
                return Err(pattern_error(&error));
            }
            _ => {}
        }
    }
    if found.is_empty() {
        return Err(pattern_error(&"no file matches"));
    }
    found.iter().try_for_each(|path| context.check_allowed(path))?;
    Ok(found)
}

/// The data files of a folder, without the notes, logs and scripts that lie beside them.
fn data_files_in(path: &Path, context: &Arc<SeriesContext>) -> Result<InputList> {
    let mut files = Vec::new();
    for entry in path.read_dir().map_err(Error::io("list", path))? {
        let entry = entry.map_err(Error::io("list", path))?;
        let hidden = entry.file_name().to_string_lossy().starts_with(['.', '_']);
        if !hidden && entry.path().is_file() {
            files.push(entry.path());
        }
    }
    let mut found = Vec::new();
    let mut unreadable = Vec::new();
    for file in files {
        context.check_allowed(&file)?;
        match identify(file.clone(), context) {
            Ok(identified) => found.push(identified),
            Err(error) => unreadable.push((file, error)),
        }
    }
    // Only the files that are most surely data are read, since any text passes for a table.
    let priority = |(path, format): &(PathBuf, InputFormat)| match (format, ending(path).as_str()) {
        (InputFormat::Table, "csv" | "tsv") => 2,
        (InputFormat::Table, "txt" | "dat" | "xyz" | "pts" | "asc") => 1,
        (InputFormat::Table, _) => 0,
        _ => 3,
    };
    let best = found.iter().map(priority).max();
    let (mut found, others): (InputList, InputList) =
        found.into_iter().partition(|f| Some(priority(f)) == best);
    // A damaged file of the series must not pass for a note.
    let endings: HashSet<String> = found.iter().map(|(path, _)| ending(path)).collect();
    let mut others: Vec<PathBuf> = others.into_iter().map(|(path, _)| path).collect();
    for (file, error) in unreadable {
        if endings.contains(&ending(&file)) || found.is_empty() {
            return Err(error);
        }
        others.push(file);
    }
    if !others.is_empty() {
        others.sort();
        let names = others.iter().map(|path| format!("{:?}", file_name(path)));
        tracing::info!("{}: leaving out {}", path.display(), comma_list(names));
    }
    leave_out_listed(&mut found, context);
    let mut kinds: Vec<_> = found.iter().map(|(_, format)| format.name()).collect();
    kinds.sort_unstable();
    kinds.dedup();
    match kinds.len() {
        0 => Err(Error::input(path, "the folder holds no files")),
        1 => Ok(found),
        _ => Err(Error::input(
            path,
            format!(
                "the folder holds several formats ({}); pick one with a glob",
                comma_list(kinds)
            ),
        )),
    }
}

/// Puts `t0.25` before `t0.5` where names differ only in a decimal, but not `v1.10` before `v1.9`.
fn sort_by_fraction(found: &mut InputList) {
    /// A path whose stem ends in a decimal number.
    struct DecimalName {
        prefix: String,
        whole: String,
        fraction: String,
    }

    fn split(path: &Path) -> Option<DecimalName> {
        let stem = stem_and_ending(path).0;
        let (head, fraction) = stem.rsplit_once('.')?;
        let prefix = head.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_number = prefix.len() < head.len() && fraction.bytes().all(|b| b.is_ascii_digit());
        let prefix_path = path.with_file_name(prefix).to_string_lossy().into_owned();
        is_number.then(|| DecimalName {
            prefix: prefix_path,
            whole: head[prefix.len()..].to_owned(),
            fraction: fraction.to_owned(),
        })
    }
    let Some(parts) = found.iter().map(|(path, _)| split(path)).collect::<Option<Vec<_>>>() else {
        return;
    };
    // Shortest decimals end in 0 only as `1.0`, whereas a count that has passed 9 has a `.10`.
    let is_counter =
        parts.iter().any(|name| name.fraction.len() > 1 && name.fraction.ends_with('0'));
    if !is_counter && parts.iter().all(|name| name.prefix == parts[0].prefix) {
        found.sort_by_cached_key(|(path, _)| {
            split(path).map(|name| (natural_key(&name.whole), name.fraction))
        });
    }
}
