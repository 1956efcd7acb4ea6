//! The end of a transaction: its steps move into the dataset, and a new manifest takes the place
//! of the old manifest. The back end drives these stages through [`PendingCommit`].

use std::fs;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{MutexGuard, PoisonError};

use serde_json::{Map, Value};

use super::Transaction;
use super::committed::{CommittedDataset, NewRecords};
use super::differences::{differences, warn_of_differences};
use super::resume::CommitIntent;
use super::rewrite::manifest_of_first;
use super::staged::StagedStep;
use crate::model::{
    DatasetInfo, DatasetName, Error, FieldInfo, Layout, Result, SpaceMetadata, StepOrigin,
    WriteMode,
};
use crate::store::backend::{PendingCommit, PreparedCommit, WriteTarget};
use crate::store::checksum::Checksum;
use crate::store::dataset::{Curves, Dataset};
use crate::store::disk::sync;
use crate::store::format::{
    self, JSON_EXTENSION, Manifest, ManifestPage, PageLink, SealedManifest, StepEntry, StepRecord,
};

/// Once the manifest itself lists this many steps, their entries move into a page.
const STEPS_PER_PAGE: usize = 64;

impl PendingCommit for Transaction {
    fn dataset_name(&self) -> &DatasetName {
        &self.name
    }

    fn write_mode(&self) -> WriteMode {
        self.mode
    }

    fn step_records(&self) -> Vec<Checksum> {
        self.staged.iter().map(|staged| staged.record).collect()
    }

    fn kept_steps(&self) -> Option<usize> {
        self.kept_steps
    }

    fn sync_staged_files(&self) -> Result<()> {
        (0..self.staged.len()).try_for_each(|number| self.sync_step(number))
    }

    fn earlier_result(&self, current: &SealedManifest) -> Result<Option<DatasetInfo>> {
        let dataset = Dataset::new(self.store.backend(), &self.name, current.clone());
        if !self.store.shows_commit(&dataset)? {
            return Ok(None);
        }
        dataset.describe(Curves::Without).map(Some)
    }

    fn prepare(&self, target: &WriteTarget<SealedManifest>) -> Result<PreparedCommit> {
        let backend = self.store.backend();
        let folder = backend.dataset_folder(&self.name);
        let mut manifest = self.initial_manifest(target.extended().map(|base| &base.manifest))?;
        let first_index = manifest.step_count();
        let mut files = Vec::new();
        self.differences().clear();
        for (number, staged) in self.staged.iter().enumerate() {
            let index = first_index + number;
            let stem = format::step_stem(index, staged.record);
            // Publishing may move the record's file, so it is read first.
            let record = self.staged_record(number)?;
            let origin = self.origins.get(number).cloned().flatten();
            self.add_step(&mut manifest, index, staged, origin, &record)?;
            if staged.info.source_points > 0 {
                self.differences().push(differences(&record, &manifest));
            }
            for (path, extension) in self.staged_files(number) {
                files.push((path, format::file_path(&folder, &stem, &extension)));
            }
            if manifest.steps.len() >= STEPS_PER_PAGE {
                self.move_steps_to_page(&mut manifest, &folder)?;
            }
        }
        backend.publish_files(&files)?;

        // Whatever can fail comes before the manifest is replaced, which cannot be taken back.
        let encoded = manifest.encode()?;
        // This dataset is only described and never cached, so it needs no seal.
        let dataset =
            Dataset::new(backend, &self.name, SealedManifest { manifest, seal: Vec::new() });
        if !self.describes_steps {
            return Ok(PreparedCommit {
                manifest: encoded,
                info: dataset.describe_without_steps()?,
            });
        }
        let info = dataset.describe_with(Curves::Without, self.step_fields)?;
        if let Some(resume_folder) = &self.resume_folder
            && let Some(last) = self.staged.last()
        {
            resume_folder.record_intent(&CommitIntent {
                replaced: target.existing().map(|existing| existing.seal.clone()),
                last_step: info.steps.len() - 1,
                last_record: last.record,
            })?;
        }
        Ok(PreparedCommit { manifest: encoded, info })
    }

    fn publish_bytes(&self, bytes: &[u8], target: &Path) -> Result<()> {
        let staged = self.staging.path("next.json");
        fs::write(&staged, bytes).map_err(Error::io("write", &staged))?;
        sync(&staged)?;
        self.store.backend().publish_files(&[(staged, target.to_owned())])
    }

    fn confirm(&self) {
        if let Some(resume_folder) = &self.resume_folder {
            resume_folder.record_success();
        }
    }
}

impl Transaction {
    /// Makes the steps visible and durable.
    pub fn commit(self) -> Result<CommittedDataset> {
        let paths = (0..self.staged.len()).map(|number| self.staged_path(number, JSON_EXTENSION));
        let new_records = NewRecords::copy(paths, self.spill_folder())?;
        Ok(CommittedDataset::new(self.commit_staged()?, new_records))
    }

    pub(super) fn commit_staged(&self) -> Result<DatasetInfo> {
        let result = self.store.backend().commit(self);
        // Even a commit that reports an error may have replaced the manifest.
        self.store.forget_manifest(&self.name);
        result.inspect(|_| warn_of_differences(&self.name, std::mem::take(&mut self.differences())))
    }

    fn differences(&self) -> MutexGuard<'_, Vec<Vec<String>>> {
        self.differences.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The manifest before the new steps are added. `base` is the manifest that they extend.
    fn initial_manifest(&self, base: Option<&Manifest>) -> Result<Manifest> {
        let (Some(dims), Some(first)) = (self.dims, self.staged.first()) else {
            return Err(Error::Failed(format!("there is no step to store in {}", self.name)));
        };
        let version_now = base.map(|base| base.version);
        let version_at_start = self.previous().map(|dataset| dataset.manifest.version);
        if self.follows_previous.load(Ordering::Relaxed) && version_now != version_at_start {
            return Err(Error::Conflict(format!(
                "another writer changed {} while these steps, which follow its last step, were \
                 ranked; nothing was stored, so run this again",
                self.name
            )));
        }
        let base = match (self.kept_steps, self.previous()) {
            (Some(0), _) => None,
            (Some(count), Some(previous)) => Some(manifest_of_first(previous, count)?),
            _ => base.cloned(),
        };
        if let Some(base) = base {
            self.check_dims(base.dims, dims)?;
            return Ok(Manifest { source: self.source.clone(), ..base });
        }
        Ok(Manifest {
            format_version: format::format_version_for(Layout::Full),
            version: Checksum::default(),
            dims,
            points: 0,
            fields: Vec::new(),
            settings: self.settings_json()?,
            metadata: first.metadata.clone(),
            source: self.source.clone(),
            pages: Vec::new(),
            steps: Vec::new(),
            unknown: Map::new(),
        })
    }

    fn add_step(
        &self,
        manifest: &mut Manifest,
        index: usize,
        staged: &StagedStep,
        origin: Option<StepOrigin>,
        record: &StepRecord,
    ) -> Result<()> {
        let StagedStep { info, metadata, .. } = staged;
        let time = staged.time.filter(|time| time.is_finite()).unwrap_or(index as f64);
        let fields = &record.fields;
        // The JSON of these tuples is hashed, so their nesting is part of every step's version.
        let counts = (info.source_points, info.skipped_points);
        let curves = (&record.error_curve, &record.importance_scale);
        let content = (staged.content, time, counts, &info.bounds, fields, metadata, curves);
        let version = Checksum::of(&format::to_json(&content)?);

        // A step without points often has no units, so it neither sets the dataset's nor differs.
        let has_points = info.source_points > 0;
        if has_points && manifest.points == 0 {
            let SpaceMetadata { periodic_box, redshift, scale_factor, .. } =
                manifest.metadata.clone();
            manifest.metadata =
                SpaceMetadata { periodic_box, redshift, scale_factor, ..metadata.clone() };
        }
        let stated =
            if has_points { metadata.clone() } else { metadata.completed_by(&manifest.metadata) };
        manifest.steps.push(StepEntry {
            record: staged.record,
            version,
            time,
            source_points: info.source_points,
            skipped_points: info.skipped_points,
            points: info.points,
            within_gap: info.within_gap,
            bounds: info.bounds.clone(),
            layout: format::layout_checksum(fields),
            schema: Some(record.file.head.checksum),
            has_own_units: has_points
                && !FieldInfo::with_other_units(&manifest.fields, fields).is_empty(),
            metadata: stated.relative_to(&manifest.metadata),
            settings: Some(self.settings_json()?).filter(|json| *json != manifest.settings),
            origin,
            unknown: Map::new(),
        });
        // The version is a hash chain, so it does not depend on how many commits brought the steps.
        manifest.version = Checksum::of_parts([manifest.version, version]);
        manifest.points += info.points;
        manifest.format_version =
            manifest.format_version.max(format::format_version_for(record.layout));
        FieldInfo::unite(&mut manifest.fields, fields);
        Ok(())
    }

    fn settings_json(&self) -> Result<Value> {
        serde_json::to_value(&self.settings).map_err(|error| Error::Failed(error.to_string()))
    }

    /// Publishes the entries that the manifest itself lists as a page, and links to that page.
    fn move_steps_to_page(&self, manifest: &mut Manifest, dataset_folder: &Path) -> Result<()> {
        let step_count = manifest.steps.len();
        let page = format::to_json(&ManifestPage { steps: std::mem::take(&mut manifest.steps) })?;
        let checksum = Checksum::of(&page);
        let stem = format::page_stem(checksum);
        self.publish_bytes(&page, &format::file_path(dataset_folder, &stem, JSON_EXTENSION))?;
        manifest.pages.push(PageLink { step_count, checksum });
        Ok(())
    }
}
