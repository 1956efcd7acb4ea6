//! A query that has been checked against the store: which rows of which steps, in which columns.

use std::ops::Range;

use arrow_schema::{FieldRef, Schema, SchemaRef};

use super::prefix::ResolvedPrefix;
use super::schema::{check_null_padding, missing_fields, output_schema};
use super::series::SeriesSelector;
use super::{Packing, Query, QuerySteps};
use crate::expression::Expression;
use crate::model::{Error, Result, StepInfo, component_type};
use crate::store::{Checksum, Dataset, RowFilter, Step, Store};

/// How many bytes are checked before an answer begins: a few milliseconds' worth.
const CHECK_AHEAD_BYTES: usize = 8 << 20;

pub(crate) struct Selection {
    pub(super) store: Store,
    pub query: Query,
    pub schema: SchemaRef,
    /// The fields that `where` tests. Each is null in the steps that lack it.
    pub(super) tested_fields: Vec<String>,
    /// The version of the step, or for a series that of the dataset.
    pub version: String,
    /// There is at least one.
    pub(super) steps: Vec<SelectedStep>,
    /// How many steps of a series are left out because they have no trajectories.
    pub skipped_steps: usize,
}

/// What a selection takes from one step.
pub(super) struct SelectedStep {
    pub index: usize,
    /// The checksum of the step's record, which tells whether a step that is opened later is the
    /// same.
    record: Checksum,
    /// A checksum of the step's version, which covers the bounds and the source's count. The record
    /// does not.
    version: Checksum,
    /// `None` for a step of a series that is opened when its turn comes.
    pub step: Option<Step>,
    pub ranks: Range<u64>,
    pub prefix: ResolvedPrefix,
}

impl Selection {
    pub fn new(store: &Store, query: Query) -> Result<Self> {
        query.check()?;
        let QuerySteps::One(index) = query.steps else {
            let mut selector = SeriesSelector::new(store, query)?;
            while !selector.advance()? {}
            return selector.finish();
        };
        store.with(&query.dataset, |dataset| {
            let step = store.step_of(dataset, index)?;
            let columns = with_fields_of_other_steps(store, dataset, &step, &query)?;
            let selection = Self::of_columns(store, step.clone(), &columns, query.clone())?;
            let rows = selection.max_rows();
            check_null_padding(&selection.schema, [(&**step.file.schema(), rows)].into_iter())?;
            Ok(selection)
        })
    }

    /// Whether [`Self::of_step`] can answer a query, which it cannot if the step lacks a field.
    pub fn needs_only(step: &Step, query: &Query) -> bool {
        missing_fields(query, step.file.schema()).is_empty()
    }

    /// As [`Self::new`] where the step is open already. This reads no file, so it does not block.
    pub fn of_step(store: &Store, step: Step, query: Query) -> Result<Self> {
        query.check()?;
        let columns = step.schema();
        Self::of_columns(store, step, &columns, query)
    }

    fn of_columns(store: &Store, step: Step, columns: &Schema, query: Query) -> Result<Self> {
        let version = step.info().version.clone();
        check_version(&query, &version)?;
        let schema = output_schema(&query, columns)?;
        if let Some(bbox) = &query.bbox {
            bbox.check_dims(component_type(columns.field(0).data_type()).1)?;
        }
        let selected = SelectedStep::new(&query, step.info(), step.record);
        let steps = vec![SelectedStep { step: Some(step), ..selected }];
        let tested_fields = tested_fields(&query, columns);
        Ok(Self {
            store: store.clone(),
            query,
            schema,
            tested_fields,
            version,
            steps,
            skipped_steps: 0,
        })
    }

    /// The schema of the Arrow stream, which differs from `schema` if the rows are packed.
    pub fn sent_schema(&self) -> SchemaRef {
        if self.query.pack.is_some() { Packing::schema(&self.schema) } else { self.schema.clone() }
    }

    /// The row count, if it is known without reading the rows.
    pub fn known_rows(&self) -> Option<u64> {
        (!self.query.is_filtered()).then(|| self.max_rows())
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
            bytes.extend(selected.version.as_ref());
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
        let mut open = self.steps.iter().filter_map(|s| Some((s.step.as_ref()?, &s.ranks)));
        open.try_for_each(|(step, ranks)| {
            step.file.check_ahead(
                &step.file.surely_scanned(ranks, self.query.bbox.as_ref()),
                &mut budget,
            )
        })
    }

    /// The filter of `bbox` and `where` for one of the steps.
    pub(super) fn filter_for(&self, step: &Step) -> Result<RowFilter> {
        let stored = step.file.schema();
        let absent = self.tested_fields.iter().filter(|name| stored.index_of(name).is_err());
        let Query { bbox, r#where, .. } = &self.query;
        RowFilter::new(bbox.as_ref(), r#where.as_ref(), stored, absent.map(String::as_str))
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
    /// The query's box must have been checked against the step's dimensions.
    pub fn new(query: &Query, info: &StepInfo, record: Checksum) -> Self {
        let prefix = ResolvedPrefix::of(query, info);
        let mut ranks = query.from.unwrap_or(0).min(prefix.count)..prefix.count;
        match (&query.bbox, query.limit) {
            (Some(bbox), _) => {
                let misses_axis = |(axis, (min, max)): (usize, (&f64, &f64))| {
                    bbox.max()[axis] < *min || *max < bbox.min()[axis]
                };
                let axes = info.bounds.min.iter().zip(&info.bounds.max).take(bbox.dims());
                if axes.enumerate().any(misses_axis) {
                    ranks.end = ranks.start;
                }
            }
            (None, Some(limit)) if !query.is_filtered() => {
                ranks.end = ranks.end.min(ranks.start.saturating_add(limit))
            }
            (None, _) => {}
        }
        let version = Checksum::of(info.version.as_bytes());
        Self { index: info.index, record, version, step: None, ranks, prefix }
    }
}

/// A step's columns, and those of the query's fields that only other steps have.
fn with_fields_of_other_steps(
    store: &Store,
    dataset: &Dataset,
    step: &Step,
    query: &Query,
) -> Result<Schema> {
    let mut fields = step.file.schema().fields().to_vec();
    let mut missing = missing_fields(query, step.file.schema());
    while let Some(name) = missing.pop_first() {
        // An unknown name is an axis, or is reported with the columns of the answer.
        let Some(index) = dataset.first_step_with(name)? else { continue };
        let other = store.step_of(dataset, index)?.schema();
        let is_wanted = |f: &&FieldRef| f.name() == name || missing.remove(f.name().as_str());
        fields.extend(other.fields().iter().filter(is_wanted).cloned());
    }
    Ok(Schema::new(fields))
}

pub(super) fn tested_fields(query: &Query, columns: &Schema) -> Vec<String> {
    let names = query.r#where.iter().flat_map(Expression::names);
    names.filter(|name| columns.index_of(name).is_ok()).map(String::from).collect()
}

pub(super) fn check_version(query: &Query, version: &str) -> Result<()> {
    match &query.version {
        Some(asked) if asked != version => Err(Error::Conflict(format!(
            "the version is now {version}, not {asked:?}; read the description of {} again",
            query.dataset
        ))),
        _ => Ok(()),
    }
}
