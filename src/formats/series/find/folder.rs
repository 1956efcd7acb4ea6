//! Picks the data out of a folder, and names what it leaves out.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::copies::copies_among;
use super::partitions::{is_partition, label_if_one_table};
use super::{FileFinder, FoundFile, PathLabels, leave_out_listed};
use crate::formats::io::error::comma_list;
use crate::formats::io::file_names::{ending, file_name};
use crate::formats::read::InputFormat;
use crate::model::{Error, Result};

/// Subfolders are followed no deeper.
const MAX_DEPTH: usize = 12;

/// How surely a file is data. Only the surest files are read, since any text passes for a table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Certainty {
    AnyText,
    TextWithDataEnding,
    Csv,
    OwnFormat,
}

fn certainty(file: &FoundFile) -> Option<Certainty> {
    Some(match (file.format.as_ref().ok()?, ending(&file.path).as_str()) {
        (InputFormat::Table, "csv" | "tsv") => Certainty::Csv,
        (InputFormat::Table, "txt" | "dat" | "xyz" | "pts" | "asc") => {
            Certainty::TextWithDataEnding
        }
        (InputFormat::Table, _) => Certainty::AnyText,
        _ => Certainty::OwnFormat,
    })
}

/// The entries of a folder and of the subfolders that were followed, by what becomes of them.
#[derive(Default)]
struct FolderContent {
    files: Vec<FoundFile>,
    unreadable: Vec<(PathBuf, Error)>,
    copies: HashSet<PathBuf>,
    broken_links: Vec<PathBuf>,
    others: Vec<PathBuf>,
}

impl FolderContent {
    fn best(&self) -> Option<Certainty> {
        self.files.iter().filter_map(certainty).max()
    }

    fn append(&mut self, other: Self) {
        self.files.extend(other.files);
        self.unreadable.extend(other.unreadable);
        self.copies.extend(other.copies);
        self.broken_links.extend(other.broken_links);
        self.others.extend(other.others);
    }

    fn leave_out_files(&mut self) {
        self.others.extend(self.files.drain(..).map(|file| file.path));
        self.others.extend(self.unreadable.drain(..).map(|(path, _)| path));
    }
}

impl FileFinder<'_> {
    /// The data files of a folder, without the notes, logs and scripts that lie beside them.
    pub(super) fn data_files_in(
        &mut self,
        folder: &Path,
        labels: &PathLabels,
    ) -> Result<Vec<FoundFile>> {
        let content = self.content_of(folder, labels, MAX_DEPTH)?;
        let best = content.best();
        let FolderContent { files, unreadable, copies, broken_links, mut others } = content;
        // A damaged or cut-off file of the series must not pass for a note.
        let of_series = files.iter().filter(|file| certainty(file) == best);
        let endings: HashSet<String> = of_series.map(|file| ending(&file.path)).collect();
        let is_kept = |file: &FoundFile| match certainty(file) {
            None => endings.contains(&ending(&file.path)),
            certainty => certainty == best,
        };
        let (mut found, notes): (Vec<_>, Vec<_>) = files.into_iter().partition(is_kept);
        others.extend(notes.into_iter().map(|file| file.path));
        for (path, error) in unreadable {
            if endings.contains(&ending(&path)) || best.is_none() {
                return Err(error);
            }
            others.push(path);
        }
        let subfolder = others.iter().find(|path| path.is_dir() && !is_hidden(path)).cloned();
        self.warn_of_copies(copies);
        if let Some(names) = self.unmentioned(broken_links, folder) {
            tracing::warn!("{}: leaving out links that lead nowhere: {names}", folder.display());
        }
        if let Some(names) = self.unmentioned(others, folder) {
            tracing::info!("{}: leaving out {names}", folder.display());
        }
        leave_out_listed(&mut found, self.context);
        check_one_format(folder, &found, subfolder)?;
        label_if_one_table(folder, &mut found);
        Ok(found)
    }

    fn content_of(
        &mut self,
        folder: &Path,
        labels: &PathLabels,
        depth: usize,
    ) -> Result<FolderContent> {
        let mut paths = self.list(folder)?;
        paths.sort();
        let copies = copies_among(paths.iter().map(PathBuf::as_path).filter(|p| !is_hidden(p)));
        paths.retain(|path| !copies.contains(path));
        let mut content = FolderContent { copies, ..FolderContent::default() };
        let mut subfolders = Vec::new();
        for path in paths {
            match path.metadata() {
                _ if is_hidden(&path) => content.others.push(path),
                Ok(metadata) if metadata.is_dir() => subfolders.push(path),
                Ok(metadata) if metadata.is_file() => {
                    self.context.check_allowed(&path)?;
                    match self.identify(path.clone(), labels.clone()) {
                        Ok(file) => content.files.push(file),
                        Err(error) => content.unreadable.push((path, error)),
                    }
                }
                Err(_) if path.is_symlink() => content.broken_links.push(path),
                _ => content.others.push(path),
            }
        }

        // Gadget and its kin put logs and halo catalogues beside their folders of snapshots.
        let is_snapshot = |path: &Path| file_name(path).to_lowercase().starts_with("snap");
        let has_snapshot_folders =
            subfolders.iter().any(|path| is_snapshot(path) && is_numbered(path))
                && !content.files.iter().any(|file| is_snapshot(&file.path));
        let may_descend =
            depth > 0 && (has_snapshot_folders || content.best() < Some(Certainty::Csv));
        let (followed, passed_over): (Vec<_>, Vec<_>) = subfolders.into_iter().partition(|path| {
            may_descend
                && (is_numbered(path) || is_partition(path))
                && (is_snapshot(path) || !has_snapshot_folders)
                && self.context.check_allowed(path).is_ok()
        });
        content.others.extend(passed_over);
        let mut below = FolderContent::default();
        for subfolder in &followed {
            let mut inner = self.content_of(subfolder, labels, depth - 1)?;
            label_if_one_table(subfolder, &mut inner.files);
            below.append(inner);
        }
        let has_snapshots = has_snapshot_folders && below.best() == Some(Certainty::OwnFormat);
        if has_snapshots || below.best() > content.best() || content.files.is_empty() {
            if !below.files.is_empty() {
                content.leave_out_files();
            }
            content.append(below);
        } else {
            content.others.extend(followed);
        }
        Ok(content)
    }
}

fn is_hidden(path: &Path) -> bool {
    file_name(path).starts_with(['.', '_']) && !is_partition(path)
}

fn is_numbered(path: &Path) -> bool {
    file_name(path).contains(|c: char| c.is_ascii_digit())
}

/// `subfolder` is one that was left out.
fn check_one_format(folder: &Path, found: &[FoundFile], subfolder: Option<PathBuf>) -> Result<()> {
    let mut kinds: Vec<_> = found.iter().flat_map(|file| &file.format).map(|f| f.name()).collect();
    kinds.sort_unstable();
    kinds.dedup();
    let cause = match subfolder {
        _ if kinds.len() > 1 => {
            format!(
                "the folder holds several formats ({}); pick one with a glob",
                comma_list(kinds)
            )
        }
        _ if !found.is_empty() => return Ok(()),
        Some(subfolder) => {
            format!("the folder holds no files; give a subfolder, such as {}", subfolder.display())
        }
        None => "the folder holds no files".into(),
    };
    Err(Error::input(folder, cause))
}
