//! Adding steps to a dataset: all of them, or none.

mod commit;
mod committed;
mod differences;
mod resume;
mod rewrite;
mod staged;
mod transfer;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use arrow_schema::{DataType, Schema, SchemaRef};
pub(crate) use committed::CommittedDataset;
use resume::ResumeFolder;
use staged::{StagedStep, staged_file_name};
pub(crate) use transfer::DetachedStep;

use super::backend::WriteTarget;
use super::catalog::Store;
use super::checksum::Checksum;
use super::dataset::{Dataset, Step, StepFields};
use super::disk::sync;
use super::file::{RowSource, StepFile, StepRows, StorageChoices, WrittenStep, write_step_file};
use super::format::{self, ARROW_EXTENSION, JSON_EXTENSION, StepEntry, StepRecord};
use super::staging::{StagingFolder, StoreLock, clean_up_abandoned};
use crate::model::{
    DatasetName, Error, ErrorEntry, Progress, Result, Settings, SpaceMetadata, StepInfo,
    StepOrigin, WriteMode, column,
};

/// A step to be written.
pub(crate) struct NewStep<'a> {
    /// The store sets `index`, `time`, `version`, `metadata` and `settings`.
    pub info: StepInfo,
    pub time: Option<f64>,
    pub metadata: SpaceMetadata,
    /// The first column is `position`.
    pub schema: SchemaRef,
    pub rows: RowSource<'a>,
}

/// Steps that nobody sees before [`Self::commit`]. A dropped transaction leaves the store as it
/// was.
pub(crate) struct Transaction {
    store: Store,
    name: DatasetName,
    mode: WriteMode,
    settings: Settings,
    /// See [`Self::set_source`].
    source: Option<String>,
    /// Whether large steps get their cells before the commit.
    pub builds_cells: bool,
    /// The form of the description that the commit returns.
    pub step_fields: StepFields,
    previous: Option<Arc<Dataset>>,
    /// See [`Self::keep_first`].
    kept_steps: Option<usize>,
    /// The origins of the staged steps, and of those that are on their way.
    origins: Vec<Option<StepOrigin>>,
    /// Whether a commit describes the steps, which takes time in proportion to their number.
    describes_steps: bool,
    /// How the steps of the commit that is under way differ from the dataset in their units.
    differences: Mutex<Vec<Vec<String>>>,
    /// Whether the new steps were worked out from the last old step.
    follows_previous: AtomicBool,
    /// The number of coordinates, once an old or a new step has settled it.
    dims: Option<usize>,
    staged: Vec<StagedStep>,
    staging: StagingFolder,
    /// Where the steps wait in place of `staging`, after [`Self::resume`].
    resume_folder: Option<ResumeFolder>,
}

impl Store {
    /// Starts to write a dataset.
    pub(crate) fn begin(
        &self,
        name: &DatasetName,
        mode: WriteMode,
        settings: &Settings,
    ) -> Result<Transaction> {
        self.check_name_for_writing(name)?;
        let target = WriteTarget::new(name, mode, self.find(name))?;
        if target.existing().is_none() {
            self.warn_unless_portable(name);
        }
        let previous = target.extended().cloned();
        Ok(Transaction {
            store: self.clone(),
            name: name.clone(),
            mode,
            settings: settings.clone(),
            source: None,
            builds_cells: true,
            step_fields: StepFields::Grouped,
            dims: previous.as_ref().map(|dataset| dataset.manifest.dims),
            previous,
            kept_steps: None,
            origins: Vec::new(),
            describes_steps: true,
            differences: Mutex::default(),
            follows_previous: AtomicBool::new(false),
            staged: Vec::new(),
            staging: StagingFolder::create(self.root(), name)?,
            resume_folder: None,
        })
    }

    /// A local folder for temporary files. It is deleted when it is dropped or, after a kill, by
    /// the next writer.
    pub(crate) fn scratch(&self) -> Result<StagingFolder> {
        StagingFolder::create(self.root(), &DatasetName::nearest_to("scratch"))
    }

    /// Cleans up after writers that were killed, as the next writer would.
    pub(crate) fn sweep_abandoned(&self) {
        match StoreLock::take(self.root()) {
            Ok(lock) => clean_up_abandoned(self.root(), &lock),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

impl Transaction {
    /// The dataset that is appended to, as it was at the start.
    pub fn previous(&self) -> Option<&Dataset> {
        self.previous.as_deref()
    }

    /// In a store from [`Store::resumable`], takes up the steps that an earlier process has staged
    /// from the source with this fingerprint, and returns their number. Call this before any step
    /// is written.
    pub fn resume(&mut self, fingerprint: &str) -> Result<usize> {
        let Some(folder) = ResumeFolder::of(&self.store) else { return Ok(0) };
        let base = self.previous().map(|dataset| dataset.manifest.version).unwrap_or_default();
        let release = env!("CARGO_PKG_VERSION").as_bytes();
        let source = Checksum::of_parts([base.as_ref(), release, fingerprint.as_ref()]);
        self.staged = folder.load_steps(source)?;
        self.resume_folder = Some(folder);
        if let Some(step) = self.open_last_staged()? {
            self.dims = Some(position_dims(&step.schema())?);
        }
        Ok(self.staged.len())
    }

    fn open_last_staged(&self) -> Result<Option<Step>> {
        let Some(staged) = self.staged.last() else { return Ok(None) };
        let number = self.staged.len() - 1;
        let record = self.staged_record(number)?;
        let file = StepFile::open_local(self.staged_path(number, ARROW_EXTENSION), &record.file)?
            .with_cells(&record, self.spill_folder())?;
        let info = StepInfo {
            index: self.first_index() + number,
            fields: Some(record.fields),
            error_curve: record.error_curve,
            importance_scale: record.importance_scale,
            ..staged.info.clone()
        };
        Ok(Some(Step { info: Arc::new(info), record: staged.record, file: Arc::new(file) }))
    }

    /// The index that the first new step gets, unless another writer comes first.
    fn first_index(&self) -> usize {
        self.kept_steps
            .unwrap_or_else(|| self.previous().map_or(0, |dataset| dataset.manifest.step_count()))
    }

    /// The index of the step that is written next.
    pub fn next_index(&self) -> usize {
        self.first_index() + self.staged.len()
    }

    /// The descriptions of the staged steps.
    pub fn staged_steps(&self) -> impl Iterator<Item = &StepInfo> {
        self.staged.iter().map(|staged| &staged.info)
    }

    /// Records where a step comes from. It is called for all new steps in their order, or for none.
    pub fn add_origin(&mut self, origin: Option<StepOrigin>) {
        self.origins.push(origin);
    }

    /// The step whose trajectories the next one continues: the last staged step, or else the last
    /// step of [`Self::previous`] that has trajectories, or else its last step.
    ///
    /// Appends that run at once normally all succeed, one after the other. After this call the new
    /// steps depend on the old steps, so the commit fails if another writer came first.
    pub fn previous_step(&self) -> Result<Option<Step>> {
        self.follows_previous.store(true, Ordering::Relaxed);
        if let Some(step) = self.open_last_staged()? {
            return Ok(Some(step));
        }
        let (Some(dataset), Some(last)) = (self.previous(), self.first_index().checked_sub(1))
        else {
            return Ok(None);
        };
        let has_trajectories = |entry: &StepEntry| {
            entry.settings.as_ref().unwrap_or(&dataset.manifest.settings)["trajectories"] == true
        };
        let mut index = last;
        if !has_trajectories(&dataset.entry(last)?) {
            let entries = dataset.step_list().entries()?;
            index = entries[..last].iter().rposition(has_trajectories).unwrap_or(last);
        }
        dataset.step(index).map(Some)
    }

    /// A folder on a disk with room for a step, for temporary files that have no name.
    pub fn spill_folder(&self) -> &Path {
        self.store.root()
    }

    /// Records where the whole dataset came from. A commit without this call clears
    /// the old fingerprint.
    pub fn set_source(&mut self, fingerprint: String) {
        self.source = Some(fingerprint);
    }

    /// Writes a step's files, and stages the step after the steps written so far.
    pub fn write_step(&mut self, step: NewStep, progress: &Progress) -> Result<()> {
        let NewStep { mut info, time, metadata, schema, rows } = step;
        let dims = position_dims(&schema)?;
        self.check_dims(self.dims.unwrap_or(dims), dims)?;
        let backend = self.store.backend();
        let number = self.staged.len();
        if let Some(resume_folder) = &self.resume_folder {
            resume_folder.unmark(number);
        }

        let arrow_path = self.staged_path(number, ARROW_EXTENSION);
        let rows = StepRows { schema: &schema, count: info.points as usize, source: rows };
        let choices = StorageChoices {
            compression: self.settings.compression,
            layout: self.settings.layout,
            builds_cells: self.builds_cells,
            is_for_remote: backend.is_remote(),
            spill_folder: self.store.root(),
        };
        let WrittenStep { table, layout, cells, content } =
            write_step_file(&arrow_path, rows, choices, progress)?;

        let last_error = info.error_curve.last();
        let last_error = last_error.map(|last| ErrorEntry { fields: BTreeMap::new(), ..*last });
        let record = format::to_json(&StepRecord {
            fields: info.fields.take().unwrap_or_default(),
            metadata: metadata.clone(),
            error_curve: std::mem::replace(&mut info.error_curve, Vec::from_iter(last_error)),
            importance_scale: std::mem::take(&mut info.importance_scale),
            file: table,
            layout,
            cells,
            nonce: backend.new_step_nonce()?,
        })?;
        let record_path = self.staged_path(number, JSON_EXTENSION);
        fs::write(&record_path, &record).map_err(Error::io("write", &record_path))?;
        self.dims = Some(dims);
        let staged =
            StagedStep { info, time, metadata, record: Checksum::of(&record), content, cells };
        if let Some(resume_folder) = &self.resume_folder {
            self.files_of(number, &staged).try_for_each(|(path, _)| sync(&path))?;
            resume_folder.mark_finished(number, &staged)?;
        }
        self.staged.push(staged);
        Ok(())
    }

    fn check_dims(&self, expected: usize, dims: usize) -> Result<()> {
        if expected == dims {
            return Ok(());
        }
        Err(Error::Conflict(format!(
            "a step of {dims}D points cannot follow the {expected}D steps of {}; give it a dataset of \
             its own, or choose the coordinates with --position",
            self.name
        )))
    }

    fn staged_path(&self, number: usize, extension: &str) -> PathBuf {
        let file_name = staged_file_name(number, extension);
        match &self.resume_folder {
            Some(resume_folder) => resume_folder.path(&file_name),
            None => self.staging.path(&file_name),
        }
    }

    fn staged_record(&self, number: usize) -> Result<StepRecord> {
        let path = self.staged_path(number, JSON_EXTENSION);
        StepRecord::read_local(&path, self.staged[number].record)
    }

    fn sync_step(&self, number: usize) -> Result<()> {
        self.staged_files(number).try_for_each(|(path, _)| sync(&path))
    }

    /// The files of a staged step, each with its extension.
    fn staged_files(&self, number: usize) -> impl Iterator<Item = (PathBuf, String)> {
        self.files_of(number, &self.staged[number])
    }

    fn files_of(
        &self,
        number: usize,
        step: &StagedStep,
    ) -> impl Iterator<Item = (PathBuf, String)> + use<'_> {
        let extensions = [ARROW_EXTENSION, JSON_EXTENSION].map(String::from);
        let extensions = format::cell_extensions(step.cells).chain(extensions);
        extensions.map(move |extension| (self.staged_path(number, &extension), extension))
    }
}

/// The number of coordinates in a step's `position` column.
fn position_dims(schema: &Schema) -> Result<usize> {
    match schema.fields().first().map(|field| (field.name().as_str(), field.data_type())) {
        Some((column::POSITION, DataType::FixedSizeList(_, dims @ (2 | 3)))) => Ok(*dims as usize),
        _ => Err(Error::Failed("a step's first column must be a 2D or 3D position".into())),
    }
}
