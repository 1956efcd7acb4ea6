//! Makes steps of loose, named arrays, as `.npz` and HDF5 hold them. The arrays of a fitting shape
//! become fields.

mod axes;
mod record_position;
mod stored;

use std::ops::Range;

use self::axes::{ArrayAxes, AxisRole};
use super::element::{group_into_vectors, stack_components};
use super::frame::{FrameColumn, PointFrame};
use super::position::needed_columns;
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{DecodeBudget, element_count};
use crate::formats::io::read_limits::{ReadLimits, next_piece_rows};
use crate::model::{Progress, to_f64s};

pub(crate) use self::axes::column_outlines;
pub(crate) use self::record_position::members_under;
pub(crate) use self::stored::StoredArray;

/// An array that has a value per point.
struct ArrayField {
    array: Box<dyn StoredArray>,
    role: AxisRole,
    /// The array's columns once they are read, if they are the same in every step.
    cached_columns: Option<Vec<FrameColumn>>,
}

/// The arrays of a file or group, from which steps are read.
pub(crate) struct NamedArrays {
    input: InputFile,
    fields: Vec<ArrayField>,
    /// The array that the format itself calls the position.
    own_position: Option<String>,
    /// `None` if no axis counts steps.
    steps: Option<u64>,
    points: u64,
    times: Vec<f64>,
    /// The rows of the next piece, in a step that has been begun.
    next: Option<Range<u64>>,
}

impl NamedArrays {
    /// `own` names the array that the format itself calls the position.
    pub fn new(
        arrays: Vec<Box<dyn StoredArray>>,
        own_position: Option<&str>,
        input: &InputFile,
    ) -> ReadResult<Self> {
        let arrays = record_position::with_record_position(arrays, input.settings())?;
        let axes = ArrayAxes::of(&arrays, own_position, input)?;
        let ArrayAxes { steps, points, .. } = axes;
        let mut fields = Vec::new();
        let mut times = Vec::new();
        for mut array in arrays {
            let is_time = matches!(array.name().to_lowercase().as_str(), "t" | "time" | "times");
            if is_time && matches!(*array.shape(), [length] if Some(length) == steps) {
                times = to_f64s(&array.read(None, &input.budget())?[0].values)?;
                continue;
            }
            match axes.role(array.shape()) {
                Some(role) => fields.push(ArrayField { array, role, cached_columns: None }),
                None => input.note_not_per_point(array.name()),
            }
        }
        Ok(Self {
            input: input.clone(),
            fields,
            own_position: own_position.map(String::from),
            steps,
            points,
            times,
            next: None,
        })
    }

    pub fn step_count(&self) -> usize {
        self.steps.unwrap_or(1) as usize
    }

    /// The time that an array of times gives a step.
    pub fn time(&self, step: usize) -> Option<f64> {
        self.times.get(step).copied()
    }

    /// Gives up a step whose last piece has not been read.
    pub fn abandon_step(&mut self) {
        self.next = None;
    }

    /// Whether some pieces of a step have been returned, but not the last.
    pub fn has_started(&self) -> bool {
        self.next.is_some()
    }

    /// A whole step, or the step's next piece if the step does not fit and can be divided.
    pub fn next_piece(
        &mut self,
        step: usize,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let wanted = self.needed_arrays();
        let rows = self.next.take().unwrap_or_else(|| 0..self.rows_per_piece(&wanted, limits));
        if rows.start == 0 && rows.end >= self.points {
            return self.whole_frame(step, progress);
        }
        let budget = self.input.budget();
        let count = rows.end - rows.start;
        let mut columns = Vec::new();
        for (ArrayField { array, .. }, &is_wanted) in self.fields.iter_mut().zip(&wanted) {
            if !is_wanted {
                columns.push(FrameColumn::unread(array.name(), count as usize));
                continue;
            }
            let read = array.read_rows(rows.clone(), &budget);
            for column in read.map_err(|f| f.at(format_args!("the array {:?}", array.name())))? {
                let values =
                    group_into_vectors(column.values.clone(), element_count(&array.shape()[1..]))?;
                columns.push(FrameColumn { values, ..column });
            }
        }
        progress.advance(count as f64 / self.points as f64)?;
        self.next = next_piece_rows(rows, self.points);
        Ok(PointFrame { continues: self.next.is_some(), ..self.frame_of(step, columns) })
    }

    fn rows_per_piece(&self, wanted: &[bool], limits: ReadLimits) -> u64 {
        let mut bytes = 0u64;
        for (ArrayField { array, role, .. }, _) in
            self.fields.iter().zip(wanted).filter(|(_, is_wanted)| **is_wanted)
        {
            let is_plain = self.steps.is_none() && *role == AxisRole::PerPoint;
            let Some(size) = array.element_size_if_divisible().filter(|_| is_plain) else {
                return self.points;
            };
            bytes = bytes.saturating_add(element_count(array.shape()).saturating_mul(size as u64));
        }
        // A header that claims too much is refused as such when the arrays are read whole.
        let is_plausible = self.fields.iter().any(|field| field.array.lies_in_other_files())
            || self.input.budget().count_expansion(bytes, 1).is_ok();
        if is_plausible { limits.rows_per_piece(self.points, bytes) } else { self.points }
    }

    /// For each array, whether the settings need it.
    fn needed_arrays(&self) -> Vec<bool> {
        let per_array: Vec<_> =
            self.fields.iter().map(|field| column_outlines(&*field.array)).collect();
        let mut is_needed = needed_columns(
            &per_array.concat(),
            self.own_position.as_deref(),
            self.input.settings(),
        )
        .into_iter();
        // Counting consumes the flags of all columns of an array, where `any` would stop early.
        let has_needed_column = |columns: &Vec<_>| {
            is_needed.by_ref().take(columns.len()).filter(|&flag| flag).count() > 0
        };
        per_array.iter().map(has_needed_column).collect()
    }

    fn whole_frame(&mut self, step: usize, progress: &Progress) -> ReadResult<PointFrame> {
        let budget = self.input.budget();
        let wanted = self.needed_arrays();
        budget.count_expansion(self.points, 1)?;
        let mut columns = Vec::new();
        for (ArrayField { array, role, cached_columns }, &is_wanted) in
            self.fields.iter_mut().zip(&wanted)
        {
            progress.advance(1.0 / wanted.len() as f64)?;
            let read = match cached_columns {
                Some(cached_columns) => cached_columns.clone(),
                None if !is_wanted => vec![FrameColumn::unread(array.name(), self.points as usize)],
                None => read(&mut **array, *role, step as u64, &budget)
                    .map_err(|error| error.at(format_args!("the array {:?}", array.name())))?,
            };
            if self.steps.is_some() && *role != AxisRole::PerStep {
                *cached_columns = Some(read.clone());
            }
            columns.extend(read);
        }
        Ok(self.frame_of(step, columns))
    }

    fn frame_of(&self, step: usize, columns: Vec<FrameColumn>) -> PointFrame {
        let frame = PointFrame { time: self.time(step), ..PointFrame::of(columns) };
        match &self.own_position {
            Some(own_position) => frame.with_position(own_position),
            None => frame,
        }
    }
}

/// An array's columns in one step, with a row per point.
fn read(
    array: &mut dyn StoredArray,
    role: AxisRole,
    step: u64,
    budget: &DecodeBudget,
) -> ReadResult<Vec<FrameColumn>> {
    let mut columns = array.read((role == AxisRole::PerStep).then_some(step), budget)?;
    let shape = array.shape();
    for column in &mut columns {
        column.values = match role {
            AxisRole::PerStep => {
                group_into_vectors(column.values.clone(), element_count(&shape[2..]))?
            }
            AxisRole::PerPoint => {
                group_into_vectors(column.values.clone(), element_count(&shape[1..]))?
            }
            AxisRole::Transposed => {
                let points = shape[1] as usize;
                let rows =
                    (0..shape[0] as usize).map(|row| column.values.slice(row * points, points));
                stack_components(&rows.collect::<Vec<_>>())?
            }
        };
    }
    Ok(columns)
}
