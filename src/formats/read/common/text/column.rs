//! Collects the cells of one column, in the narrowest type that changes none of them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float32Array, Float64Array, Int64Array, UInt64Array};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::DataType;

use super::number::is_missing;
use super::values::ColumnValues;
use crate::formats::io::decode;
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::read::common::element::nullable_string_array;
use crate::model::type_name;

/// One column of a text file, while its cells are being read.
#[derive(Clone)]
pub(crate) struct ColumnBuilder {
    pub(super) values: ColumnValues,
    /// The rows without a value, ascending.
    nulls: Vec<usize>,
}

impl ColumnBuilder {
    fn of(values: ColumnValues) -> Self {
        Self { values, nulls: Vec::new() }
    }

    /// A numeric column, which holds integers until a cell needs a wider type.
    pub fn numbers() -> Self {
        Self::of(ColumnValues::Signed(Vec::new()))
    }

    pub fn doubles() -> Self {
        Self::of(ColumnValues::Double(Vec::new()))
    }

    pub fn text() -> Self {
        Self::of(ColumnValues::Text(Vec::new(), Vec::new()))
    }

    /// For a column whose type the file states.
    pub fn declared(data_type: &DataType) -> Self {
        match data_type {
            DataType::Float32 => Self::of(ColumnValues::Single(Vec::new())),
            DataType::Float64 => Self::doubles(),
            _ => Self::numbers(),
        }
    }

    /// An empty builder of the type that this builder has reached.
    pub(super) fn empty_like(&self) -> Self {
        match &self.values {
            ColumnValues::Signed(_) | ColumnValues::Unsigned(_) => Self::numbers(),
            ColumnValues::Double(_) => Self::doubles(),
            ColumnValues::Single(_) => Self::declared(&DataType::Float32),
            ColumnValues::Text(..) => Self::text(),
            ColumnValues::Failed(_) => self.clone(),
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self.values, ColumnValues::Text(..))
    }

    /// Why the column turned out not to hold numbers, if it did.
    pub fn failure(&self) -> Option<&str> {
        match &self.values {
            ColumnValues::Failed(why) => Some(why),
            _ => None,
        }
    }

    /// The memory to allow for. Text counts twice, as its buffer is copied whenever it has to grow.
    pub(super) fn bytes(&self) -> u64 {
        let text = if let ColumnValues::Text(bytes, _) = &self.values { bytes.len() } else { 0 };
        (8 * (self.values.len() + self.nulls.len()) + 2 * text) as u64
    }

    pub fn is_all_null(&self) -> bool {
        self.nulls.len() == self.values.len()
    }

    /// Takes on the type that `more` calls for, and keeps only the values that can still decide the
    /// type. A column's type is found this way without holding the column.
    pub fn merge_type_evidence(&mut self, more: Self) {
        self.append(more, 0);
        self.nulls = Vec::new();
        self.values.keep_type_deciding();
    }

    /// Makes room for this many rows in all, if there is memory for them.
    pub(super) fn reserve(&mut self, rows: usize) {
        let more = rows.saturating_sub(self.values.len());
        let _ = match &mut self.values {
            ColumnValues::Signed(values) => values.try_reserve(more),
            ColumnValues::Double(values) => values.try_reserve(more),
            ColumnValues::Single(values) => values.try_reserve(more),
            _ => Ok(()),
        };
    }

    /// Adds a cell. `line` gives the cell's line number, and is called only if the cell does not
    /// fit the column.
    pub fn push(&mut self, cell: &[u8], line: impl FnOnce() -> u64) {
        let pushed = match &mut self.values {
            ColumnValues::Failed(_) => Ok(()),
            ColumnValues::Text(bytes, ends) => {
                bytes.extend_from_slice(cell);
                ends.push(bytes.len());
                Ok(())
            }
            _ if is_missing(cell) => {
                self.nulls.push(self.values.len());
                self.values.push_number(b"0")
            }
            _ => self.values.push_number(cell),
        };
        if let Err(cause) = pushed {
            *self = Self::of(ColumnValues::Failed(format!(
                "line {}: {} {cause}",
                line(),
                excerpt(cell)
            )));
        }
    }

    /// Drops the last row.
    pub fn pop(&mut self) {
        let rows = self.values.len().saturating_sub(1);
        self.nulls.pop_if(|row| *row == rows);
        match &mut self.values {
            ColumnValues::Signed(values) => values.truncate(rows),
            ColumnValues::Unsigned(values) => values.truncate(rows),
            ColumnValues::Double(values) => values.truncate(rows),
            ColumnValues::Single(values) => values.truncate(rows),
            ColumnValues::Text(_, ends) => ends.truncate(rows),
            ColumnValues::Failed(_) => {}
        }
    }

    /// Adds the rows of another builder, which start at this line.
    pub(super) fn append(&mut self, other: Self, line: u64) {
        let rows = self.values.len();
        self.nulls.extend(other.nulls.iter().map(|row| rows + row));
        if let Err(cause) = self.values.extend(other.values) {
            *self = Self::of(ColumnValues::Failed(format!("from line {line} on, a cell {cause}")));
        }
    }

    /// The cells of a text column.
    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let (bytes, ends) = match &self.values {
            ColumnValues::Text(bytes, ends) => (&bytes[..], &ends[..]),
            _ => (&[][..], &[][..]),
        };
        ends.iter().scan(0, |start, &end| Some(&bytes[std::mem::replace(start, end)..end]))
    }

    pub fn finish(self, input: &InputFile) -> ReadResult<ArrayRef> {
        let nulls = (!self.nulls.is_empty()).then(|| {
            let mut valid = BooleanBufferBuilder::new(self.values.len());
            valid.append_n(self.values.len(), true);
            self.nulls.iter().for_each(|&row| valid.set_bit(row, false));
            NullBuffer::new(valid.finish())
        });
        Ok(match self.values {
            ColumnValues::Signed(values) => Arc::new(Int64Array::new(values.into(), nulls)),
            ColumnValues::Unsigned(values) => Arc::new(UInt64Array::new(values.into(), nulls)),
            ColumnValues::Double(values) => Arc::new(Float64Array::new(values.into(), nulls)),
            ColumnValues::Single(values) => Arc::new(Float32Array::new(values.into(), nulls)),
            ColumnValues::Failed(why) => return Err(why.into()),
            ColumnValues::Text(..) => {
                let text = |cell| decode::text(cell, input);
                nullable_string_array(
                    self.cells().map(|cell| (!cell.is_empty()).then(|| text(cell))),
                )?
            }
        })
    }

    /// The column in the type that the file states, which must hold every value.
    pub fn finish_as(self, data_type: &DataType, input: &InputFile) -> ReadResult<ArrayRef> {
        let values = self.finish(input)?;
        let doubles = values.as_primitive_opt::<Float64Type>().filter(|_| data_type.is_integer());
        if let Some(fractional) = doubles.and_then(|d| d.values().iter().find(|v| v.fract() != 0.0))
        {
            bail!("{fractional} is not of the stated type, {}", type_name(data_type));
        }
        Ok(cast_with_options(
            &values,
            data_type,
            &CastOptions { safe: false, ..Default::default() },
        )?)
    }
}
