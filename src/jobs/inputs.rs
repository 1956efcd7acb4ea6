//! Resolves the inputs that a job names to files, and refuses those that a job may not read.

use std::fs;
use std::path::{Path, PathBuf};

use super::job::JobRequest;
use super::refusal::JobRefusal;
use super::uploads;
use crate::bucket::{self, S3Url, WebUrl};
use crate::formats;
use crate::model::{DatasetName, Error, Result};
use crate::pipeline::TaskInput;
use crate::store::{Store, sync};

/// The folder in a job's own folder where its uploads lie side by side, so that one file may refer
/// to another by name.
pub(super) const UPLOADS_FOLDER: &str = "uploads";

/// The places from which a job may take its inputs.
pub(super) struct InputResolver<'a> {
    pub store: &'a Store,
    /// The folders of `--sources`.
    pub sources: &'a [PathBuf],
    /// The URLs of `--sources`.
    pub prefixes: &'a [S3Url],
    pub web_prefixes: &'a [WebUrl],
    /// The folder of all uploads.
    pub uploads: &'a Path,
    /// The job's own folder.
    pub work_dir: &'a Path,
}

impl InputResolver<'_> {
    /// The job's files, and the dataset that it writes.
    pub fn resolve(&self, request: &JobRequest) -> Result<(Vec<PathBuf>, DatasetName), JobRefusal> {
        if let TaskInput::Dataset(source) = request.input()? {
            request.settings.check_for_dataset()?;
            if self.store.find(&source)?.is_none() {
                return Err(Error::Invalid(format!("there is no dataset {source} to read")).into());
            }
            return Ok((Vec::new(), request.name()?.unwrap_or(source)));
        }
        let path = |input: &String| match input.strip_prefix(uploads::SCHEME) {
            Some(reference) => Ok(self.link_upload(&uploads::find(self.uploads, reference)?)?),
            None if bucket::is_url(input.as_ref()) => self.resolve_url(input),
            None => self.resolve_path(input),
        };
        let paths = request.inputs.iter().map(path).collect::<Result<Vec<_>, _>>()?;
        let roots = [self.sources, &[self.work_dir.join(UPLOADS_FOLDER)]].concat();
        let named = paths.iter().map(|path| expand_url(path)).collect::<Result<Vec<_>>>()?.concat();
        let name = request.name()?.unwrap_or_else(|| self.default_name(&named, &roots, request));
        Ok((paths, name))
    }

    /// An update goes on with the dataset that the same files have made, if there is one.
    fn default_name(
        &self,
        inputs: &[PathBuf],
        roots: &[PathBuf],
        request: &JobRequest,
    ) -> DatasetName {
        let Ok(listing) = formats::list_inputs(inputs, Some(roots), true) else {
            return formats::default_name(inputs, inputs);
        };
        let is_new = || matches!(self.store.find(&listing.name), Ok(None));
        if request.update && is_new() { listing.lasting_name } else { listing.name }
    }

    /// Gives the job a link of its own to an upload, which then outlives the upload's expiry.
    fn link_upload(&self, upload: &Path) -> Result<PathBuf> {
        let folder = self.work_dir.join(UPLOADS_FOLDER);
        let name = upload.file_name().unwrap_or_default();
        let path = folder.join(name);
        if path.exists() {
            return Err(Error::Invalid(format!(
                "two uploads are named {name:?}; their names set the order of the steps, so they \
                 must differ"
            )));
        }
        fs::create_dir_all(&folder).map_err(Error::io("create", &folder))?;
        if fs::hard_link(upload, &path).is_err() {
            fs::copy(upload, &path).map_err(Error::io("write", &path))?;
            sync(&path)?;
        }
        Ok(path)
    }

    fn resolve_url(&self, input: &str) -> Result<PathBuf, JobRefusal> {
        let (is_allowed, path) = if bucket::is_web_url(input.as_ref()) {
            let url = WebUrl::parse(input.as_ref())?;
            (self.web_prefixes.iter().any(|root| url.is_under(root)), url.as_str().into())
        } else {
            let url = S3Url::parse(input.as_ref())?;
            (self.prefixes.iter().any(|root| url.is_under(root)), url.to_path())
        };
        if !is_allowed {
            return Err(JobRefusal::Forbidden(format!(
                "{input:?} is not under a prefix that jobs may read; start the server with --sources"
            )));
        }
        Ok(path)
    }

    /// A relative path starts at a root, or else where the server was started.
    fn resolve_path(&self, input: &str) -> Result<PathBuf, JobRefusal> {
        if input.is_empty() || input.contains('\0') || input.contains("://") {
            return Err(Error::Invalid(format!("the input {input:?} is not a path")).into());
        }
        let candidates = self.sources.iter().map(|root| root.join(input));
        let candidates = candidates.chain(std::path::absolute(input));
        let allowed: Vec<_> = candidates.filter(|p| formats::is_within(p, self.sources)).collect();
        if allowed.is_empty() {
            return Err(JobRefusal::Forbidden(format!(
                "{input:?} is not under a folder that jobs may read; upload the file, or start the \
                 server with --sources"
            )));
        }
        let found = allowed
            .into_iter()
            .find(|path| path.exists() || formats::has_match_within(path, self.sources));
        Ok(found.ok_or_else(|| Error::Invalid(format!("there is no input {input:?}")))?)
    }
}

/// The objects and prefixes that a URL matches. A path stands for itself.
fn expand_url(input: &Path) -> Result<Vec<PathBuf>> {
    let blame_input = |error: Error| {
        if error.is_unavailable() { error } else { Error::Invalid(error.to_string()) }
    };
    if bucket::is_web_url(input) {
        return Ok(vec![WebUrl::parse(input)?.relative_copy_path().map_err(blame_input)?]);
    } else if !bucket::is_s3_url(input) {
        return Ok(vec![input.to_owned()]);
    }
    let found = bucket::expand_url(&S3Url::parse(input)?).map_err(blame_input)?;
    Ok(found.inputs.iter().map(S3Url::to_path).collect())
}
