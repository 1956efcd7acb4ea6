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
use crate::formats::{Hint, Plan, RunState, Series, Survey};
use crate::model::{DatasetName, Progress, Result, Settings, StepInfo, StepOrigin};
use crate::store::Store;
use dataset::StoredSteps;

pub(super) struct StepSource<'a> {
    settings: &'a Settings,
    steps: SourceSteps,
    /// The name of the new dataset, where the task gives none.
    pub default_name: DatasetName,
    /// A text that changes with the source's content, as far as that can be told without reading it.
    pub fingerprint: String,
    /// What the files suggest, but do not say.
    pub hints: Vec<Hint>,
    /// Where the latest piece came from.
    pub origin: Option<StepOrigin>,
    /// How many rows of the present step were in its earlier pieces.
    rows_before: u64,
}

enum SourceSteps {
    Files(Box<Series>),
    Dataset(Box<StoredSteps>),
}

/// A survey of a task's files, which has not looked at them yet.
pub(super) fn new_survey(paths: &[PathBuf], task: &RankTask) -> Result<Survey> {
    // Readers may skip the fields that are not kept, unless the ranking needs them.
    let fields = task.settings.fields.clone().filter(|_| !task.settings.may_use_other_fields());
    let settings = Settings { fields, ..task.settings.clone() };
    Survey::new(paths, &settings, task.roots.as_deref(), task.budget()?.for_readers())
}

impl<'a> StepSource<'a> {
    pub fn open(
        store: &Store,
        task: &'a RankTask,
        budget: MemoryBudget,
        progress: &Progress,
    ) -> Result<Self> {
        let settings = &task.settings;
        let name = match &task.input {
            TaskInput::Paths(paths) => {
                let mut survey = new_survey(paths, task)?;
                let plan = survey.plan(RunState::Finished, progress)?;
                return Ok(Self::of_plan(&survey, plan, settings));
            }
            TaskInput::Dataset(name) => name,
        };
        settings.check_for_dataset()?;
        let steps = StoredSteps::open(store, name, settings.steps, budget)?;
        Ok(Self {
            settings,
            default_name: steps.name.clone(),
            fingerprint: steps.info.version.clone(),
            steps: SourceSteps::Dataset(Box::new(steps)),
            hints: Vec::new(),
            origin: None,
            rows_before: 0,
        })
    }

    pub fn of_plan(survey: &Survey, plan: Plan, settings: &'a Settings) -> Self {
        Self {
            settings,
            default_name: plan.name.clone(),
            fingerprint: Fingerprint::of(&plan.paths, settings).to_string(),
            hints: plan.hints().to_vec(),
            steps: SourceSteps::Files(Box::new(survey.series(plan))),
            origin: None,
            rows_before: 0,
        }
    }

    pub fn is_files(&self) -> bool {
        matches!(self.steps, SourceSteps::Files(_))
    }

    /// Says that earlier steps of the run are stored, and have this many coordinates.
    pub fn follow_stored_steps(&mut self, dims: usize) {
        if let SourceSteps::Files(series) = &mut self.steps {
            series.follow_stored_steps(dims);
        }
    }

    /// What the files suggest once their steps are `stored`.
    pub fn hint_of_bounds(&self, stored: &[StepInfo]) -> Option<Hint> {
        match &self.steps {
            SourceSteps::Files(series) => series.hint_of_bounds(stored),
            SourceSteps::Dataset(_) => None,
        }
    }

    /// An estimate of the number of steps, for the progress.
    pub fn step_count(&self) -> Option<usize> {
        match &self.steps {
            SourceSteps::Files(series) => series.step_count(),
            SourceSteps::Dataset(steps) => Some(steps.info.steps.len()),
        }
    }

    /// The piece after one that said that its step continues.
    pub fn next_piece_of_step(&mut self, progress: &Progress) -> Result<StepPiece> {
        self.next_piece(progress)?.map_or_else(no_more_pieces, Ok)
    }

    /// The next step, or the next piece of one that may be too large for the memory.
    pub fn next_piece(&mut self, progress: &Progress) -> Result<Option<StepPiece>> {
        let piece = match &mut self.steps {
            SourceSteps::Files(series) => series.next_piece(progress)?.map(|piece| {
                self.origin = piece.origin;
                StepPiece {
                    continues: piece.continues,
                    has_chosen_fields: !self.settings.may_use_other_fields(),
                    ..StepPiece::whole(piece.points)
                }
            }),
            SourceSteps::Dataset(steps) => {
                steps.next_piece(self.rows_before, self.settings, progress)?
            }
        };
        let Some(mut piece) = piece else { return Ok(None) };
        let rows = self.rows_before..self.rows_before + piece.points.len() as u64;
        self.rows_before = if piece.continues { rows.end } else { 0 };
        if rows.start > 0 && piece.index.is_none() {
            piece.index = Some(UInt64Array::from_iter_values(rows));
        }
        piece.keep_chosen_points(self.settings).map(Some)
    }
}
