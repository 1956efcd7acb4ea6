//! Reads a column as times that can be compared exactly.

use std::sync::Arc;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};

use super::dates;
use super::frame::FrameColumn;
use crate::formats::io::error::{ReadResult, bail};
use crate::model::{to_f64s, type_name};

/// The key of a schema's metadata by which a file names its own time column.
pub(crate) const TIME_COLUMN_KEY: &str = "bluerank.time";

/// A column of times, exactly as they are stored.
pub(crate) enum TimeColumn {
    Floats(Vec<f64>),
    /// Whole ticks, and the ticks per second if the column's type is a time and not a bare integer.
    Ticks(Vec<i64>, Option<f64>),
}

impl TimeColumn {
    pub fn of(column: &FrameColumn) -> ReadResult<Self> {
        use DataType::*;
        let values = &column.values;
        if let Some(row) = values.logical_nulls().and_then(|n| n.iter().position(|valid| !valid)) {
            bail!("data row {} has no time in {:?}", row + 1, column.name);
        }
        let per_second = match values.data_type() {
            Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => Some(match unit {
                TimeUnit::Second => 1.0,
                TimeUnit::Millisecond => 1e3,
                TimeUnit::Microsecond => 1e6,
                TimeUnit::Nanosecond => 1e9,
            }),
            Dictionary(_, plain) => return Self::of_converted(column, plain),
            Date32 | Date64 | Utf8 | LargeUtf8 | Utf8View => {
                return Self::of_converted(column, &Timestamp(TimeUnit::Microsecond, None));
            }
            integer if integer.is_integer() => None,
            float if float.is_numeric() || values.is_empty() => {
                let times = to_f64s(values)?;
                if let Some(row) = times.iter().position(|time| !time.is_finite()) {
                    bail!("data row {} has the time {} in {:?}", row + 1, times[row], column.name);
                }
                return Ok(Self::Floats(times));
            }
            other => bail!("{:?} is {}, which is no time", column.name, type_name(other)),
        };
        let ticks = cast(values, &Int64)?;
        if ticks.null_count() > 0 {
            bail!("{:?} holds times beyond 2^63", column.name);
        }
        Ok(Self::Ticks(ticks.as_primitive::<Int64Type>().values().to_vec(), per_second))
    }

    fn of_converted(column: &FrameColumn, data_type: &DataType) -> ReadResult<Self> {
        Self::of(&FrameColumn::new(&column.name, cast(&column.values, data_type)?))
    }

    /// As [`Self::of`], also for dates in other spellings, which only a whole column makes clear.
    pub fn of_whole_column(column: &FrameColumn) -> ReadResult<Self> {
        let is_text = match column.values.data_type() {
            DataType::Dictionary(_, plain) => plain.is_string(),
            plain => plain.is_string(),
        };
        match Self::of(column) {
            Err(_) if is_text && column.values.logical_null_count() == 0 => {
                Self::of(&FrameColumn::new(&column.name, Arc::new(dates::read(column)?)))
            }
            result => result,
        }
    }

    /// A number that sorts as the row's time does.
    pub fn key(&self, row: usize) -> i64 {
        match self {
            Self::Ticks(ticks, _) => ticks[row],
            Self::Floats(times) => times[row].abs().to_bits() as i64 * times[row].signum() as i64,
        }
    }

    pub fn time(&self, row: usize) -> f64 {
        match self {
            Self::Ticks(ticks, per_second) => ticks[row] as f64 / per_second.unwrap_or(1.0),
            Self::Floats(times) => times[row],
        }
    }
}
