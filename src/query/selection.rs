//! A query that has been checked against the store: which rows of which steps, in which columns.

use std::ops::Range;

use arrow_schema::{Schema, SchemaRef};

use super::prefix::ResolvedPrefix;
use super::schema::{ColumnUnion, output_schema};
use super::{Packing, Query, QuerySteps};
use crate::model::{Error, Result, column, component_type};
use crate::store::{Checksum, Dataset, Step, Store};

/// A series keeps so many steps open, and opens later ones when their turn comes.
const MAX_OPEN_STEPS: usize = 256;
/// How many bytes are checked before an answer begins: a few milliseconds' worth.
const CHECK_AHEAD_BYTES: usize = 8 << 20;

pub(crate) struct Selection {
    store: Store,
    pub query: Query,
    pub schema: SchemaRef,
    /// The version of the step, or for a series that of the dataset.
    pub version: String,
    pub(super) steps: Vec<SelectedStep>,
}

/// What a selection takes from one step.
pub(super) struct SelectedStep {
    index: usize,
    /// The checksum of the step's record, which tells whether a step that is opened later is the
    /// same.
    record: Checksum,
    /// `None` for the steps of a series past [`MAX_OPEN_STEPS`].
    step: Option<Step>,
    pub ranks: Range<u64>,
    pub prefix: ResolvedPrefix,
}

impl Selection {
    pub fn new(store: &Store, query: Query) -> Result<Self> {
        query.check()?;
        match query.steps {
            QuerySteps::One(index) => {
                Self::of_step(store, store.step(query.dataset.as_str(), index)?, query)
            }
            QuerySteps::Series { first, last } => store.with(&query.dataset, |dataset| {
                Self::of_series(store, dataset, first, last, query.clone())
            }),
        }
    }

    /// As [`Self::new`] where the step is open already. This reads no file, so it does not block.
    pub fn of_step(store: &Store, step: Step, query: Query) -> Result<Self> {
        query.check()?;
        let version = step.info().version.clone();
        check_version(&query, &version)?;
        let schema = output_schema(&query, step.file.schema())?;
        let steps = vec![SelectedStep::new(&query, step, true)?];
        Ok(Self { store: store.clone(), query, schema, version, steps })
    }

    fn of_series(
        store: &Store,
        dataset: &Dataset,
        first: usize,
        last: Option<usize>,
        query: Query,
    ) -> Result<Self> {
        let summary = dataset.summary();
        check_version(&query, &summary.version)?;
        let last = last.unwrap_or(usize::MAX).min(summary.step_count.saturating_sub(1));
        let mut steps = Vec::new();
        let mut columns = ColumnUnion::default();
        for index in first..=last.max(first) {
            let step = store.step_of(dataset, index)?;
            if step.file.schema().index_of(column::TRAJECTORY).is_err() {
                return Err(Error::Invalid(format!(
                    "step {index} of {} has no trajectories; rank it with --trajectories",
                    query.dataset
                )));
            }
            columns.add(step.file.schema());
            steps.push(SelectedStep::new(&query, step, steps.len() < MAX_OPEN_STEPS)?);
        }
        let schema = output_schema(&query, &Schema::new(columns.fields))?;
        Ok(Self { store: store.clone(), query, schema, version: summary.version, steps })
    }

    /// The schema of the Arrow stream, which differs from `schema` if the rows are packed.
    pub fn sent_schema(&self) -> SchemaRef {
        if self.query.pack.is_some() { Packing::schema(&self.schema) } else { self.schema.clone() }
    }

    /// The row count, if it is known without reading the rows.
    pub fn known_rows(&self) -> Option<u64> {
        self.query.bbox.is_none().then(|| self.max_rows())
    }

    /// The number of ranks that are searched, which bounds the row count.
    pub fn max_rows(&self) -> u64 {
        self.steps.iter().map(|selected| selected.ranks.end - selected.ranks.start).sum()
    }

    /// The prefix that the rows come from. A series reports the largest count and error of its
    /// steps.
    pub fn prefix(&self) -> ResolvedPrefix {
        let unite = |a: ResolvedPrefix, b: ResolvedPrefix| ResolvedPrefix {
            count: a.count.max(b.count),
            error: a.error.zip(b.error).map(|(a, b)| a.max(b)),
            reached: a.reached.zip(b.reached).map(|(a, b)| a && b),
        };
        self.steps.iter().map(|selected| selected.prefix).fold(self.steps[0].prefix, unite)
    }

    /// A hash for the ETag. It covers the stored bytes, what is asked of them, and the `format` of
    /// the answer.
    pub fn fingerprint(&self, format: &str) -> Checksum {
        let mut bytes = format!("{} {format}", env!("CARGO_PKG_VERSION")).into_bytes();
        for (key, text) in self.query.parameters() {
            // These two do not change the rows.
            if key == "version" || (key == "from" && text == "0") {
                continue;
            }
            bytes.extend(format!(" {key}={text:?}").bytes());
        }
        for selected in &self.steps {
            bytes.extend(selected.index.to_le_bytes().iter().chain(selected.record.as_ref()));
            // The record does not cover the bounds and the source's count.
            bytes.extend(selected.step.iter().flat_map(|step| step.info().version.bytes()));
        }
        Checksum::of(&bytes)
    }

    /// The steps that are open.
    pub fn open_steps(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().filter_map(|selected| selected.step.as_ref())
    }

    /// Finds damage near the start, and damage that an earlier answer ran into.
    pub fn check_ahead(&self) -> Result<()> {
        let mut budget = CHECK_AHEAD_BYTES;
        let mut steps = self.steps.iter().zip(self.open_steps());
        steps.try_for_each(|(selected, step)| step.file.check_ahead(&selected.ranks, &mut budget))
    }

    /// Opens a selected step, and fails if the step has been replaced since it was selected.
    pub(super) fn open(&self, selected: &SelectedStep) -> Result<Step> {
        let name = &self.query.dataset;
        let step = match &selected.step {
            Some(step) => step.clone(),
            None => self.store.step(name.as_str(), selected.index)?,
        };
        if step.record != selected.record {
            return Err(Error::Conflict(format!("{name} was replaced while it was being sent")));
        }
        Ok(step)
    }
}

impl SelectedStep {
    fn new(query: &Query, step: Step, keep_open: bool) -> Result<Self> {
        let info = step.info();
        let prefix = ResolvedPrefix::of(query, info);
        let mut ranks = query.from.unwrap_or(0).min(prefix.count)..prefix.count;
        match (&query.bbox, query.limit) {
            (Some(bbox), _) => {
                bbox.check_dims(component_type(step.file.schema().field(0).data_type()).1)?;
                let misses_axis = |(axis, (min, max)): (usize, (&f64, &f64))| {
                    bbox.max()[axis] < *min || *max < bbox.min()[axis]
                };
                if info.bounds.min.iter().zip(&info.bounds.max).enumerate().any(misses_axis) {
                    ranks.end = ranks.start;
                }
            }
            (None, Some(limit)) => ranks.end = ranks.end.min(ranks.start.saturating_add(limit)),
            (None, None) => {}
        }
        let index = info.index;
        let record = step.record;
        Ok(Self { index, record, step: keep_open.then_some(step), ranks, prefix })
    }
}

fn check_version(query: &Query, version: &str) -> Result<()> {
    match &query.version {
        Some(asked) if asked != version => Err(Error::Conflict(format!(
            "the version is now {version}, not {asked:?}; read the description of {} again",
            query.dataset
        ))),
        _ => Ok(()),
    }
}
