//! Objects, prefixes, globs and files on web servers as inputs. Readers seek, so they get local copies.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Component, Path, PathBuf};

use tempfile::TempDir;

use super::objects::{ListedObject, ObjectListing};
use super::url::{S3Url, SCHEME, is_s3_url};
use super::web::{WebUrl, is_web_url, url_of_relative_copy};
use crate::blocking::{CONCURRENT_REQUESTS, map_concurrently};
use crate::formats;
use crate::model::{Error, Progress, Result};

const COPIES_FOLDER_PREFIX: &str = ".bluerank-copies+";
/// As many as a browser makes to one host.
const CONCURRENT_DOWNLOADS_FROM_WEB: usize = 6;
const WILDCARDS: [char; 3] = ['*', '?', '['];
/// The extensions of files that name other files, which usually lie in folders beside them.
const COLLECTION_EXTENSIONS: [&str; 6] = ["pvd", "pvtu", "pvtp", "pvts", "vtm", "series"];

/// Whether what was given as a path has to be downloaded.
pub(crate) fn is_url(path: &Path) -> bool {
    is_s3_url(path) || is_web_url(path)
}

/// What an input's URL stands for.
#[derive(Default)]
pub(crate) struct UrlMatches {
    /// All objects that a reader may need.
    objects: Vec<ListedObject>,
    /// The files and folders that a reader is to be given.
    pub inputs: Vec<S3Url>,
}

/// The object of this key, or else the folder of this name, or else what matches the key as a glob.
pub(crate) fn expand_url(url: &S3Url) -> Result<UrlMatches> {
    let may_be_object = !url.key.is_empty() && !url.key.ends_with('/');
    let object = if may_be_object { url.head()? } else { None };
    let objects = match object {
        Some(object) => vec![object],
        None => folder_objects(url, false)?,
    };
    if !objects.is_empty() {
        return Ok(UrlMatches { objects, inputs: vec![url.clone()] });
    }
    let mut matches = UrlMatches::default();
    if formats::has_placeholder(url.key.as_ref()) {
        // The readers match the pattern against the copies, to learn what the placeholders stand for.
        matches.add_glob(url, "", &formats::as_glob(url.key.trim_end_matches('/')))?;
        matches.inputs = vec![url.clone()];
    } else if url.key.contains(WILDCARDS) {
        matches.add_glob(url, "", url.key.trim_end_matches('/'))?;
    } else if may_be_object {
        // Only an attempt to read tells a key that is refused from a key that is missing.
        url.read(Some(&(0..1)))?;
    }
    if matches.objects.is_empty() {
        return Err(Error::input(
            url.to_path(),
            "no object has this key, lies in it or matches it",
        ));
    }
    Ok(matches)
}

impl UrlMatches {
    /// Adds what lies in the folder `prefix` and matches `pattern`, one level at a time.
    fn add_glob(&mut self, url: &S3Url, prefix: &str, pattern: &str) -> Result<()> {
        let (segment, rest) = pattern.split_once('/').unwrap_or((pattern, ""));
        let is_last_segment = rest.is_empty();
        if !is_last_segment && !segment.contains(WILDCARDS) {
            return self.add_glob(url, &format!("{prefix}{segment}/"), rest);
        }
        if !is_last_segment && segment == "**" {
            // `**` also matches no folder at all.
            self.add_glob(url, prefix, rest)?;
        }
        let glob =
            glob::Pattern::new(segment).map_err(|error| Error::input(url.to_path(), error))?;
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let is_match = |key: &str| {
            let name = key.strip_prefix(prefix).unwrap_or_default().trim_end_matches('/');
            !name.is_empty() && glob.matches_with(name, options)
        };
        let literal_start = segment.split(WILDCARDS).next().unwrap_or_default();
        let listing = list_and_warn(&url.with_key(format!("{prefix}{literal_start}")), is_match)?;
        for object in listing.objects {
            if is_last_segment && is_match(&object.url.key) {
                self.inputs.push(object.url.clone());
                self.objects.push(object);
            }
        }
        for key in listing.folders.iter().filter(|key| is_match(key)) {
            if is_last_segment {
                let folder = url.with_key(key);
                let objects = folder_objects(&folder, false)?;
                if !objects.is_empty() {
                    self.inputs.push(folder);
                    self.objects.extend(objects);
                }
            } else {
                self.add_glob(url, key, if segment == "**" { pattern } else { rest })?;
            }
        }
        Ok(())
    }
}

/// The objects of a folder that are not hidden, or mark it as one table. The objects of its
/// subfolders are included if `recursive` is set, if the folder holds a collection file, which may
/// name them, or if the subfolders are partitions or snapshots.
fn folder_objects(url: &S3Url, recursive: bool) -> Result<Vec<ListedObject>> {
    let prefix = url.folder_prefix();
    let mut listing = list_and_warn(&url.with_key(&prefix), |_| true)?;
    let is_visible =
        |name: &str| name == "_SUCCESS" || !name.is_empty() && !name.starts_with(['.', '_']);
    listing.objects.retain(|object| object.url.key.strip_prefix(&prefix).is_some_and(is_visible));
    let takes_all = recursive || listing.objects.iter().any(is_collection);
    let has_objects = listing.objects.iter().any(|object| !extension(object).is_empty());
    for key in &listing.folders {
        let name = key.strip_prefix(&prefix).unwrap_or_default().to_lowercase();
        let is_numbered = name.contains(|c: char| c.is_ascii_digit());
        if takes_all
            || !has_objects && name.contains('=')
            || is_numbered && (!has_objects || name.starts_with("snap"))
        {
            listing.objects.extend(folder_objects(&url.with_key(key), takes_all)?);
        }
    }
    Ok(listing.objects)
}

/// A listing, with a warning for each key that is wanted but cannot be requested.
fn list_and_warn(url: &S3Url, is_wanted: impl Fn(&str) -> bool) -> Result<ObjectListing> {
    let listing = url.list()?;
    for key in listing.unusable_keys.iter().filter(|key| is_wanted(key)) {
        let rule = "a key cannot have //, a control character, or . or .. between its slashes";
        tracing::warn!("leaving out {:?}: {rule}", url.with_key(key).to_string());
    }
    Ok(listing)
}

fn extension(object: &ListedObject) -> String {
    formats::ending(object.url.key.as_ref())
}

fn is_collection(object: &ListedObject) -> bool {
    COLLECTION_EXTENSIONS.contains(&extension(object).as_str())
}

/// Which of an input's objects are copied.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CopyScope {
    All,
    /// The first object of each extension, which is enough for a look at the first step.
    First,
}

/// Local copies of objects, under their keys. The copies are deleted when this is dropped.
pub(crate) struct LocalCopies {
    folder: TempDir,
    /// The inputs, with the copies in place of the URLs.
    pub paths: Vec<PathBuf>,
    /// The URLs of the objects that [`CopyScope::First`] has left out.
    pub left_out: Vec<PathBuf>,
}

impl LocalCopies {
    /// Downloads the inputs that are URLs into a new folder in `parent`. Local paths pass unchanged.
    /// With `web_roots`, a web server may redirect only to places under them.
    pub fn fetch(
        inputs: &[PathBuf],
        scope: CopyScope,
        web_roots: Option<&[WebUrl]>,
        parent: &Path,
        progress: &Progress,
    ) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix(COPIES_FOLDER_PREFIX).tempdir_in(parent);
        let folder = folder.map_err(Error::io("write to", parent))?;
        let mut copies = Self { folder, paths: Vec::new(), left_out: Vec::new() };
        let mut objects = Vec::new();
        let mut web_files = BTreeMap::new();
        for input in inputs {
            if is_web_url(input) {
                let url = WebUrl::parse(input)?;
                let path = copies.folder().join(url.relative_copy_path()?);
                if web_files.insert(path.clone(), url.clone()).is_some_and(|other| other != url) {
                    return Err(Error::Invalid(format!(
                        "{url}: two inputs differ only in their query; download them first, or rank one after \
                         the other with --append"
                    )));
                }
                copies.paths.push(path);
                continue;
            }
            if !is_s3_url(input) {
                copies.paths.push(input.clone());
                continue;
            }
            let matches = expand_url(&S3Url::parse(input)?)?;
            for url in &matches.inputs {
                copies.paths.push(copies.copy_path(url)?);
            }
            objects.extend(matches.objects);
        }
        objects.sort_by_cached_key(|object| {
            (formats::natural_key(&object.url.key), object.url.to_string())
        });
        objects.dedup_by(|a, b| a.url == b.url);
        if scope == CopyScope::First && !objects.iter().any(is_collection) {
            let mut seen_extensions = HashSet::new();
            let others =
                objects.extract_if(.., |object| !seen_extensions.insert(extension(object)));
            copies.left_out = others.map(|object| object.url.to_path()).collect();
        }
        map_concurrently(CONCURRENT_REQUESTS, objects.len(), |index| {
            let object = &objects[index];
            let path = copies.copy_path(&object.url)?;
            create_parent(&path)?;
            object.download(&path, progress)
        })?;
        let web_files = Vec::from_iter(web_files);
        map_concurrently(CONCURRENT_DOWNLOADS_FROM_WEB, web_files.len(), |index| {
            let (path, url) = &web_files[index];
            create_parent(path)?;
            url.download(path, web_roots, progress)
        })?;
        copies.paths.retain(|path| {
            scope == CopyScope::All || path.exists() || formats::has_placeholder(path)
        });
        Ok(copies)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Makes an error speak of the objects, and not of their copies.
    pub fn explain(&self, error: Error) -> Error {
        let folder_prefix = self.folder().join("").display().to_string();
        let with_urls = |text: String| {
            let mut parts = text.split(&folder_prefix);
            let start = parts.next().unwrap_or_default().to_owned();
            parts.fold(start, |text, part| text + &url_of_relative(part))
        };
        let to_url = |path: PathBuf| url_of_copy(&path).unwrap_or(path);
        match error {
            Error::Input { path, cause } => {
                Error::Input { path: to_url(path), cause: with_urls(cause) }
            }
            Error::Io { action, path, source } => Error::Io { action, path: to_url(path), source },
            Error::Invalid(text) => Error::Invalid(with_urls(text)),
            Error::Failed(text) => Error::Failed(with_urls(text)),
            other => other,
        }
    }

    /// Where the copy of an object lies. No key can lead out of the folder of copies.
    fn copy_path(&self, url: &S3Url) -> Result<PathBuf> {
        let path = Path::new(&url.bucket).join(url.key.trim_matches('/'));
        if !path.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(Error::input(url.to_path(), "this key cannot be the name of a file"));
        }
        Ok(self.folder().join(path))
    }
}

/// The URL of the object that a file is a copy of. `None` for a file that is no copy.
pub(crate) fn url_of_copy(path: &Path) -> Option<PathBuf> {
    let mut parts = path.iter().map(|part| part.to_string_lossy());
    parts.find(|part| part.starts_with(COPIES_FOLDER_PREFIX))?;
    Some(url_of_relative(&Vec::from_iter(parts).join("/")).into())
}

/// The URL for a path within the folder of copies.
fn url_of_relative(path: &str) -> String {
    url_of_relative_copy(path).unwrap_or_else(|| format!("{SCHEME}{path}"))
}

fn create_parent(path: &Path) -> Result<()> {
    let parent = path.parent().unwrap_or(path);
    fs::create_dir_all(parent).map_err(Error::io("create", parent))
}
