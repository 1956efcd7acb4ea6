//! The steps of some files, one at a time, with the settings for reading applied.
//!
//! - `find` goes from files, folders and patterns to files.
//! - `survey` learns what each file holds, and `plan` decides which frames make which steps.
//! - [`Series`] reads those steps through `open_files`, and joins their pieces.

mod choose_position;
pub(super) mod default_name;
pub(super) mod find;
pub(super) mod inspect;
mod open_files;
mod particles;
pub(super) mod plan;
mod position_axes;
mod source_file;
mod step_frames;
pub(super) mod survey;
mod time_split;

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::new_empty_array;
use arrow_schema::DataType;

use self::plan::{Hint, Plan, PlannedStep, StepLayout, hint_of_tiles, origin_of};
use self::source_file::FramePlace;
use self::step_frames::StepFrames;
use self::time_split::TableSteps;
use crate::formats::io::error::{ReadError, ReadResult, comma_list};
use crate::formats::io::input::SeriesContext;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::model::{Error, Points, Progress, Result, StepInfo, StepOrigin, find_name};

/// The boxes of steps with fewer points may lie apart by chance.
const MIN_TILE_POINTS: u64 = 16;

/// The steps of a plan. A series holds one step or piece at a time, or the tables that it splits by
/// time.
pub(crate) struct Series {
    context: Arc<SeriesContext>,
    limits: ReadLimits,
    layout: StepLayout,
    steps: Vec<PlannedStep>,
    has_hints: bool,
    /// How many steps have been returned whole.
    steps_done: usize,
    frames: StepFrames,
    /// The steps of a [`StepLayout::MergedTable`].
    merged_steps: TableSteps,
    /// The number of coordinates in the latest step that had points.
    dims: Option<usize>,
    /// Whether the names in `--fields` have been checked against a step with points.
    fields_checked: bool,
    step_count: Option<usize>,
}

/// A step, or a piece of one that does not fit. A missing position is NaN.
pub(crate) struct SeriesPiece {
    pub points: Points,
    /// Whether more of the step follows.
    pub continues: bool,
    pub origin: Option<StepOrigin>,
}

impl Series {
    fn new(plan: Plan, context: &Arc<SeriesContext>, limits: ReadLimits) -> Self {
        let layout = plan.steps.layout;
        Self {
            context: context.clone(),
            limits,
            layout,
            step_count: (layout == StepLayout::Listed).then_some(plan.steps.list.len()),
            has_hints: !plan.steps.hints.is_empty(),
            steps: plan.steps.list,
            steps_done: 0,
            frames: StepFrames::new(plan.files, context),
            merged_steps: TableSteps::default(),
            dims: None,
            fields_checked: false,
        }
    }

    /// How many steps there are, once that is known.
    pub fn step_count(&self) -> Option<usize> {
        self.step_count
    }

    /// Says that earlier steps of the run are stored, and have this many coordinates.
    pub fn follow_stored_steps(&mut self, dims: usize) {
        self.dims = Some(dims);
        self.fields_checked = true;
    }

    pub fn next_piece(&mut self, progress: &Progress) -> Result<Option<SeriesPiece>> {
        self.context.messages.set_step(Some(self.steps_done));
        let frame = self.next_frame(progress);
        let piece = frame.and_then(|frame| frame.map(|frame| self.make_piece(frame)).transpose());
        let piece = piece.map_err(|error| error.in_file(self.frames.path()))?;
        match &piece {
            Some(piece) => self.steps_done += usize::from(!piece.continues),
            None if self.steps_done == 0 => {
                return Err(Error::input(self.frames.path(), "the file holds no steps"));
            }
            None => {}
        }
        if piece.is_none() || Some(self.steps_done) == self.step_count {
            self.context.messages.flush();
        }
        Ok(piece)
    }

    /// A hint if the files turn out to be tiles, now that their steps are `stored`.
    pub fn hint_of_bounds(&self, stored: &[StepInfo]) -> Option<Hint> {
        let files = self.frames.files();
        let is_plain_file = |step: &PlannedStep| match step.frames[..] {
            [only] => step.time.is_none() && files[only.file].frames().len() == 1,
            _ => false,
        };
        if self.has_hints
            || self.context.settings.trajectories
            || !self.steps.iter().all(is_plain_file)
        {
            return None;
        }
        let corners = |step: &StepInfo| {
            let corner = |values: &[f64]| {
                std::array::from_fn(|axis| values.get(axis).copied().unwrap_or(0.0))
            };
            (step.source_points >= MIN_TILE_POINTS)
                .then(|| [corner(&step.bounds.min), corner(&step.bounds.max)])
        };
        let own = &stored[stored.len().checked_sub(self.steps.len())?..];
        hint_of_tiles::<3>(&own.iter().map(corners).collect::<Option<Vec<_>>>()?)
    }

    /// The next frame that is one step, or a piece of one step.
    fn next_frame(&mut self, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        progress.check()?;
        let limits = self.limits;
        match self.layout {
            StepLayout::Listed => {
                let Some(step) = self.steps.get(self.steps_done) else { return Ok(None) };
                let Some(mut frame) = self.frames.next_piece(&step.frames, limits, progress)?
                else {
                    return Ok(None);
                };
                if step.is_empty {
                    self.frames.abandon_step();
                    frame = PointFrame {
                        continues: false,
                        ..frame.map(|values| Ok(values.slice(0, 0)))?
                    };
                }
                if frame.time.is_none_or(|time| !time.is_finite()) {
                    frame.time = step.time;
                    let labels = &self.frames.files()[step.frames[0].file].labels;
                    frame.metadata.time_unit =
                        labels.time_unit.clone().or(frame.metadata.time_unit);
                }
                Ok(Some(frame))
            }
            StepLayout::OneTable => {
                let place = FramePlace { file: 0, frame: self.steps_done };
                let frame = self.frames.next_piece(&[place], limits, progress)?;
                self.step_count = self.frames.open_files.table_step_count().or(self.step_count);
                Ok(frame)
            }
            StepLayout::MergedTable => {
                let next_table = || match self.steps.first() {
                    Some(step) => {
                        let table = self.frames.next_piece(
                            &step.frames,
                            limits.for_table(true),
                            progress,
                        )?;
                        if !table.as_ref().is_some_and(|table| table.continues) {
                            self.steps.clear();
                        }
                        Ok(table)
                    }
                    None => Ok(None),
                };
                self.merged_steps.next_piece(
                    self.context.settings.time.as_deref(),
                    limits,
                    next_table,
                )
            }
        }
    }

    fn make_piece(&mut self, mut frame: PointFrame) -> ReadResult<SeriesPiece> {
        let continues = frame.continues;
        // A step without points has as many coordinates as the steps before it.
        if let (0, Some(dims), Some(position)) = (frame.len(), self.dims, &mut frame.position)
            && let DataType::FixedSizeList(coordinate, _) = position.values.data_type()
        {
            position.values =
                new_empty_array(&DataType::FixedSizeList(coordinate.clone(), dims as i32));
        }
        let mut points = frame.into_points()?;
        if points.len() > 0 {
            self.dims = Some(points.positions().dims());
        }
        self.keep_fields(&mut points)?;
        let listed = self.steps.get(self.steps_done).filter(|_| self.layout == StepLayout::Listed);
        let origin = listed.map(|step| origin_of(step, self.frames.files()));
        Ok(SeriesPiece { points, continues, origin })
    }

    /// Applies `--fields`. A name must be in the first step that has points; later steps may lack
    /// it.
    fn keep_fields(&mut self, points: &mut Points) -> ReadResult<()> {
        let Some(wanted) = &self.context.settings.fields else { return Ok(()) };
        let names: Vec<_> = points.fields().iter().map(|(field, _)| field.name().clone()).collect();
        let check = !self.fields_checked && points.len() > 0;
        let mut kept = HashSet::new();
        for name in &wanted.0 {
            let is_position =
                name == "position" || self.frames.open_files.position_names.contains(name);
            match find_name(names.iter().map(String::as_str), name) {
                Some(index) => {
                    kept.insert(names[index].as_str());
                }
                None if is_position || !check => {}
                None => {
                    return Err(ReadError::BadSetting(format!(
                        "there is no field {name:?} for --fields; the fields are: {}",
                        comma_list(&names)
                    )));
                }
            }
        }
        self.fields_checked |= check;
        points.retain_fields(|name| kept.contains(name));
        Ok(())
    }
}
