//! From files, folders and patterns to the files that are read, in their natural order.

mod copies;
mod folder;
mod order;
mod partitions;
pub(crate) mod pattern;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::ArrayRef;

use self::pattern::{PathPattern, is_pattern};
use crate::formats::io::error::{ReadError, comma_list};
use crate::formats::io::file_state::FileState;
use crate::formats::io::input::SeriesContext;
use crate::formats::read::{InputFormat, listed_files};
use crate::model::{Error, Result};

/// A file that an input stands for.
#[derive(Clone)]
pub(crate) struct FoundFile {
    pub path: PathBuf,
    pub state: FileState,
    /// The format, or else why the file is too short to have one.
    pub format: Result<InputFormat, String>,
    pub labels: PathLabels,
}

/// What a file's path says of its rows.
#[derive(Clone, Default)]
pub(crate) struct PathLabels {
    /// The number that `{step}` matched, or the value of the partition key that `--time` names.
    pub step: Option<f64>,
    /// The unit of `step`.
    pub time_unit: Option<String>,
    /// The text that `{group}` matched.
    pub group: Option<String>,
    /// The partition keys, each with its value as an array of one row.
    pub keys: Vec<(String, ArrayRef)>,
    /// The folder whose files are together one table, as Hive and Spark write them.
    pub table: Option<Arc<Path>>,
    /// How many leading components of the path the input itself spells out.
    spelled_components: usize,
}

impl PathLabels {
    pub fn is_empty(&self) -> bool {
        self.step.is_none() && self.group.is_none() && self.keys.is_empty() && self.table.is_none()
    }
}

/// The formats of files that were seen before, which hold while a file's state is the same.
pub(crate) type KnownFormats<'a> = &'a dyn Fn(&Path, FileState) -> Option<InputFormat>;

pub(crate) struct FileFinder<'a> {
    context: &'a Arc<SeriesContext>,
    known_formats: KnownFormats<'a>,
    /// The folders that were listed, in which new files may appear.
    pub folders: HashMap<PathBuf, FileState>,
}

impl<'a> FileFinder<'a> {
    pub fn new(context: &'a Arc<SeriesContext>, known_formats: KnownFormats<'a>) -> Self {
        Self { context, known_formats, folders: HashMap::new() }
    }

    /// The files that the inputs stand for: at least one. A file that another of them lists, as a
    /// `.pvd` does, is left out here, and is read through that list.
    pub fn find(&mut self, inputs: &[PathBuf]) -> Result<Vec<FoundFile>> {
        let mut named = Vec::new();
        for input in inputs {
            self.context.check_allowed(input)?;
            if is_pattern(input) && !input.exists() {
                named.extend(self.matches(input)?);
            } else {
                let spelled_components = input.components().count();
                named
                    .push((input.clone(), PathLabels { spelled_components, ..Default::default() }));
            }
        }
        self.leave_out_copies(&mut named, inputs);
        let mut found = Vec::new();
        for (path, labels) in named {
            if path.is_dir() {
                found.extend(self.data_files_in(&path, &labels)?);
            } else {
                found.push(self.identify(path, labels)?);
            }
        }
        leave_out_listed(&mut found, self.context);
        order::sort_naturally(&mut found);
        if found.is_empty() {
            return Err(Error::Invalid("give at least one input".into()));
        }
        partitions::add_keys(&mut found, self.context.settings.time.as_deref())?;
        Ok(found)
    }

    fn matches(&mut self, input: &Path) -> Result<Vec<(PathBuf, PathLabels)>> {
        let pattern = PathPattern::parse(input)?;
        let context = self.context;
        // The content of a linked folder outside the roots is never revealed, not even by an error.
        let mut list = |folder: &Path| match context.check_allowed(&folder.join(".")) {
            Ok(()) => self.list(folder),
            Err(_) => Ok(Vec::new()),
        };
        let mut found = pattern.matches(&mut list)?;
        found.retain(|(path, _)| context.check_allowed(&path.with_file_name(".")).is_ok());
        if found.is_empty() {
            return Err(Error::input(input, "no file matches"));
        }
        found.iter().try_for_each(|(path, _)| context.check_allowed(path))?;
        Ok(found)
    }

    /// The paths in a folder, of which `""` is the current one.
    fn list(&mut self, folder: &Path) -> Result<Vec<PathBuf>> {
        let real = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
        self.folders.insert(real.to_owned(), FileState::of(real));
        let entries = real.read_dir().map_err(Error::io("list", real))?;
        let path = |entry: std::io::Result<std::fs::DirEntry>| {
            Ok(folder.join(entry.map_err(Error::io("list", real))?.file_name()))
        };
        entries.map(path).collect()
    }

    /// Drops the backups that a wildcard has matched, here or in the shell. A backup that is asked
    /// for by itself, or by its ending, is read.
    fn leave_out_copies(&self, named: &mut Vec<(PathBuf, PathLabels)>, inputs: &[PathBuf]) {
        let copies = copies::copies_among(named.iter().map(|(path, _)| path.as_path()));
        let has_open_end = |input: &PathBuf| input.as_os_str().as_encoded_bytes().ends_with(b"*");
        if copies.len() < named.len() || inputs.iter().any(has_open_end) {
            named.retain(|(path, _)| !copies.contains(path));
            self.warn_of_copies(copies);
        }
    }

    fn warn_of_copies(&self, copies: HashSet<PathBuf>) {
        if let Some(names) = self.unmentioned(copies, Path::new("")) {
            tracing::warn!("leaving out backups, copies and unfinished downloads: {names}");
        }
    }

    /// A list of those of the paths that no message has named yet, as seen from `folder`.
    fn unmentioned(
        &self,
        paths: impl IntoIterator<Item = PathBuf>,
        folder: &Path,
    ) -> Option<String> {
        let is_new = |path: &PathBuf| self.context.messages.is_new(&path.to_string_lossy());
        let mut paths: Vec<_> = paths.into_iter().filter(is_new).collect();
        paths.sort();
        let name = |path: &PathBuf| format!("{:?}", path.strip_prefix(folder).unwrap_or(path));
        (!paths.is_empty()).then(|| comma_list(paths.iter().map(name)))
    }

    fn identify(&self, path: PathBuf, labels: PathLabels) -> Result<FoundFile> {
        let state = FileState::of(&path);
        let format = match (self.known_formats)(&path, state) {
            Some(format) => Ok(format),
            None => match InputFormat::detect(&self.context.open(&path)?) {
                Ok(format) => Ok(format),
                Err(ReadError::CutOff(cause)) => Err(cause),
                Err(error) => return Err(error.in_file(&path)),
            },
        };
        Ok(FoundFile { path, state, format, labels })
    }
}

/// Removes the files that a VTK collection among `found` lists, directly or through other lists.
fn leave_out_listed(found: &mut Vec<FoundFile>, context: &Arc<SeriesContext>) {
    let lists =
        found.iter().filter(|file| file.format == Ok(InputFormat::VtkList) && found.len() > 1);
    let mut waiting: Vec<PathBuf> = lists.map(|file| file.path.clone()).collect();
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
    if !listed.is_empty() && !found.iter().all(|file| is_listed(&file.path)) {
        found.retain(|file| !is_listed(&file.path));
    }
}
