//! The [`Store`]: finds datasets and steps by name, and keeps the recently used ones open.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::address::StoreAddress;
use super::backend::StoreBackend;
use super::cache::LruCache;
use super::dataset::{Curves, Dataset, Step, StepFields};
use super::format::SealedManifest;
use crate::blocking::map_concurrently;
use crate::model::{DatasetInfo, DatasetName, DatasetSummary, Error, Result};

/// How often a read starts again because writers keep replacing its dataset.
const MAX_READ_ATTEMPTS: usize = 8;
/// The memory for the descriptions and schemas of the steps that are kept open.
const OPEN_STEPS_BYTES: usize = 64 << 20;

/// A folder of datasets. Every call sees the latest commit, also that of another process.
///
/// ```no_run
/// let store = bluerank::Store::open("bluerank-store")?;
/// for batch in store.step("scan", 0)?.read(0..10_000) {
///     println!("{} rows", batch?.num_rows());
/// }
/// # Ok::<(), bluerank::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Store {
    catalog: Arc<StoreCatalog>,
    /// Where staged steps survive a kill. Only a store from [`Self::resumable`] has this folder.
    pub(super) resume_folder: Option<Arc<Path>>,
    /// See [`Self::tolerating_outage`].
    tolerates_outage: bool,
}

/// What the clones of a [`Store`] share.
#[derive(Debug)]
struct StoreCatalog {
    address: StoreAddress,
    backend: Arc<dyn StoreBackend>,
    datasets: LruCache<DatasetName, CachedDataset>,
    /// By the dataset's name and the step's index.
    steps: LruCache<(DatasetName, usize), CachedStep>,
}

#[derive(Clone, Debug)]
struct CachedDataset {
    dataset: Arc<Dataset>,
    /// A moment just before the manifest was read.
    read_at: Instant,
    /// Whether a thread has begun to read the manifest again.
    is_renewed: Arc<AtomicBool>,
}

#[derive(Clone, Debug)]
struct CachedStep {
    step: Step,
    /// The seal of the manifest from which the step's description comes.
    seal: Vec<u8>,
}

impl StoreAddress {
    pub fn open(&self) -> Result<Store> {
        let catalog = StoreCatalog {
            address: self.clone(),
            backend: self.open_backend()?,
            datasets: LruCache::default(),
            steps: LruCache::holding(OPEN_STEPS_BYTES),
        };
        Ok(Store { catalog: Arc::new(catalog), resume_folder: None, tolerates_outage: false })
    }
}

impl Store {
    /// Opens a store. A folder that does not exist is an empty store, and is not created.
    /// `s3://BUCKET/PREFIX` is a store in a bucket, reached with the usual `AWS_*` settings. A
    /// bucket needs the Cargo feature `s3`.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        StoreAddress::new(folder.as_ref()).open()
    }

    /// The names of the datasets, in order.
    pub fn list(&self) -> Result<Vec<String>> {
        Ok(self.names()?.iter().map(DatasetName::to_string).collect())
    }

    /// A dataset's description.
    pub fn describe(&self, dataset: &str) -> Result<DatasetInfo> {
        self.with(&dataset.parse()?, |dataset| {
            dataset.describe_with(Curves::With, StepFields::InEachStep)
        })
    }

    /// Opens a step of a dataset.
    pub fn step(&self, dataset: &str, index: usize) -> Result<Step> {
        self.with(&dataset.parse()?, |dataset| self.step_of(dataset, index))
    }

    /// As [`Dataset::step`], but a step that is open already is not mapped and checked again.
    pub(crate) fn step_of(&self, dataset: &Dataset, index: usize) -> Result<Step> {
        if self.is_remote() && !self.is_open(dataset, index) {
            // A reader that goes through a bucket's steps in order gets as many opened at once as
            // it has passed. A later step's failure is reported when that step is asked for.
            let passed = (0..index).rev().take(self.backend().concurrency());
            let count = passed.take_while(|&earlier| self.is_open(dataset, earlier)).count();
            let open = |offset| Ok(self.open_step(dataset, index + offset));
            if let Some(step) = map_concurrently(count, count, open)?.into_iter().next() {
                return step;
            }
        }
        self.open_step(dataset, index)
    }

    fn is_open(&self, dataset: &Dataset, index: usize) -> bool {
        self.catalog.steps.contains(&(dataset.name.clone(), index))
    }

    fn open_step(&self, dataset: &Dataset, index: usize) -> Result<Step> {
        let key = (dataset.name.clone(), index);
        let cached = self.catalog.steps.get(&key).filter(|cached| cached.step.file.is_unmodified());
        let open_step = match cached {
            Some(CachedStep { step, seal }) if seal == dataset.seal => return Ok(step),
            // After an append the manifest is another, but the step's file is still the same.
            cached => cached.map(|cached| cached.step),
        };
        let step = dataset.open_step(index, &dataset.entry(index)?, open_step)?;
        let cached = CachedStep { step: step.clone(), seal: dataset.seal.clone() };
        self.catalog.steps.insert_weighing(key, cached, step.heap_bytes());
        Ok(step)
    }

    /// What [`Self::step`] would return, if the step is open and a look at two local files
    /// confirms it. This never waits for the network, so an async task may call it.
    pub(crate) fn step_if_open(&self, dataset: &str, index: usize) -> Option<Step> {
        let name: DatasetName = dataset.parse().ok()?;
        let key = (name, index);
        let CachedStep { step, seal } = self.catalog.steps.get(&key)?;
        let is_valid = !step.file.is_remote()
            && self.backend().has_seal(&key.0, &seal)
            && step.file.is_unmodified();
        is_valid.then_some(step)
    }

    pub(crate) fn address(&self) -> &StoreAddress {
        &self.catalog.address
    }

    pub(super) fn backend(&self) -> &Arc<dyn StoreBackend> {
        &self.catalog.backend
    }

    /// Whether the store is reached over a network.
    pub(crate) fn is_remote(&self) -> bool {
        self.backend().is_remote()
    }

    /// The store's folder or, for a store in a bucket, the local folder in which its writers work.
    pub(crate) fn root(&self) -> &Path {
        self.backend().local_folder()
    }

    /// Fails if the store cannot be listed. A folder that does not exist is readable.
    pub(crate) fn check_readable(&self) -> Result<()> {
        self.backend().check_readable()
    }

    /// Fails if a server cannot use the store now. This sends no request over the network, and
    /// from the first call on, a folder that vanishes is no longer taken for an empty store.
    pub(crate) fn check_health(&self) -> Result<()> {
        self.backend().check_health()
    }

    /// Asks a bucket whether it is there, unless it has answered lately.
    pub(crate) fn refresh_health(&self) {
        self.backend().refresh_health();
    }

    /// This store, for a reader that checks the version itself. While a bucket is away, it gives
    /// each dataset as it was last seen.
    pub(crate) fn tolerating_outage(&self) -> Self {
        Self { tolerates_outage: self.is_remote(), ..self.clone() }
    }

    /// The names of the datasets in order, including those that cannot be read.
    pub(crate) fn names(&self) -> Result<Vec<DatasetName>> {
        self.map_folders(|name| match self.find(name) {
            Err(error) if error.is_unavailable() => Err(error),
            Ok(None) => Ok(None),
            Ok(Some(_)) | Err(_) => Ok(Some(name.clone())),
        })
    }

    /// As [`Self::names`], and also the datasets that have lost their manifest.
    pub(crate) fn names_to_verify(&self) -> Result<Vec<DatasetName>> {
        self.map_folders(|name| {
            let is_absent =
                matches!(self.find(name), Ok(None)) && self.backend().check_no_steps(name).is_ok();
            Ok((!is_absent).then(|| name.clone()))
        })
    }

    /// A summary of each dataset. A dataset that cannot be read is left out, with a warning, but a
    /// store that is busy or away is an error.
    pub(crate) fn summaries(&self) -> Result<Vec<DatasetSummary>> {
        self.map_folders(|name| match self.find(name) {
            Ok(dataset) => Ok(dataset.map(|dataset| dataset.summary())),
            Err(error) if error.is_unavailable() => Err(error),
            Err(error) => {
                tracing::warn!("{error}");
                Ok(None)
            }
        })
    }

    /// What `read` gives for each of the store's folders, in the order of their names.
    fn map_folders<T: Send>(
        &self,
        read: impl Fn(&DatasetName) -> Result<Option<T>> + Sync,
    ) -> Result<Vec<T>> {
        let mut names = self.backend().folder_names()?;
        names.sort();
        let read_folder = |index: usize| read(&names[index]);
        let found = map_concurrently(self.backend().concurrency(), names.len(), read_folder)?;
        Ok(found.into_iter().flatten().collect())
    }

    /// The dataset of this name in its latest state, if it exists.
    pub(crate) fn find(&self, name: &DatasetName) -> Result<Option<Arc<Dataset>>> {
        let backend = self.backend();
        match self.catalog.datasets.get(name) {
            Some(CachedDataset { dataset, read_at, is_renewed })
                if backend.may_reuse_manifest(name, &dataset.seal, read_at) =>
            {
                if backend.should_renew_manifest(read_at)
                    && !is_renewed.swap(true, Ordering::Relaxed)
                {
                    self.renew_in_background(name);
                }
                Ok(Some(dataset))
            }
            Some(cached) if self.tolerates_outage => {
                match self.load(name, || backend.read_manifest_or_give_up(name)) {
                    Err(error) if error.is_unavailable() => Ok(Some(cached.dataset)),
                    found => found,
                }
            }
            _ => self.load(name, || backend.read_manifest(name)),
        }
    }

    /// Reads a dataset's manifest with `read`, and caches the result.
    fn load(
        &self,
        name: &DatasetName,
        read: impl FnOnce() -> Result<Option<SealedManifest>>,
    ) -> Result<Option<Arc<Dataset>>> {
        let read_at = Instant::now();
        let Some(sealed) = read()? else {
            if self.catalog.datasets.contains(name) {
                self.close_dataset(name);
            }
            return Ok(None);
        };
        let dataset = Arc::new(Dataset::new(self.backend(), name, sealed));
        let cached =
            CachedDataset { dataset: dataset.clone(), read_at, is_renewed: Arc::default() };
        self.catalog.datasets.insert(name.clone(), cached);
        Ok(Some(dataset))
    }

    /// Spares the readers of a busy dataset the wait for its manifest. After a failure, the next
    /// reader reads the manifest itself.
    fn renew_in_background(&self, name: &DatasetName) {
        let (store, name) = (self.clone(), name.clone());
        let renew = move || store.load(&name, || store.backend().read_manifest(&name));
        let _ = std::thread::Builder::new().spawn(renew);
    }

    /// As [`Self::find`], but a missing dataset is an error.
    pub(crate) fn get(&self, name: &DatasetName) -> Result<Arc<Dataset>> {
        self.find(name)?.ok_or_else(|| no_such_dataset(name))
    }

    /// Reads from a dataset, and starts again if a writer took the dataset's files away meanwhile.
    pub(crate) fn with<T>(
        &self,
        name: &DatasetName,
        read: impl Fn(&Dataset) -> Result<T>,
    ) -> Result<T> {
        let mut attempts = 0;
        loop {
            let dataset = self.get(name)?;
            attempts += 1;
            match read(&dataset) {
                Err(error) if self.should_read_again(&dataset, &error, attempts) => {}
                result => return result,
            }
        }
    }

    /// Whether a read that has failed so many times may have met a writer, and should start again.
    pub(crate) fn should_read_again(
        &self,
        dataset: &Dataset,
        error: &Error,
        attempts: usize,
    ) -> bool {
        // A dataset that is removed and written again has the same seal, but its files were gone
        // for a moment. So damage always gets a second attempt.
        (matches!(error, Error::Damaged { .. }) && attempts == 1)
            || (!error.is_unavailable()
                && attempts < MAX_READ_ATTEMPTS
                && self.has_changed(dataset))
    }

    /// Checks every checksum of a dataset, and returns what is wrong.
    pub(crate) fn verify(&self, name: &DatasetName) -> Vec<Error> {
        let result = self.with(name, |dataset| {
            let errors = dataset.verify()?;
            if !errors.is_empty() && self.has_changed(dataset) {
                return Err(Error::Conflict(format!("{name} keeps changing; verify it later")));
            }
            Ok(errors)
        });
        result.unwrap_or_else(|error| match error {
            Error::NotFound(_) => vec![self.backend().check_no_steps(name).err().unwrap_or(error)],
            error => vec![error],
        })
    }

    /// Removes a dataset, also a damaged one. Steps that are open stay readable.
    pub(crate) fn remove(&self, name: &DatasetName) -> Result<()> {
        if self.dataset_mistaken_for(name).is_some() {
            return Err(no_such_dataset(name));
        }
        let existed = self.backend().remove(name);
        self.delete_survey(name);
        self.close_dataset(name);
        if existed? { Ok(()) } else { Err(no_such_dataset(name)) }
    }

    /// Unmaps the steps that have not been opened for `limit`. The disk space of a step that
    /// another process has removed is free only once the step is unmapped.
    pub(crate) fn close_idle(&self, limit: Duration) {
        // A bucket's manifests stay, as they lead to the cached chunks while the bucket is away.
        if !self.is_remote() {
            self.catalog.datasets.remove_where(|_, idle| idle > limit);
        }
        self.catalog.steps.remove_where(|_, idle| idle > limit);
    }

    /// Makes the next [`Self::find`] read the dataset's manifest again.
    pub(super) fn forget_manifest(&self, name: &DatasetName) {
        self.catalog.datasets.remove(name);
    }

    fn close_dataset(&self, name: &DatasetName) {
        self.forget_manifest(name);
        self.catalog.steps.remove_where(|(dataset, _), _| dataset == name);
    }

    /// Whether the store no longer has this state of the dataset. If so, the cached manifest is
    /// dropped, so that a second attempt finds the new state.
    fn has_changed(&self, dataset: &Dataset) -> bool {
        let has_changed = match self.backend().read_manifest(&dataset.name) {
            Ok(current) => current.is_none_or(|current| current.seal != dataset.seal),
            Err(error) => !error.is_unavailable(),
        };
        if has_changed {
            self.forget_manifest(&dataset.name);
        }
        has_changed
    }
}

fn no_such_dataset(name: &DatasetName) -> Error {
    Error::NotFound(format!("there is no dataset {name}; `bluerank info` lists the datasets"))
}
