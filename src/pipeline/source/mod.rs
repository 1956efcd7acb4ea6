//! The steps to be ranked: from files or from a stored dataset, whole or in pieces.

mod dataset;
mod downloads;
mod fingerprint;

use std::path::PathBuf;

use arrow_array::UInt64Array;

pub(super) use downloads::with_downloads;
pub(super) use fingerprint::Fingerprint;

use super::budget::MemoryBudget;
use super::step::{StepPiece, no_more_pieces};
use super::task::{RankTask, TaskInput};
use crate::formats::{self, Series};
use crate::model::{DatasetName, Progress, Result, Settings};
use crate::store::Store;
use dataset::StoredSteps;

pub(super) struct StepSource<'a> {
    settings: &'a Settings,
    origin: StepOrigin,
    /// How many rows of the present step were in its earlier pieces.
    rows_before: u64,
}

enum StepOrigin {
    Files(Box<Series>),
    Dataset(Box<StoredSteps>),
}

impl<'a> StepSource<'a> {
    pub fn open(store: &Store, task: &'a RankTask, budget: MemoryBudget) -> Result<Self> {
        let settings = &task.settings;
        let origin = match &task.input {
            TaskInput::Paths(paths) => {
                // Readers may skip the fields that are not kept, unless the ranking needs them.
                let fields = settings.fields.clone().filter(|_| !settings.may_use_other_fields());
                let settings = Settings { fields, ..settings.clone() };
                let roots = task.roots.as_deref();
                let series = formats::open_within(paths, &settings, roots, budget.for_readers())?;
                StepOrigin::Files(Box::new(series))
            }
            TaskInput::Dataset(name) => {
                settings.check_for_dataset()?;
                StepOrigin::Dataset(Box::new(StoredSteps::open(store, name, budget)?))
            }
        };
        Ok(Self { settings, origin, rows_before: 0 })
    }

    /// The name of the new dataset, where the task gives none.
    pub fn default_name(&self) -> DatasetName {
        match &self.origin {
            StepOrigin::Files(series) => series.default_name(),
            StepOrigin::Dataset(steps) => steps.name.clone(),
        }
    }

    pub fn files(&self) -> Option<&[PathBuf]> {
        match &self.origin {
            StepOrigin::Files(series) => Some(series.files()),
            StepOrigin::Dataset(_) => None,
        }
    }

    /// A text that changes with the source's content, as far as that can be told without reading it.
    pub fn fingerprint(&self) -> String {
        match &self.origin {
            StepOrigin::Files(series) => Fingerprint::of(series.files(), self.settings).to_string(),
            StepOrigin::Dataset(steps) => steps.info.version.clone(),
        }
    }

    /// An estimate of the number of steps, for the progress.
    pub fn step_count(&self) -> Option<usize> {
        match &self.origin {
            StepOrigin::Files(series) => series.step_count(),
            StepOrigin::Dataset(steps) => Some(steps.info.steps.len()),
        }
    }

    /// The piece after one that said that its step continues.
    pub fn next_piece_of_step(&mut self, progress: &Progress) -> Result<StepPiece> {
        self.next_piece(progress)?.map_or_else(no_more_pieces, Ok)
    }

    /// The next step, or the next piece of one that may be too large for the memory.
    pub fn next_piece(&mut self, progress: &Progress) -> Result<Option<StepPiece>> {
        let piece = match &mut self.origin {
            StepOrigin::Files(series) => {
                series.next_piece(progress)?.map(|(points, continues)| StepPiece {
                    continues,
                    has_chosen_fields: !self.settings.may_use_other_fields(),
                    ..StepPiece::whole(points)
                })
            }
            StepOrigin::Dataset(steps) => {
                steps.next_piece(self.rows_before, self.settings, progress)?
            }
        };
        let Some(mut piece) = piece else { return Ok(None) };
        let rows = self.rows_before..self.rows_before + piece.points.len() as u64;
        self.rows_before = if piece.continues { rows.end } else { 0 };
        if rows.start > 0 && piece.index.is_none() {
            piece.index = Some(UInt64Array::from_iter_values(rows));
        }
        piece.filter_positions(self.settings).map(Some)
    }
}
