//! Selects the steps of a `trajectories` request. A series may have many thousands of them, so the
//! work is done in short turns, between which a server does other work, or drops the request.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_schema::{Schema, SchemaRef};

use super::schema::{ColumnUnion, check_null_padding, output_schema};
use super::selection::{SelectedStep, check_version, tested_fields};
use super::{Query, QuerySteps, Selection};
use crate::model::{Error, Result, column};
use crate::store::{Checksum, Curves, Dataset, Store};

/// A turn ends with the first step that is done after this time.
const TURN: Duration = Duration::from_millis(2);
/// A series keeps so many steps open, and opens later ones when their rows are due.
const MAX_OPEN_STEPS: usize = 256;
/// It opens no more once the open steps take this much memory, as very wide ones do.
const MAX_OPEN_BYTES: usize = 16 << 20;

pub(crate) struct SeriesSelector {
    store: Store,
    query: Query,
    dataset: Arc<Dataset>,
    /// How often the selection has been started. It starts again if a writer replaces the dataset.
    attempts: usize,
    /// The steps that are still to be looked at.
    remaining: Range<usize>,
    steps: Vec<SelectedStep>,
    skipped_steps: usize,
    columns: ColumnUnion,
    /// By the checksum of the schema. `None` stands for a schema without trajectories.
    schemas: HashMap<Checksum, Option<SchemaUse>>,
    open_steps: usize,
    open_bytes: usize,
}

/// A schema, and the number of ranks that are selected from its steps.
struct SchemaUse {
    schema: SchemaRef,
    rows: u64,
}

impl SeriesSelector {
    pub fn new(store: &Store, query: Query) -> Result<Self> {
        query.check()?;
        let dataset = store.get(&query.dataset)?;
        let summary = dataset.summary();
        check_version(&query, &summary.version)?;
        if let Some(bbox) = &query.bbox {
            bbox.check_dims(summary.dims)?;
        }
        let (first, last) = match query.steps {
            QuerySteps::One(index) => (index, index),
            QuerySteps::Series { first, last } => (first, last.unwrap_or(usize::MAX)),
        };
        // A first step that is past the end fails when it is looked at.
        let first = first.min(usize::MAX - 1);
        let last = last.min(summary.step_count.saturating_sub(1)).max(first);
        Ok(Self {
            store: store.clone(),
            query,
            dataset,
            attempts: 1,
            remaining: first..last + 1,
            steps: Vec::new(),
            skipped_steps: 0,
            columns: ColumnUnion::default(),
            schemas: HashMap::new(),
            open_steps: 0,
            open_bytes: 0,
        })
    }

    /// Works for one turn, and returns whether it is time for [`Self::finish`].
    pub fn advance(&mut self) -> Result<bool> {
        let start = Instant::now();
        while let Some(index) = self.remaining.next() {
            if let Err(error) = self.add_step(index) {
                if !self.store.should_read_again(&self.dataset, &error, self.attempts) {
                    return Err(error);
                }
                let attempts = self.attempts + 1;
                *self = Self { attempts, ..Self::new(&self.store, self.query.clone())? };
            }
            if start.elapsed() > TURN {
                break;
            }
        }
        Ok(self.remaining.is_empty())
    }

    fn add_step(&mut self, index: usize) -> Result<()> {
        let curves = if self.query.max_error.is_some() { Curves::With } else { Curves::Without };
        let outline = self.dataset.outline(index, curves)?;
        if !self.schemas.contains_key(&outline.schema) {
            let schema = self.store.step_of(&self.dataset, index)?.schema();
            let usable = schema.index_of(column::TRAJECTORY).is_ok().then(|| {
                self.columns.add(&schema);
                SchemaUse { schema, rows: 0 }
            });
            self.schemas.insert(outline.schema, usable);
        }
        let Some(Some(usage)) = self.schemas.get_mut(&outline.schema) else {
            self.skipped_steps += 1;
            return Ok(());
        };
        let mut selected = SelectedStep::new(&self.query, &outline.info, outline.record);
        usage.rows += selected.ranks.end - selected.ranks.start;
        // A bucket deletes the objects of a step that is open, so opening ahead gains nothing there.
        let max_open_steps = if self.store.is_remote() { 1 } else { MAX_OPEN_STEPS };
        let has_room = self.open_steps < max_open_steps && self.open_bytes < MAX_OPEN_BYTES;
        if has_room && !selected.ranks.is_empty() {
            let step = self.store.step_of(&self.dataset, index)?;
            self.open_steps += 1;
            self.open_bytes += step.heap_bytes();
            selected.step = Some(step);
        }
        self.steps.push(selected);
        Ok(())
    }

    pub fn finish(self) -> Result<Selection> {
        let Self { store, query, dataset, steps, skipped_steps, .. } = self;
        if steps.is_empty() {
            let (first, last) = (self.remaining.end - skipped_steps, self.remaining.end - 1);
            let name = &query.dataset;
            return Err(Error::Invalid(match skipped_steps {
                1 => format!(
                    "step {first} of {name} has no trajectories; rank it with --trajectories"
                ),
                _ => format!(
                    "steps {first} to {last} of {name} have no trajectories; rank them with \
                     --trajectories"
                ),
            }));
        }
        let columns = Schema::new(self.columns.fields);
        let schema = output_schema(&query, &columns)?;
        let tested_fields = tested_fields(&query, &columns);
        let usages = self.schemas.values().flatten();
        check_null_padding(&schema, usages.map(|usage| (&*usage.schema, usage.rows)))?;
        let version = dataset.summary().version;
        Ok(Selection { store, query, schema, tested_fields, version, steps, skipped_steps })
    }
}
