//! A store in a bucket. A writer uploads its steps, and then writes the manifest on the condition
//! that the manifest has not changed since the writer read it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::availability::Availability;
use super::object_cache::ObjectCache;
use super::{PendingCommit, StoreBackend, WriteTarget};
use crate::blocking::{CONCURRENT_REQUESTS, map_concurrently};
use crate::bucket::{ConditionalWrite, S3Url, back_off, upload_all};
use crate::model::{DatasetInfo, DatasetName, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::file::StepFile;
use crate::store::format::{
    self, ARROW_EXTENSION, FileTable, JSON_EXTENSION, MANIFEST_FILE, Manifest, STEPS_FOLDER,
    SealedManifest,
};
use crate::store::step_list::StepList;

/// A reader uses a manifest for this long, and so may see a commit this much later.
const MAX_MANIFEST_AGE: Duration = Duration::from_secs(1);
/// How long a reader waits for a manifest if an older one will do.
const MANIFEST_TIME_LIMIT: Duration = Duration::from_secs(1);
/// A server checks its bucket once it has had no answer for this long.
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_secs(5);
const HEALTH_CHECK_TIME_LIMIT: Duration = Duration::from_secs(3);
/// How often a commit gives way to another writer before it gives up.
const MAX_COMMIT_ATTEMPTS: u32 = 12;
const DEFAULT_CACHE_BYTES: u64 = 4 << 30;

#[derive(Debug)]
pub(in crate::store) struct BucketBackend {
    root: S3Url,
    local_folder: PathBuf,
    objects: Arc<ObjectCache>,
    availability: Arc<Availability>,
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
        let availability = Arc::new(Availability::new(root.to_path()));
        let objects = ObjectCache::new(local_folder.clone(), capacity, availability.clone());
        Ok(Self { root, local_folder, objects: Arc::new(objects), availability })
    }

    pub(super) fn manifest_url(&self, name: &DatasetName) -> Result<S3Url> {
        S3Url::parse(&self.dataset_folder(name).join(MANIFEST_FILE))
    }

    fn fetch_manifest(&self, name: &DatasetName) -> Result<TaggedManifest> {
        self.fetch_manifest_within(name, None)
    }

    fn fetch_manifest_within(
        &self,
        name: &DatasetName,
        time_limit: Option<Duration>,
    ) -> Result<TaggedManifest> {
        let url = self.manifest_url(name)?;
        let (bytes, etag) =
            self.availability.observe(|| url.read_within(None, time_limit))?.unzip();
        let decoded = bytes.map(|bytes| SealedManifest::decode(&bytes, &url.to_path())).transpose();
        Ok(TaggedManifest { etag, decoded })
    }

    pub(super) fn step_list<'a>(
        &'a self,
        dataset_folder: &'a Path,
        manifest: &'a Manifest,
    ) -> StepList<'a, impl Fn(&Path, Checksum) -> Result<Bytes> + Sync> {
        StepList::new(dataset_folder, manifest, |path, checksum| self.read_file(path, checksum))
            .with_concurrency(CONCURRENT_REQUESTS)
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
        let prepared = pending.prepare(&target).and_then(|prepared| {
            let anchor = target.extended().map(|base| self.find_anchor(name, &base.manifest));
            Ok((prepared, anchor.transpose()?.flatten()))
        });
        let (prepared, anchor) = match prepared {
            Ok(prepared) => prepared,
            Err(error) => {
                self.delete_files(name, &new_stems);
                // Files go missing when another writer replaces or removes the dataset.
                let is_outdated = matches!(error, Error::Damaged { .. })
                    && self.fetch_manifest(name)?.etag != etag;
                return if is_outdated { Ok(None) } else { Err(error) };
            }
        };

        let written = self.manifest_url(name)?.write_if(etag.as_deref(), &prepared.manifest);
        // A write can work although its response is lost, so the manifest has the last word.
        let is_committed = matches!(written, Ok(ConditionalWrite::Written))
            || self.stored_record(name, first_index)? == records.first().copied();
        if !is_committed {
            // After an error the write may yet arrive, so its steps must stay.
            let written = written?;
            self.delete_files(name, &new_stems);
            return if let ConditionalWrite::Refused(error) = written {
                Err(error)
            } else {
                Ok(None)
            };
        }
        if let Some(anchor) = anchor
            && self.undo_if_removed(name, &anchor)?
        {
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
    pub(super) fn delete_files(&self, name: &DatasetName, stems: &HashSet<String>) {
        let folder = self.dataset_folder(name);
        let paths_of = |stem: &String| {
            [ARROW_EXTENSION, JSON_EXTENSION]
                .map(|extension| format::file_path(&folder, stem, extension))
        };
        let mut paths: Vec<_> = stems.iter().flat_map(paths_of).collect();
        let steps_folder = folder.join(STEPS_FOLDER);
        let is_of_cells = |name: &&String| {
            let stem = format::known_stem(name).filter(|stem| stems.contains(*stem));
            stem.is_some_and(|stem| name[stem.len() + 1..].contains('.'))
        };
        match S3Url::parse(&steps_folder).and_then(|url| url.file_names()) {
            Ok(names) => {
                paths.extend(names.iter().filter(is_of_cells).map(|name| steps_folder.join(name)))
            }
            Err(error) => tracing::warn!("cells that are no longer needed may stay: {error}"),
        }
        let delete = |index: usize| S3Url::parse(&paths[index])?.delete();
        if let Err(error) = map_concurrently(CONCURRENT_REQUESTS, paths.len(), delete) {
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
        self.availability.observe(|| self.root.check_listable(None))
    }

    fn check_health(&self) -> Result<()> {
        self.availability.check()
    }

    fn refresh_health(&self) {
        if !self.availability.has_answered_within(HEALTH_CHECK_INTERVAL) {
            self.availability.record(&self.root.check_listable(Some(HEALTH_CHECK_TIME_LIMIT)));
        }
    }

    fn concurrency(&self) -> usize {
        CONCURRENT_REQUESTS
    }

    fn folder_names(&self) -> Result<Vec<DatasetName>> {
        let folders = self.availability.observe(|| self.root.subfolders())?;
        Ok(folders.iter().filter_map(|folder| folder.parse().ok()).collect())
    }

    fn check_no_steps(&self, name: &DatasetName) -> Result<()> {
        let folder = self.dataset_folder(name);
        let file_names = S3Url::parse(&folder.join(STEPS_FOLDER))?.file_names()?;
        let has_steps = file_names.iter().any(|file_name| format::known_stem(file_name).is_some());
        if !has_steps || self.read_manifest(name)?.is_some() {
            return Ok(());
        }
        let cause = "it has steps but no manifest; unless a writer is still uploading them, \
            restore the manifest or delete the objects";
        Err(Error::damaged(folder, cause))
    }

    fn read_manifest(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        self.fetch_manifest(name)?.decoded
    }

    fn read_manifest_or_give_up(&self, name: &DatasetName) -> Result<Option<SealedManifest>> {
        self.availability.check()?;
        self.fetch_manifest_within(name, Some(MANIFEST_TIME_LIMIT))?.decoded
    }

    fn has_seal(&self, name: &DatasetName, seal: &[u8]) -> bool {
        matches!(self.read_manifest(name), Ok(Some(current)) if current.seal == seal)
    }

    fn may_reuse_manifest(&self, _: &DatasetName, _: &[u8], read_at: Instant) -> bool {
        read_at.elapsed() < MAX_MANIFEST_AGE
    }

    fn should_renew_manifest(&self, read_at: Instant) -> bool {
        read_at.elapsed() > MAX_MANIFEST_AGE / 2
    }

    fn read_file(&self, path: &Path, checksum: Checksum) -> Result<Bytes> {
        self.objects.read(path, None, checksum)
    }

    fn open_step_file(&self, path: PathBuf, table: &FileTable) -> Result<StepFile> {
        StepFile::open_remote(path, table, self.objects.clone())
    }

    /// Without a lock, a writer that deletes its own objects must not hit those of another writer
    /// with equal rows. The nonce gives each step names of its own.
    fn new_step_nonce(&self) -> Result<Option<String>> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)
            .map_err(|error| Error::Failed(format!("no random numbers: {error}")))?;
        Ok(Some(format!("{:032x}", u128::from_be_bytes(bytes))))
    }

    fn publish_files(&self, staged_and_targets: &[(PathBuf, PathBuf)]) -> Result<()> {
        upload_all(staged_and_targets)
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
        self.remove_dataset(name)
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
