//! The steps of a stored dataset that is sampled anew.

use std::sync::Arc;

use arrow_array::types::Float32Type;

use crate::model::{
    DatasetInfo, DatasetName, Error, Importance, Progress, Result, Settings, StepSlice, column,
};
use crate::pipeline::budget::MemoryBudget;
use crate::pipeline::step::{FirstSource, StepPiece, read_stored};
use crate::query::WeightRule;
use crate::store::{Curves, Dataset, Step, Store};

/// The size of a row is estimated from this many stored chunks, which are small whatever the rows.
const PROBE_CHUNKS: usize = 6;

pub(super) struct StoredSteps {
    pub name: DatasetName,
    pub info: DatasetInfo,
    dataset: Arc<Dataset>,
    budget: MemoryBudget,
    next_step: usize,
}

impl StoredSteps {
    pub fn open(
        store: &Store,
        name: &DatasetName,
        steps: Option<StepSlice>,
        budget: MemoryBudget,
    ) -> Result<Self> {
        let dataset = store.get(name)?;
        let mut info = dataset.describe(Curves::Without)?;
        if let Some(slice) = steps {
            let indices = slice.indices(info.steps.len());
            if indices.is_empty() {
                return Err(slice.chooses_none(info.steps.len()));
            }
            info.steps = indices.into_iter().map(|index| info.steps[index].clone()).collect();
        }
        Ok(Self { name: name.clone(), info, dataset, budget, next_step: 0 })
    }

    /// The rows of the present step from `first_rank` on, as far as they fit in memory.
    pub fn next_piece(
        &mut self,
        first_rank: u64,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<Option<StepPiece>> {
        if self.next_step == self.info.steps.len() {
            return Ok(None);
        }
        let step = self.dataset.step(self.info.steps[self.next_step].index)?;
        let end = first_rank + self.rows_per_piece(&step, progress)?;
        let rows = read_stored(&step, first_rank..end, progress)?;
        // The stored `_min_weight` is only a bound on the weights.
        let mut piece = StepPiece { weights: None, ..StepPiece::from_stored(&rows)? };
        let info = step.info();
        if info.points < info.source_points {
            if settings.max_gap.is_some() {
                return Err(Error::Invalid(format!(
                    "max_gap is measured to all of the source's points, and step {} of the dataset \
                     holds {} of {}; rank the source's files",
                    info.index, info.points, info.source_points
                )));
            }
            let fields = self.dataset.fields_of(info.index)?;
            piece.first_source = Some(Box::new(FirstSource::of(info, fields)));
            let importance = rows.column_by_name(column::IMPORTANCE);
            if importance.is_some() || settings.importance != Importance::Uniform {
                let min_weights = rows.column_by_name(column::MIN_WEIGHT);
                let rule = WeightRule::of(info, info.points);
                let weights = rule.column(rows.num_rows(), importance, min_weights);
                piece.weights = Some(weights.unary::<_, Float32Type>(|weight| weight as f32));
            }
        }
        piece.continues = end < step.info().points;
        if !piece.continues {
            self.next_step += 1;
        }
        piece.points.time = Some(step.info().time);
        piece.points.metadata = step.info().metadata.completed_by(&self.info.metadata);
        Ok(Some(piece))
    }

    fn rows_per_piece(&self, step: &Step, progress: &Progress) -> Result<u64> {
        let points = step.info().points;
        let last_chunk = step.file.chunks_of(&(0..points)).take(PROBE_CHUNKS).next_back();
        let probe_rows = last_chunk.map_or(0, |chunk| step.file.ranks_of(chunk).end);
        let probe = StepPiece::from_stored(&read_stored(step, 0..probe_rows, progress)?)?;
        let row_bytes = probe.bytes().div_ceil(probe.points.len().max(1) as u64).max(1);
        // The rows are in memory twice while their chunks are concatenated.
        let fits_whole = self.budget.fits(points, 2 * points * row_bytes);
        Ok(if fits_whole { points } else { self.budget.piece_bytes().div_ceil(row_bytes) })
    }
}
