//! The steps of a stored dataset that is sampled anew.

use std::sync::Arc;

use crate::model::{DatasetInfo, DatasetName, Progress, Result};
use crate::pipeline::budget::MemoryBudget;
use crate::pipeline::step::{StepPiece, read_stored};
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
    pub fn open(store: &Store, name: &DatasetName, budget: MemoryBudget) -> Result<Self> {
        let dataset = store.get(name)?;
        let info = dataset.describe(Curves::Without)?;
        if info.steps.iter().any(|step| step.points < step.source_points) {
            tracing::warn!(
                "{name} holds only part of its source, and that part is what gets sampled"
            );
        }
        Ok(Self { name: name.clone(), info, dataset, budget, next_step: 0 })
    }

    /// The rows of the present step from `first_rank` on, as far as they fit in memory.
    pub fn next_piece(
        &mut self,
        first_rank: u64,
        progress: &Progress,
    ) -> Result<Option<StepPiece>> {
        if self.next_step == self.info.steps.len() {
            return Ok(None);
        }
        let step = self.dataset.step(self.next_step)?;
        let end = first_rank + self.rows_per_piece(&step, progress)?;
        let mut piece = StepPiece::from_stored(&read_stored(&step, first_rank..end, progress)?)?;
        piece.continues = end < step.info().points;
        if !piece.continues {
            self.next_step += 1;
        }
        piece.points.time = Some(step.info().time);
        piece.points.metadata = self.info.metadata.clone();
        if let Some(periodic_box) = &step.info().periodic_box {
            piece.points.metadata.periodic_box = Some(periodic_box.clone());
        }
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
