//! One committed state of a dataset, and its steps.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use rayon::prelude::*;
use serde_json::Value;

use super::backend::StoreBackend;
use super::checksum::Checksum;
use super::file::{CellSearch, ReadAhead, StepFile};
use super::format::{
    self, ARROW_EXTENSION, JSON_EXTENSION, MANIFEST_FILE, Manifest, SealedManifest, StepEntry,
    StepRecord,
};
use super::step_list::{ParsedPages, StepList};
use crate::blocking::map_concurrently;
use crate::model::{
    DatasetInfo, DatasetName, DatasetSummary, Error, FieldGroup, FieldInfo, Result, Settings,
    SpaceMetadata, StepInfo, StepOrigin,
};

/// Whether a description holds `error_curve` and `importance_scale`, which cost a file per step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Curves {
    With,
    Without,
}

/// Where a description has the fields of the steps that differ from the dataset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StepFields {
    /// In each such step, which costs a file per step. The library's descriptions are like this.
    InEachStep,
    /// In `field_groups`, wherever several steps are alike.
    Grouped,
}

/// What can be told of a step without opening its Arrow file.
pub(crate) struct StepOutline {
    pub info: StepInfo,
    /// See [`Step::record`].
    pub record: Checksum,
    /// Steps that have the same checksum here have the same columns.
    pub schema: Checksum,
}

/// A dataset as one manifest describes it. A writer that replaces the dataset may delete its files
/// at any time; `Store::with` then reads again.
#[derive(Debug)]
pub(crate) struct Dataset {
    pub(super) name: DatasetName,
    folder: PathBuf,
    pub(super) manifest: Manifest,
    /// See [`SealedManifest::seal`].
    pub(super) seal: Vec<u8>,
    /// The [`format::layout_checksum`] of the dataset's fields.
    layout: Checksum,
    pages: ParsedPages,
    backend: Arc<dyn StoreBackend>,
}

impl Dataset {
    pub(super) fn new(
        backend: &Arc<dyn StoreBackend>,
        name: &DatasetName,
        sealed: SealedManifest,
    ) -> Self {
        let SealedManifest { manifest, seal } = sealed;
        Self {
            name: name.clone(),
            folder: backend.dataset_folder(name),
            layout: format::layout_checksum(&manifest.fields),
            pages: ParsedPages::of(&manifest),
            manifest,
            seal,
            backend: backend.clone(),
        }
    }

    /// The fingerprint that the dataset's last writer gave to `Transaction::set_source`.
    pub fn source(&self) -> Option<&str> {
        self.manifest.source.as_deref()
    }

    pub fn summary(&self) -> DatasetSummary {
        DatasetSummary {
            name: self.name.to_string(),
            dims: self.manifest.dims,
            version: self.manifest.version.to_string(),
            step_count: self.manifest.step_count(),
            points: self.manifest.points,
        }
    }

    pub fn describe(&self, curves: Curves) -> Result<DatasetInfo> {
        self.describe_with(curves, StepFields::Grouped)
    }

    pub(super) fn describe_with(&self, curves: Curves, fields: StepFields) -> Result<DatasetInfo> {
        let entries = self.step_list().entries()?;
        let field_groups = match fields {
            StepFields::InEachStep => Vec::new(),
            StepFields::Grouped => self.field_groups(&entries)?,
        };
        let grouped: HashSet<_> = field_groups.iter().map(|g| entries[g.steps[0]].layout).collect();
        let describe_step = |(index, entry): (usize, &StepEntry)| {
            let has_own_fields = entry.has_own_units
                || entry.layout != self.layout && !grouped.contains(&entry.layout);
            let needs_record = curves == Curves::With || has_own_fields;
            let record = if needs_record { Some(self.read_record(index, entry)?) } else { None };
            let info = self.step_info(index, entry, record, curves)?;
            Ok(StepInfo { fields: info.fields.filter(|_| has_own_fields), ..info })
        };
        let steps = self.map_steps(&entries, describe_step)?;
        Ok(DatasetInfo { steps, field_groups, ..self.describe_without_steps()? })
    }

    pub(super) fn describe_without_steps(&self) -> Result<DatasetInfo> {
        Ok(DatasetInfo {
            name: self.name.to_string(),
            dims: self.manifest.dims,
            version: self.manifest.version.to_string(),
            fields: self.manifest.fields.clone(),
            settings: self.parse_settings(&self.manifest.settings)?,
            metadata: self.manifest.metadata.clone(),
            field_groups: Vec::new(),
            steps: Vec::new(),
        })
    }

    /// The settings of the first step.
    pub fn settings(&self) -> Result<Settings> {
        self.parse_settings(&self.manifest.settings)
    }

    /// The metadata that those of the steps are relative to.
    pub fn metadata(&self) -> &SpaceMetadata {
        &self.manifest.metadata
    }

    /// The time and the origin of each step.
    pub fn origins(&self) -> Result<Vec<(f64, Option<StepOrigin>)>> {
        Ok(self
            .step_list()
            .entries()?
            .into_iter()
            .map(|entry| (entry.time, entry.origin))
            .collect())
    }

    /// Calls `read` with each step's index and entry. In a bucket, many calls run at once.
    fn map_steps<T: Send>(
        &self,
        entries: &[StepEntry],
        read: impl Fn((usize, &StepEntry)) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let read_step = |index: usize| read((index, &entries[index]));
        map_concurrently(self.backend.concurrency(), entries.len(), read_step)
    }

    /// A group for each layout that is not the dataset's, and that more than one step has.
    fn field_groups(&self, entries: &[StepEntry]) -> Result<Vec<FieldGroup>> {
        let mut steps_by_layout: HashMap<Checksum, Vec<usize>> = HashMap::new();
        for (index, entry) in entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.layout != self.layout && !entry.has_own_units)
        {
            steps_by_layout.entry(entry.layout).or_default().push(index);
        }
        let mut groups: Vec<_> = steps_by_layout.into_values().filter(|s| s.len() > 1).collect();
        groups.sort_unstable();
        let in_dataset: HashMap<_, _> = self.manifest.fields.iter().map(|f| (&f.name, f)).collect();
        let describe_group = |steps: Vec<usize>| {
            let mut fields = self.read_record(steps[0], &entries[steps[0]])?.fields;
            for field in &mut fields {
                let whole = in_dataset.get(&field.name).filter(|f| f.min.len() == field.min.len());
                field.categories = whole.and_then(|whole| whole.categories.clone());
                let unknown = || vec![None; field.min.len()];
                (field.min, field.max) =
                    whole.map_or((unknown(), unknown()), |f| (f.min.clone(), f.max.clone()));
            }
            Ok(FieldGroup { steps, fields })
        };
        groups.into_iter().map(describe_group).collect()
    }

    /// A step's outline. Without curves, it seldom takes more than the manifest and its pages.
    pub fn outline(&self, index: usize, curves: Curves) -> Result<StepOutline> {
        let entry = self.entry(index)?;
        let (schema, record) = match entry.schema {
            Some(schema) if curves == Curves::Without => (schema, None),
            _ => self.read_record(index, &entry).map(|r| (r.file.head.checksum, Some(r)))?,
        };
        let info = self.step_info(index, &entry, record, curves)?;
        Ok(StepOutline { info, record: entry.record, schema })
    }

    /// The index of the first step that has a field of this name.
    pub fn first_step_with(&self, name: &str) -> Result<Option<usize>> {
        let has_field = |fields: &[FieldInfo]| fields.iter().any(|field| field.name == name);
        if !has_field(&self.manifest.fields) {
            return Ok(None);
        }
        let mut seen = HashSet::new();
        for index in 0..self.manifest.step_count() {
            if seen.insert(self.entry(index)?.layout) && has_field(&self.fields_of(index)?) {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// A step's fields, with their ranges in that step alone.
    pub fn fields_of(&self, index: usize) -> Result<Vec<FieldInfo>> {
        Ok(self.read_record(index, &self.entry(index)?)?.fields)
    }

    /// Opens a step without the help of the store's cache.
    pub fn step(&self, index: usize) -> Result<Step> {
        self.open_step(index, &self.entry(index)?, None)
    }

    /// Opens the step of an entry. If `reusable` has the same record, the two steps share one open
    /// file.
    pub(super) fn open_step(
        &self,
        index: usize,
        entry: &StepEntry,
        reusable: Option<Step>,
    ) -> Result<Step> {
        let record = self.read_record(index, entry)?;
        let file = match reusable {
            Some(step) if step.record == entry.record => step.file,
            _ => {
                let path = self.step_path(index, entry, ARROW_EXTENSION);
                let file = self.backend.open_step_file(path, &record.file)?;
                Arc::new(file.with_cells(&record, self.backend.local_folder())?)
            }
        };
        let info = Arc::new(self.step_info(index, entry, Some(record), Curves::With)?);
        Ok(Step { info, record: entry.record, file })
    }

    /// Reads every byte that the manifest leads to, and returns an error for each damaged step.
    pub fn verify(&self) -> Result<Vec<Error>> {
        let verify_step =
            |(index, entry): (usize, &StepEntry)| self.open_step(index, entry, None)?.file.verify();
        if self.backend.is_remote() {
            let results =
                self.map_steps(&self.step_list().entries()?, |step| match verify_step(step) {
                    Err(error) if error.is_unavailable() => Err(error),
                    result => Ok(result.err()),
                })?;
            return Ok(results.into_iter().flatten().collect());
        }
        let entries = self.step_list().entries()?;
        Ok(entries.par_iter().enumerate().map(verify_step).filter_map(Result::err).collect())
    }

    pub(super) fn entry(&self, index: usize) -> Result<StepEntry> {
        self.step_list().cached_entry(index, &self.pages)?.ok_or_else(|| {
            let last = self.manifest.step_count().saturating_sub(1);
            Error::NotFound(format!("{} has no step {index}; its last step is {last}", self.name))
        })
    }

    pub(super) fn step_list(
        &self,
    ) -> StepList<'_, impl Fn(&Path, Checksum) -> Result<Bytes> + Sync> {
        StepList::new(&self.folder, &self.manifest, |path, checksum| {
            self.backend.read_file(path, checksum)
        })
        .with_concurrency(self.backend.concurrency())
    }

    pub(super) fn read_record(&self, index: usize, entry: &StepEntry) -> Result<StepRecord> {
        let path = self.step_path(index, entry, JSON_EXTENSION);
        format::parse_json(&self.backend.read_file(&path, entry.record)?, &path)
    }

    fn step_path(&self, index: usize, entry: &StepEntry, extension: &str) -> PathBuf {
        format::file_path(&self.folder, &format::step_stem(index, entry.record), extension)
    }

    fn parse_settings(&self, json: &Value) -> Result<Settings> {
        serde_json::from_value(json.clone())
            .map_err(|error| format::needs_newer_release(&self.folder.join(MANIFEST_FILE), error))
    }

    fn has_own_fields(&self, entry: &StepEntry) -> bool {
        entry.layout != self.layout || entry.has_own_units
    }

    /// A step's description. Without the record, it lacks the curves and the step's own fields.
    fn step_info(
        &self,
        index: usize,
        entry: &StepEntry,
        record: Option<StepRecord>,
        curves: Curves,
    ) -> Result<StepInfo> {
        let mut info = StepInfo {
            index,
            time: entry.time,
            version: entry.version.to_string(),
            source_points: entry.source_points,
            skipped_points: entry.skipped_points,
            points: entry.points,
            within_gap: entry.within_gap,
            bounds: entry.bounds.clone(),
            metadata: entry.metadata.clone(),
            settings: entry.settings.as_ref().map(|json| self.parse_settings(json)).transpose()?,
            ..StepInfo::default()
        };
        if let Some(record) = record {
            info.fields = self.has_own_fields(entry).then_some(record.fields);
            if curves == Curves::With {
                info.error_curve = record.error_curve;
                info.importance_scale = record.importance_scale;
            }
        }
        Ok(info)
    }
}

/// An open step. It stays readable when its dataset is replaced or removed.
#[derive(Clone, Debug)]
pub struct Step {
    pub(super) info: Arc<StepInfo>,
    /// The checksum of the step's record. It identifies the stored bytes, as `version` identifies
    /// the rows.
    pub(crate) record: Checksum,
    pub(crate) file: Arc<StepFile>,
}

impl Step {
    /// The step's description.
    pub fn info(&self) -> &StepInfo {
        &self.info
    }

    /// The step's columns: `position`, the source's fields, and bluerank's own, such as `_index`.
    pub fn schema(&self) -> SchemaRef {
        self.file.schema().clone()
    }

    /// About how many bytes of memory the open step takes, beside its mapped file.
    pub(crate) fn heap_bytes(&self) -> usize {
        const COLUMN_BYTES: usize = 400;
        const CURVE_VALUE_BYTES: usize = 100;
        const CHUNK_BYTES: usize = 64;
        let curve_values: usize = self.info.error_curve.iter().map(|e| e.fields.len()).sum();
        self.file.schema().fields().len() * COLUMN_BYTES
            + curve_values * CURVE_VALUE_BYTES
            + self.file.chunks_of(&(0..u64::MAX)).len() * CHUNK_BYTES
    }

    /// The rows of these ranks, in rank order. Ranks past the end are left out.
    pub fn read(
        &self,
        ranks: Range<u64>,
    ) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let file = self.file.clone();
        let columns: Vec<_> = (0..file.schema().fields().len()).collect();
        let chunks = file.chunks_of(&ranks);
        let mut read_ahead = ReadAhead::default();
        let mut search = CellSearch::new(file.clone(), columns.clone(), Arc::default());
        let mut later_ranks = ranks.start.max(file.row_count())..ranks.end.min(self.info.points);
        let from_chunks = chunks.clone().map(move |chunk| {
            read_ahead.advance(&file, chunk..chunks.end);
            let (_first_rank, batch) = file.decode(chunk, &columns, &ranks)?;
            Ok(batch)
        });
        let from_cells = std::iter::from_fn(move || {
            if later_ranks.is_empty() {
                return None;
            }
            let found = search.next(&later_ranks).transpose()?;
            later_ranks.start = found.as_ref().map_or(later_ranks.end, |found| found.end);
            Some(found.map(|found| found.rows))
        });
        from_chunks.chain(from_cells)
    }
}
