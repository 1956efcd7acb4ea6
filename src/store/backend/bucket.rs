//! A store in a bucket. A writer uploads its steps, and then writes the manifest on the condition
//! that the manifest has not changed since the writer read it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rayon::prelude::*;

use super::object_cache::ObjectCache;
use super::{PendingCommit, StoreBackend, WriteTarget};
use crate::bucket::{S3Url, back_off};
use crate::model::{DatasetInfo, DatasetName, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::file::StepFile;
use crate::store::format::{
    self, ARROW_EXTENSION, FileTable, JSON_EXTENSION, MANIFEST_FILE, Manifest, SealedManifest,
};
use crate::store::step_list::StepList;

/// A reader requests a manifest at most this often, and so may see a commit this much later.
const MAX_MANIFEST_AGE: Duration = Duration::from_secs(1);
/// How often a commit gives way to another writer before it gives up.
const MAX_COMMIT_ATTEMPTS: u32 = 12;
const DEFAULT_CACHE_BYTES: u64 = 4 << 30;

#[derive(Debug)]
pub(in crate::store) struct BucketBackend {
    root: S3Url,
    local_folder: PathBuf,
    objects: Arc<ObjectCache>,
}

/// The answer to a request for a manifest.
struct TaggedManifest {
    /// The entity tag that a conditional write refers to. `None` if there is no manifest.
    etag: Option<String>,
    /// An error if the manifest cannot be decoded. Its tag still allows it to be replaced.
    decoded: Result<Option<SealedManifest>>,
}

impl BucketBackend {
    /// Sends no request. The store's local folder lies in `cache_root`, and is named by the URL.
    pub fn open(url: &Path, cache_root: Option<&Path>, cache_bytes: Option<u64>) -> Result<Self> {
        let root = S3Url::parse(url)?;
        let cache_root = cache_root.map(Path::to_owned).or_else(default_cache_root);
        let cache_root = cache_root
            .ok_or_else(|| Error::Invalid("an s3:// store needs a folder; give --cache".into()))?;
        let url_checksum = Checksum::of(root.to_string().trim_end_matches('/').as_bytes());
        let local_folder = cache_root.join(url_checksum.to_string());
        let capacity = cache_bytes.unwrap_or(DEFAULT_CACHE_BYTES);
        let objects = Arc::new(ObjectCache::new(local_folder.clone(), capacity));
        Ok(Self { root, local_folder, objects })
    }

    fn manifest_url(&self, name: &DatasetName) -> Result<S3Url> {
        S3Url::parse(&self.dataset_folder(name).join(MANIFEST_FILE))
    }

    fn fetch_manifest(&self, name: &DatasetName) -> Result<TaggedManifest> {
        let url = self.manifest_url(name)?;
        let (bytes, etag) = url.read(None)?.unzip();
        let decoded = bytes.map(|bytes| SealedManifest::decode(&bytes, &url.to_path())).transpose();
        Ok(TaggedManifest { etag, decoded })
    }

    fn step_list<'a>(
        &'a self,
        dataset_folder: &'a Path,
        manifest: &'a Manifest,
    ) -> StepList<'a, impl Fn(&Path, Checksum) -> Result<Bytes>> {
        StepList::new(dataset_folder, manifest, |path, checksum| self.read_file(path, checksum))
    }

    /// One attempt at a commit. `None` if another writer came first.
    fn try_commit(&self, pending: &dyn PendingCommit) -> Result<Option<DatasetInfo>> {
        let name = pending.dataset_name();
        let TaggedManifest { etag, decoded } = self.fetch_manifest(name)?;
        if let Ok(Some(current)) = &decoded
            && let Some(info) = pending.earlier_result(current)?
        {
            return Ok(Some(info));
        }
        let target = WriteTarget::new(name, pending.write_mode(), decoded)?;
        let first_index = target.extended().map_or(0, |base| base.manifest.step_count());
        let first_index = pending.kept_steps().unwrap_or(first_index);
        let records = pending.step_records();
        let new_stems: HashSet<_> = (first_index..)
            .zip(&records)
            .map(|(index, record)| format::step_stem(index, *record))
            .collect();
        let prepared =
            pending.prepare(&target).inspect_err(|_| self.delete_files(name, &new_stems))?;

        let written = self.manifest_url(name)?.write_if(etag.as_deref(), &prepared.manifest);
        // A write can work although its response is lost, so the manifest has the last word.
        let is_committed = matches!(written, Ok(true))
            || self.stored_record(name, first_index)? == records.first().copied();
        if !is_committed {
            // After an error the write may yet arrive, so its steps must stay.
            written?;
            self.delete_files(name, &new_stems);
            return Ok(None);
        }
        if let WriteTarget::Replaces(old) = &target {
            self.delete_files(name, &self.file_stems(name, &old.manifest));
        } else if let (Some(old), Some(_)) = (target.extended(), pending.kept_steps()) {
            self.delete_dropped_steps(name, &old.manifest, &prepared.manifest);
        }
        Ok(Some(prepared.info))
    }

    /// The checksum of the record that the dataset has for a step now, if it has that step.
    fn stored_record(&self, name: &DatasetName, index: usize) -> Result<Option<Checksum>> {
        let look_up = || -> Result<_> {
            let Some(current) = self.read_manifest(name)? else { return Ok(None) };
            let folder = self.dataset_folder(name);
            let entry = self.step_list(&folder, &current.manifest).entry(index)?;
            Ok(entry.map(|entry| entry.record))
        };
        look_up().map_err(|error| {
            Error::Failed(format!("{error}; `bluerank info` tells whether the steps were stored"))
        })
    }

    /// Deletes the files that the `old` manifest leads to, and the `new` one does not.
    fn delete_dropped_steps(&self, name: &DatasetName, old: &Manifest, new: &[u8]) {
        let folder = self.dataset_folder(name);
        let kept = SealedManifest::decode(new, &folder)
            .and_then(|new| self.step_list(&folder, &new.manifest).file_stems());
        if let Ok(kept) = kept {
            self.delete_files(name, &(&self.file_stems(name, old) - &kept));
        }
    }

    /// The stems of the files that a manifest leads to, or no stems if a page cannot be read.
    fn file_stems(&self, name: &DatasetName, manifest: &Manifest) -> HashSet<String> {
        self.step_list(&self.dataset_folder(name), manifest).file_stems().unwrap_or_default()
    }

    /// Deletes the objects of steps and pages. Thanks to the nonces, no other commit names them.
    fn delete_files(&self, name: &DatasetName, stems: &HashSet<String>) {
        let folder = self.dataset_folder(name);
        let delete = |stem: &String| -> Result<()> {
            for extension in [ARROW_EXTENSION, JSON_EXTENSION] {
                S3Url::parse(&format::file_path(&folder, stem, extension))?.delete()?;
            }
            Ok(())
        };
        if let Err(error) = stems.par_iter().try_for_each(delete) {
            tracing::warn!("objects that are no longer needed stay: {error}");
        }
    }
}

impl StoreBackend for BucketBackend {
    fn is_remote(&self) -> bool {
        true
    }

    fn local_folder(&self) -> &Path {
        &self.local_folder
    }

    fn dataset_folder(&self, name: &DatasetName) -> PathBuf {
        self.root.to_path().join(name.as_str())
    }

    fn check_readable(&self) -> Result<()> {
        self.root.check_listable()
    }

    fn dataset_names(
        &self,
        has_manifest: &(dyn Fn(&DatasetName) -> bool + Sync),
    ) -> Result<Vec<DatasetName>> {
        let folders = self.root.subfolders()?;
        let names = folders.par_iter().filter_map(|folder| folder.parse().ok());
        Ok(names.filter(has_manifest).collect())
    }

    fn read_manifest(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        self.fetch_manifest(name)?.decoded
    }

    fn has_seal(&self, name: &DatasetName, seal: &[u8]) -> bool {
        matches!(self.read_manifest(name), Ok(Some(current)) if current.seal == seal)
    }

    fn may_reuse_manifest(&self, _: &DatasetName, _: &[u8], read_at: Instant) -> bool {
        read_at.elapsed() < MAX_MANIFEST_AGE
    }

    fn read_file(&self, path: &Path, checksum: Checksum) -> Result<Bytes> {
        self.objects.read(path, None, checksum)
    }

    fn open_step_file(&self, path: PathBuf, table: &FileTable) -> Result<StepFile> {
        StepFile::open_remote(path, table, self.objects.clone())
    }

    /// A region index is read through a memory map of the whole file, which an object cannot give.
    fn keeps_region_indexes(&self) -> bool {
        false
    }

    /// Without a lock, a writer that deletes its own objects must not hit those of another writer
    /// with equal rows. The nonce gives each step names of its own.
    fn new_step_nonce(&self) -> Result<Option<String>> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)
            .map_err(|error| Error::Failed(format!("no random numbers: {error}")))?;
        Ok(Some(format!("{:032x}", u128::from_be_bytes(bytes))))
    }

    fn publish_file(&self, staged: &Path, target: &Path) -> Result<()> {
        S3Url::parse(target)?.upload(staged)
    }

    fn commit(&self, pending: &dyn PendingCommit) -> Result<DatasetInfo> {
        for attempt in 0..MAX_COMMIT_ATTEMPTS {
            if let Some(info) = self.try_commit(pending)? {
                pending.confirm();
                return Ok(info);
            }
            back_off(attempt);
        }
        let name = pending.dataset_name();
        Err(Error::Conflict(format!("{name} keeps changing, so nothing was stored")))
    }

    fn remove(&self, name: &DatasetName) -> Result<bool> {
        let stems = match self.read_manifest(name) {
            Ok(None) => return Ok(false),
            Ok(Some(current)) => self.file_stems(name, &current.manifest),
            Err(Error::Damaged { .. }) => HashSet::new(),
            Err(error) => return Err(error),
        };
        self.manifest_url(name)?.delete()?;
        self.delete_files(name, &stems);
        Ok(true)
    }
}

/// `$XDG_CACHE_HOME/bluerank`, or else `~/.cache/bluerank`.
fn default_cache_root() -> Option<PathBuf> {
    let user_cache = match std::env::var_os("XDG_CACHE_HOME") {
        Some(folder) if !folder.is_empty() => PathBuf::from(folder),
        _ => std::env::home_dir()?.join(".cache"),
    };
    Some(user_cache.join("bluerank"))
}
