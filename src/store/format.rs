//! The store's JSON files and the names of all its files, as `docs/reference/store-format.md`
//! specifies them. The fields of these structs are the JSON keys.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::checksum::Checksum;
use crate::model::{
    Bounds, Compression, Error, ErrorEntry, FieldInfo, ImportanceEntry, Layout, Result,
    SpaceMetadata, StepOrigin,
};

/// The latest version that this release reads.
const FORMAT_VERSION: u64 = 2;

/// The version of the first release that reads a step in this layout.
pub(super) fn format_version_for(layout: Layout) -> u64 {
    if layout.is_full() { 1 } else { FORMAT_VERSION }
}

/// No other program uses this name, so a store may share a folder with the user's own files.
pub(super) const MANIFEST_FILE: &str = "manifest.bluerank.json";
pub(super) const STEPS_FOLDER: &str = "steps";
/// The extension of a step's rows.
pub(super) const ARROW_EXTENSION: &str = "arrow";
/// The extension of a step's record, and of a page.
pub(super) const JSON_EXTENSION: &str = "json";
/// The extension of the list of a step's files of cells.
const CELL_LIST_EXTENSION: &str = "cells.json";

/// A manifest starts with these bytes and then the digits of the checksum of all that follows.
/// Together they are the manifest's *seal*.
const SEAL_PREFIX: &str = "{\"checksum\":\"";
pub(super) const SEAL_LENGTH: usize = SEAL_PREFIX.len() + Checksum::DIGITS;

/// The only file of a dataset that is ever replaced.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub format_version: u64,
    /// A hash chain over the versions of the steps.
    pub version: Checksum,
    pub dims: usize,
    /// The sum over the steps.
    pub points: u64,
    pub fields: Vec<FieldInfo>,
    /// The first step's settings, as plain JSON so that appending keeps a later release's keys.
    pub settings: Value,
    pub metadata: SpaceMetadata,
    /// A fingerprint of the input files.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The older steps. They lie in files of their own, so appending need not write them again.
    pub pages: Vec<PageLink>,
    /// The steps that follow the steps in the pages.
    pub steps: Vec<StepEntry>,
    /// The keys of a later release, which an append keeps.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

/// The manifest's reference to a [`ManifestPage`], whose file is named by the checksum.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct PageLink {
    pub step_count: usize,
    pub checksum: Checksum,
}

/// A file with the entries of a run of older steps.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ManifestPage {
    pub steps: Vec<StepEntry>,
}

/// The short part of a step's description, in the manifest or in a page.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StepEntry {
    /// The checksum of the step's [`StepRecord`].
    pub record: Checksum,
    /// Identifies the step's rows and description, whatever the compression.
    pub version: Checksum,
    pub time: f64,
    pub source_points: u64,
    pub skipped_points: u64,
    pub points: u64,
    /// Present where the step was ranked with `max_gap`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within_gap: Option<f64>,
    pub bounds: Bounds,
    /// The [`layout_checksum`] of the step's fields.
    pub layout: Checksum,
    /// The checksum of the head of the step's Arrow file. Steps with the same one have the same
    /// columns. The first release did not write it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schema: Option<Checksum>,
    /// Whether a field's unit differs from the dataset's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_own_units: bool,
    /// Relative to the dataset's.
    #[serde(flatten)]
    pub metadata: SpaceMetadata,
    /// Present where the step's settings differ from the dataset's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settings: Option<Value>,
    /// Present where the step was read from files.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<StepOrigin>,
    /// The keys of a later release, which an append keeps.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

/// The long part of a step's description, and the table of its Arrow file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StepRecord {
    pub fields: Vec<FieldInfo>,
    pub metadata: SpaceMetadata,
    pub error_curve: Vec<ErrorEntry>,
    pub importance_scale: Vec<ImportanceEntry>,
    pub file: FileTable,
    /// With `compact`, the Arrow file has only the first ranks.
    #[serde(default, skip_serializing_if = "Layout::is_full")]
    pub layout: Layout,
    /// Present where the step was committed with cells.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cells: Option<CellsLink>,
    /// Random text in a bucket. It changes the record's checksum, and so gives the step file names
    /// that no other commit has, or could delete.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nonce: Option<String>,
}

impl StepRecord {
    pub fn read_local(path: &Path, checksum: Checksum) -> Result<Self> {
        parse_json(&read_local_file(path, checksum)?, path)
    }
}

/// A record's reference to the list of its step's cells.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct CellsLink {
    pub checksum: Checksum,
    /// How many Parquet files the list has.
    pub files: usize,
}

/// The extensions of the files of a step's cells: the Parquet files, and then their list.
pub(super) fn cell_extensions(link: Option<CellsLink>) -> impl Iterator<Item = String> {
    link.into_iter().flat_map(|link| {
        (0..link.files).map(cell_file_extension).chain([CELL_LIST_EXTENSION.into()])
    })
}

fn cell_file_extension(number: usize) -> String {
    format!("{number}.parquet")
}

/// Where the files of a step's cells lie.
pub(super) struct CellsPath(PathBuf);

impl CellsPath {
    pub fn beside(arrow_path: &Path) -> Self {
        Self(arrow_path.to_owned())
    }

    pub fn list(&self) -> PathBuf {
        self.0.with_extension(CELL_LIST_EXTENSION)
    }

    pub fn file(&self, number: usize) -> PathBuf {
        self.0.with_extension(cell_file_extension(number))
    }
}

/// The parts of an Arrow file, which follow each other without a gap.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FileTable {
    pub compression: Compression,
    /// The magic bytes and the schema.
    pub head: FilePart,
    pub chunks: Vec<FilePart>,
    /// The end-of-stream mark and the footer.
    pub tail: FilePart,
}

/// The head, one chunk or the tail of an Arrow file.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct FilePart {
    pub rows: u64,
    /// In bytes.
    pub length: u64,
    pub checksum: Checksum,
}

/// A manifest as it was read from a store.
#[derive(Clone, Debug)]
pub(super) struct SealedManifest {
    pub manifest: Manifest,
    /// The file's first [`SEAL_LENGTH`] bytes. They hold the checksum of the rest, so a reader
    /// need only compare them to learn whether the manifest has changed.
    pub seal: Vec<u8>,
}

impl SealedManifest {
    /// Reads the manifest in a dataset's local folder. `None` if there is no manifest.
    pub fn read_local(dataset_folder: &Path) -> Result<Option<Self>> {
        let path = dataset_folder.join(MANIFEST_FILE);
        match fs::read(&path) {
            Ok(bytes) => Self::decode(&bytes, &path).map(Some),
            Err(error) => match error.kind() {
                ErrorKind::NotFound | ErrorKind::NotADirectory => Ok(None),
                _ => Err(Error::io("read", &path)(error)),
            },
        }
    }

    /// Checks and parses a manifest's bytes. `path` names the file in an error.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct FormatVersionOnly {
            format_version: u64,
        }
        // The version comes first: a later format may have another kind of checksum.
        let FormatVersionOnly { format_version } = serde_json::from_slice(bytes)
            .map_err(|error| Error::damaged(path, format!("it is not a manifest ({error})")))?;
        if format_version > FORMAT_VERSION {
            return Err(Error::Failed(format!(
                "{} has the format version {format_version}, and this release reads up to \
                 {FORMAT_VERSION}; use a newer release of bluerank",
                path.display()
            )));
        }
        let seal = check_seal(bytes, path)?.to_vec();
        let mut manifest: Manifest = parse_json(bytes, path)?;
        manifest.unknown.shift_remove("checksum");
        Ok(Self { manifest, seal })
    }
}

/// The seal of a manifest that goes on with these bytes.
fn seal_for(rest: &[u8]) -> String {
    format!("{SEAL_PREFIX}{}", Checksum::of(rest))
}

/// A JSON object whose first key is `checksum`.
pub(super) fn seal_json(object: &impl Serialize) -> Result<Vec<u8>> {
    // The seal opens the object, so the JSON loses its own opening brace.
    let rest = [b"\",", &to_json(object)?[1..], b"\n"].concat();
    Ok([seal_for(&rest).as_bytes(), &rest].concat())
}

/// The seal of a file from [`seal_json`], if the file matches it.
pub(super) fn check_seal<'a>(bytes: &'a [u8], path: &Path) -> Result<&'a [u8]> {
    match bytes.split_at_checked(SEAL_LENGTH) {
        Some((seal, rest)) if seal == seal_for(rest).as_bytes() => Ok(seal),
        _ => Err(Error::damaged(path, "it does not match its checksum")),
    }
}

impl Manifest {
    pub fn encode(&self) -> Result<Vec<u8>> {
        seal_json(self)
    }

    pub fn step_count(&self) -> usize {
        self.pages.iter().map(|page| page.step_count).sum::<usize>() + self.steps.len()
    }
}

/// A checksum of the names and types of some fields, in any order. It tells whether a step has the
/// dataset's fields without a look at the step's record.
pub(super) fn layout_checksum(fields: &[FieldInfo]) -> Checksum {
    let line =
        |field: &FieldInfo| format!("{}\0{}\0{}\0", field.name, field.type_name, field.components);
    let mut lines: Vec<_> = fields.iter().map(line).collect();
    lines.sort_unstable();
    Checksum::of_parts(lines)
}

/// The name of a step's files, without their extensions.
pub(super) fn step_stem(index: usize, record: Checksum) -> String {
    format!("{index:06}-{record}")
}

pub(super) fn page_stem(checksum: Checksum) -> String {
    format!("page-{checksum}")
}

/// The stem of a file name, if a writer of this format could have made the file.
pub(super) fn known_stem(file_name: &str) -> Option<&str> {
    let (stem, _) = file_name.split_once('.')?;
    let (prefix, digits) = stem.split_once('-')?;
    let is_known = prefix == "page" || prefix.parse::<usize>().is_ok();
    (is_known && Checksum::parse(digits).is_some()).then_some(stem)
}

/// The path of a step's or a page's file.
pub(super) fn file_path(dataset_folder: &Path, stem: &str, extension: &str) -> PathBuf {
    dataset_folder.join(STEPS_FOLDER).join(format!("{stem}.{extension}"))
}

/// Reads a page or a record from a local disk, and checks it against its checksum.
pub(super) fn read_local_file(path: &Path, checksum: Checksum) -> Result<Bytes> {
    let bytes = fs::read(path).map_err(missing_is_damage(path))?;
    if Checksum::of(&bytes) != checksum {
        return Err(Error::damaged(path, "it does not match its checksum"));
    }
    Ok(bytes.into())
}

/// For `map_err` on a file that a manifest leads to, and that therefore must exist.
pub(super) fn missing_is_damage(path: &Path) -> impl FnOnce(std::io::Error) -> Error {
    move |error| match error.kind() {
        ErrorKind::NotFound => Error::damaged(path, "it is missing"),
        _ => Error::io("read", path)(error),
    }
}

/// Parses bytes that match their checksum, so a failure means a later release, and no damage.
pub(super) fn parse_json<T: DeserializeOwned>(bytes: &[u8], path: &Path) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| needs_newer_release(path, error))
}

pub(super) fn needs_newer_release(path: &Path, error: serde_json::Error) -> Error {
    Error::Failed(format!(
        "{} holds something that this release does not know ({error}); use a newer release of \
         bluerank",
        path.display()
    ))
}

pub(super) fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| Error::Failed(error.to_string()))
}
