//! Splits a table into steps by its time column.

use arrow_array::{ArrayRef, UInt64Array};
use rayon::prelude::*;

use crate::formats::io::error::{ReadError, ReadResult, comma_list};
use crate::formats::io::read_limits::{ReadLimits, unsplittable_table_error};
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::times::TimeColumn;
use crate::model::find_name;

/// Gives the steps of one table after another.
#[derive(Default)]
pub(super) struct TableSteps {
    /// The table that still has steps to give.
    splitter: Option<TimeSplitter>,
}

impl TableSteps {
    /// The next step, or a piece of it. `time_field` is the column to split by, if the user names
    /// one. A table that has no time column either is a step as it is.
    pub fn next_piece(
        &mut self,
        time_field: Option<&str>,
        limits: ReadLimits,
        mut next_table: impl FnMut() -> ReadResult<Option<PointFrame>>,
    ) -> ReadResult<Option<PointFrame>> {
        loop {
            if let Some(mut splitter) = self.splitter.take() {
                let frame = splitter.next_frame()?;
                self.splitter = Some(splitter).filter(|splitter| splitter.steps_left() > 0);
                if frame.is_some() {
                    return Ok(frame);
                }
            }
            let Some(table) = next_table()? else { return Ok(None) };
            let Some(name) = time_field.map(String::from).or(table.time_column.clone()) else {
                return Ok(Some(table));
            };
            if table.continues && !table.has_one_time {
                return Err(unsplittable_table_error());
            }
            let splitter = TimeSplitter::new(table, &name)?;
            if !splitter.fits(limits) {
                return Err(unsplittable_table_error());
            }
            self.splitter = Some(splitter);
        }
    }

    /// How many more steps the table that is held has.
    pub fn steps_left(&self) -> usize {
        self.splitter.as_ref().map_or(0, TimeSplitter::steps_left)
    }

    /// The memory that the table takes.
    pub fn bytes(&self) -> u64 {
        self.splitter.as_ref().map_or(0, |held| held.table.bytes() + 8 * held.rows.len() as u64)
    }
}

/// A table that is being split by time, and the steps that are still to come from it.
pub(super) struct TimeSplitter {
    table: PointFrame,
    /// The indices of the rows, sorted by time, and within a time in the table's order.
    rows: UInt64Array,
    /// The time and the number of rows of each step that is left.
    steps: std::vec::IntoIter<(f64, usize)>,
    rows_done: usize,
}

impl TimeSplitter {
    pub fn new(mut table: PointFrame, name: &str) -> ReadResult<Self> {
        let names = table.columns.iter().map(|column| column.name.as_str());
        let Some(index) = find_name(names.clone(), name) else {
            return Err(ReadError::BadSetting(format!(
                "there is no field {name:?} for --time; the fields are: {}",
                comma_list(names)
            )));
        };
        let times = TimeColumn::of_whole_column(&table.columns[index])?;
        let is_clock_time = matches!(times, TimeColumn::Ticks(_, Some(_)));
        table.metadata.time_unit =
            is_clock_time.then(|| "s".into()).or(table.columns[index].unit());
        let mut rows: Vec<u64> = (0..table.len() as u64).collect();
        let key = |row: &u64| times.key(*row as usize);
        rows.par_sort_by_key(key);
        let runs = rows.chunk_by(|a, b| key(a) == key(b));
        let steps: Vec<_> = runs.map(|run| (times.time(run[0] as usize), run.len())).collect();
        Ok(Self { table, rows: rows.into(), steps: steps.into_iter(), rows_done: 0 })
    }

    /// Whether each step can be ranked while the table is held.
    pub fn fits(&self, limits: ReadLimits) -> bool {
        let rows = self.table.len() as u64;
        let bytes = self.table.bytes();
        let longest = self.steps.as_slice().iter().map(|&(_, rows)| rows as u64).max().unwrap_or(0);
        longest == rows || limits.minus(bytes + 8 * rows).fits(longest, longest * (bytes / rows))
    }

    pub fn steps_left(&self) -> usize {
        self.steps.len()
    }

    pub fn next_frame(&mut self) -> ReadResult<Option<PointFrame>> {
        let Some((time, length)) = self.steps.next() else { return Ok(None) };
        let rows = self.rows.slice(self.rows_done, length);
        self.rows_done += length;
        let take = |values: &ArrayRef| match length == values.len() {
            true => Ok(values.clone()),
            false => Ok(arrow_select::take::take(values, &rows, None)?),
        };
        Ok(Some(PointFrame { time: Some(time), ..self.table.map(take)? }))
    }
}
