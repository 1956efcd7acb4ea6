//! `s3://BUCKET/KEY`, which the rest of the crate passes around as a path.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::model::{Error, Result};

pub(super) const SCHEME: &str = "s3://";
/// S3's limit for its oldest buckets. Newer buckets have shorter names.
const MAX_BUCKET_NAME_BYTES: usize = 255;
/// S3's limit.
const MAX_KEY_BYTES: usize = 1024;

/// The address of an object, or of a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct S3Url {
    pub(super) bucket: String,
    pub(super) key: String,
}

/// Whether what was given as a path is an `s3://` URL.
pub(crate) fn is_s3_url(path: &Path) -> bool {
    let start = path.as_os_str().as_encoded_bytes().get(..SCHEME.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(SCHEME.as_bytes()))
}

impl S3Url {
    pub fn parse(path: &Path) -> Result<Self> {
        let invalid = |cause| Error::Invalid(format!("{}: {cause}", path.display()));
        let text = path.to_str().filter(|_| is_s3_url(path));
        let text = text.ok_or_else(|| invalid("this is not like s3://BUCKET/KEY"))?;
        let text = text[SCHEME.len()..].replace(std::path::MAIN_SEPARATOR, "/");
        let (bucket, key) = text.split_once('/').unwrap_or((&text, ""));
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        if !bucket.starts_with(char::is_alphanumeric) || !bucket.chars().all(is_allowed) {
            return Err(invalid("a bucket's name has only letters, digits, '.', '_' and '-'"));
        }
        // Proxies and file systems resolve `.` and `..`, which would lead out of a prefix.
        if key.split('/').any(|part| part == "." || part == "..") {
            return Err(invalid("a key cannot have . or .. between its slashes"));
        }
        if text.contains("//") || key.contains(|c: char| c.is_ascii_control()) {
            return Err(invalid("a key cannot have // or a control character"));
        }
        if bucket.len() > MAX_BUCKET_NAME_BYTES || key.len() > MAX_KEY_BYTES {
            return Err(invalid("this is longer than S3 allows"));
        }
        Ok(Self { bucket: bucket.into(), key: key.into() })
    }

    pub fn to_path(&self) -> PathBuf {
        self.to_string().into()
    }

    /// Whether this URL is `root`, or lies in the folder `root`.
    pub fn is_under(&self, root: &Self) -> bool {
        self.bucket == root.bucket
            && (self.key == root.key || self.key.starts_with(&root.folder_prefix()))
    }

    /// This key as a folder: the prefix of the keys in it, which is empty or ends in a slash.
    pub(super) fn folder_prefix(&self) -> String {
        match self.key.trim_end_matches('/') {
            "" => String::new(),
            key => format!("{key}/"),
        }
    }

    /// Another key in the same bucket.
    pub(super) fn with_key(&self, key: impl Into<String>) -> Self {
        Self { bucket: self.bucket.clone(), key: key.into() }
    }
}

impl fmt::Display for S3Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}/{}", self.bucket, self.key)
    }
}
