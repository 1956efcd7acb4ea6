//! Columns as plain little-endian values, for the formats that know neither nulls nor nesting.

use std::io::Write;
use std::ops::RangeInclusive;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_schema::{DataType, Schema, TimeUnit};

use super::common::{BatchSource, write_bytes};
use crate::model::{Error, Result, component_type};

/// The components of all rows of a column, one after another. The components of a null row are
/// null.
pub(super) fn flat_components(values: &ArrayRef) -> Result<ArrayRef> {
    if let DataType::Dictionary(_, plain) = values.data_type() {
        return flat_components(&cast(values, plain)?);
    }
    let Some(list) = values.as_fixed_size_list_opt() else { return Ok(values.clone()) };
    let mut inner = list.values().clone();
    if let Some(rows) = list.nulls().filter(|_| !inner.data_type().is_null()) {
        let nulls =
            NullBuffer::union(Some(&rows.expand(list.value_length() as usize)), inner.nulls());
        inner = make_array(inner.to_data().into_builder().nulls(nulls).build()?);
    }
    flat_components(&inner)
}

/// What a column holds over all rows, which decides the type that it is written in.
#[derive(Clone)]
pub(super) struct ColumnStats {
    pub components: usize,
    /// The type of one component.
    leaf: DataType,
    has_nulls: bool,
    /// The range of the 64-bit integers or times, widened to include 0.
    range: RangeInclusive<i128>,
    /// The characters of the longest text.
    pub max_text_chars: usize,
    /// The bytes of all text.
    pub text_bytes: u64,
}

impl ColumnStats {
    /// Goes once through the columns whose values matter, and checks that they hold `rows` rows.
    pub fn of(schema: &Schema, rows: u64, batches: BatchSource) -> Result<Vec<Self>> {
        let begin = |field: &arrow_schema::FieldRef| {
            let (leaf, components) = match component_type(field.data_type()) {
                (DataType::Dictionary(_, plain), components) => (*plain.clone(), components),
                (leaf, components) => (leaf.clone(), components),
            };
            Self {
                components,
                leaf,
                has_nulls: false,
                range: 0..=0,
                max_text_chars: 0,
                text_bytes: 0,
            }
        };
        let mut all_stats: Vec<Self> = schema.fields().iter().map(begin).collect();
        let mut found = 0;
        // Floats are written as they are. The first column is read in any case, for the count.
        let is_read = |&column: &usize| column == 0 || !all_stats[column].leaf.is_floating();
        let columns: Vec<_> = (0..all_stats.len()).filter(is_read).collect();
        for batch in batches(&columns)? {
            let batch = batch?;
            found += batch.num_rows() as u64;
            for (&column, values) in columns.iter().zip(batch.columns()) {
                all_stats[column].add(&flat_components(values)?)?;
            }
        }
        if found != rows {
            return Err(Error::Failed(format!("{rows} rows were to be written, but {found} came")));
        }
        Ok(all_stats)
    }

    fn add(&mut self, values: &ArrayRef) -> Result<()> {
        self.has_nulls |= values.logical_null_count() > 0;
        if self.leaf.is_string() {
            for text in cast(values, &DataType::LargeUtf8)?.as_string::<i64>().iter().flatten() {
                self.max_text_chars = self.max_text_chars.max(text.chars().count());
                self.text_bytes += text.len() as u64;
            }
        } else if self.leaf.is_temporal() || matches!(self.leaf, DataType::Int64 | DataType::UInt64)
        {
            let Ok(whole) = cast(&ticks(values), &DataType::Decimal128(38, 0)) else {
                return Ok(());
            };
            for value in whole.as_primitive::<Decimal128Type>().iter().flatten() {
                self.range = value.min(*self.range.start())..=value.max(*self.range.end());
            }
        }
        Ok(())
    }

    /// Whether all the column's integers lie from `min` to `max`.
    pub fn fits(&self, min: impl Into<i128>, max: impl Into<i128>) -> bool {
        min.into() <= *self.range.start() && *self.range.end() <= max.into()
    }

    pub fn fits_double(&self) -> bool {
        self.fits(-1i64 << 53, 1i64 << 53)
    }

    /// The type that keeps the values: a number, `Boolean`, `Utf8`, or with `times` a timestamp or
    /// duration. Integers with nulls become floats with NaN. The error says what cannot be kept.
    pub fn plain_type(&self, times: bool) -> Result<DataType, &'static str> {
        use DataType::*;
        Ok(match &self.leaf {
            _ if self.components == 0 => return Err("empty vectors"),
            Timestamp(unit, _) if times => Timestamp(*unit, None),
            Date32 | Date64 if times => Timestamp(TimeUnit::Millisecond, None),
            Duration(unit) if times => Duration(*unit),
            Interval(_) => return Err("intervals"),
            Float16 | Float32 => Float32,
            text if text.is_string() => Utf8,
            whole if whole.is_integer() || whole.is_temporal() || *whole == Boolean => {
                match self.has_nulls {
                    true if self.fits_double() => Float64,
                    true => return Err("nulls among integers beyond 2^53"),
                    false if whole.is_temporal() => Int64,
                    false => whole.clone(),
                }
            }
            other if other.is_numeric() || other.is_null() => Float64,
            _ => return Err("binary or nested values"),
        })
    }
}

/// Times as the integers that they are stored as.
fn ticks(values: &ArrayRef) -> ArrayRef {
    let integer = match values.data_type().primitive_width() {
        _ if !values.data_type().is_temporal() => return values.clone(),
        Some(4) => DataType::Int32,
        _ => DataType::Int64,
    };
    cast(values, &integer).unwrap_or_else(|_| values.clone())
}

/// A column's components as little-endian values of a type. A null is NaN, or NumPy's NaT.
pub(super) fn bytes(values: &ArrayRef, data_type: &DataType) -> Result<Vec<u8>> {
    let mut values = flat_components(values)?;
    if !matches!(values.data_type(), DataType::Date32 | DataType::Date64)
        || !data_type.is_temporal()
    {
        values = ticks(&values);
    }
    let stored = if *data_type == DataType::Boolean { &DataType::UInt8 } else { data_type };
    let data = cast(&values, stored)?.to_data();
    let width = stored.primitive_width().unwrap_or(1);
    let mut bytes = data.buffers()[0][data.offset() * width..][..data.len() * width].to_vec();
    if cfg!(target_endian = "big") {
        bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse);
    }
    let missing = match stored {
        DataType::Float32 => u64::from(f32::NAN.to_bits()).to_le_bytes(),
        DataType::Float64 => f64::NAN.to_le_bytes(),
        _ => i64::MIN.to_le_bytes(),
    };
    for (cell, valid) in bytes.chunks_exact_mut(width).zip(data.nulls().into_iter().flatten()) {
        if !valid {
            cell.copy_from_slice(&missing[..width]);
        }
    }
    Ok(bytes)
}

/// Writes some columns as records of about `size` bytes. `encode` gives the bytes of each of those
/// columns, for a slice of rows.
pub(super) fn write_records(
    batches: BatchSource,
    columns: &[usize],
    size: usize,
    out: &mut dyn Write,
    encode: impl Fn(&[ArrayRef]) -> Result<Vec<Vec<u8>>>,
) -> Result<()> {
    let step = ((1 << 20) / size.max(1)).max(1);
    let mut records = Vec::new();
    for batch in batches(columns)? {
        let batch = batch?;
        for start in (0..batch.num_rows()).step_by(step) {
            let rows = step.min(batch.num_rows() - start);
            let parts = encode(batch.slice(start, rows).columns())?;
            let mut cells: Vec<_> = parts.iter().map(|p| p.chunks_exact(p.len() / rows)).collect();
            records.clear();
            for _ in 0..rows {
                for cell in cells.iter_mut().flat_map(Iterator::next) {
                    records.extend_from_slice(cell);
                }
            }
            write_bytes(out, &records)?;
        }
    }
    Ok(())
}
