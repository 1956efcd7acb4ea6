//! Rows in few bytes, for the parameter `pack`. The rows are sorted along a Hilbert curve, floats
//! are rounded, and each number becomes its difference from the one before. The differences go into
//! zstd as byte planes: all lowest bytes, then all second bytes, and so on. `docs/reference/api.md`
//! specifies the format.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, ListArray, RecordBatch, UInt32Array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema, SchemaRef};
use arrow_select::take::take_record_batch;

use crate::model::{Positions, Result, UNIT_KEY, column, component_type, to_f64s, type_name};
use crate::model::{fixed_width_bytes, flat_components};
use crate::spatial::HilbertCurve;

/// Planes hardly repeat themselves, so higher levels find nothing more.
const ZSTD_LEVEL: i32 = 1;
/// Adding this to a number, and then flipping these bits, gives its digits from -128 to 127. So
/// the upper bytes of a small difference are 0, whatever its sign.
const BALANCE: u64 = u64::from_le_bytes([0x80; 8]);

/// The value of the parameter `pack`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Packing {
    /// How many bits of its range a float keeps.
    pub bits: u64,
}

impl Packing {
    pub const MAX_BITS: u64 = 32;

    /// The rows in an order in which neighbours mostly follow each other.
    pub fn along_curve(batch: &RecordBatch) -> Result<RecordBatch> {
        let curve = HilbertCurve::new(Positions::of(batch.column(0).as_fixed_size_list()));
        Ok(take_record_batch(batch, &UInt32Array::from(curve.rows().to_vec()))?)
    }

    /// The schema of what [`Self::batch`] makes from rows of the given schema.
    pub fn schema(rows: &Schema) -> SchemaRef {
        let wrap = |field: &FieldRef| {
            if !is_packed(field) {
                return Field::new(field.name(), DataType::List(field.clone()), false);
            }
            let (leaf, components) = component_type(field.data_type());
            let mut metadata = HashMap::from([("type".to_owned(), type_name(leaf))]);
            if field.data_type().is_nested() {
                metadata.insert("components".to_owned(), components.to_string());
            }
            let unit = field.metadata().get(UNIT_KEY);
            metadata.extend(unit.map(|unit| (UNIT_KEY.to_owned(), unit.clone())));
            Field::new(field.name(), DataType::Binary, false).with_metadata(metadata)
        };
        Arc::new(Schema::new(rows.fields().iter().map(wrap).collect::<Vec<_>>()))
    }

    /// Packs all of `rows` into a batch of one row.
    pub fn batch(self, rows: &RecordBatch) -> Result<RecordBatch> {
        let rows = Self::along_curve(rows)?;
        let wrap = |(field, values): (&FieldRef, &ArrayRef)| -> Result<ArrayRef> {
            Ok(match self.column(field, values)? {
                Some(packed) => Arc::new(BinaryArray::from_vec(vec![&packed])),
                None => {
                    let all = OffsetBuffer::from_lengths([values.len()]);
                    Arc::new(ListArray::try_new(field.clone(), all, values.clone(), None)?)
                }
            })
        };
        let columns = rows.schema_ref().fields().iter().zip(rows.columns()).map(wrap);
        Ok(RecordBatch::try_new(Self::schema(rows.schema_ref()), columns.collect::<Result<_>>()?)?)
    }

    /// A column's zstd frame, or `None` if columns of its type are not packed.
    pub fn column(self, field: &Field, values: &ArrayRef) -> Result<Option<Vec<u8>>> {
        let (leaf, components) = component_type(field.data_type());
        let Some(width) = leaf.primitive_width().filter(|_| is_packed(field)) else {
            return Ok(None);
        };
        let (leaves, nulls) = flat_components(values);
        let bytes = fixed_width_bytes(&leaves, width);
        // A weight is the inverse of an importance, so rounding a small importance would change its
        // weight by much.
        let is_exact = [column::IMPORTANCE, column::MIN_WEIGHT, column::WEIGHT]
            .contains(&field.name().as_str());
        let floats = (leaf.is_floating() && !is_exact).then(|| to_f64s(values)).transpose()?;
        let is_present = |slot: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*slot));

        let mut spacings = Vec::new();
        let mut planes = Vec::new();
        for component in 0..components {
            let slots = (component..leaves.len()).step_by(components);
            let grid = floats.as_ref().and_then(|floats| {
                let present = slots.clone().filter(is_present).map(|slot| floats[slot]);
                Some((floats, self.spacing(present, width)?))
            });
            let integer = |slot: usize| match grid {
                Some((floats, spacing)) => (floats[slot] / spacing).round() as i64 as u64,
                None => little_endian(&bytes[slot * width..][..width]),
            };
            spacings.extend(grid.map_or(0.0, |(_, spacing)| spacing).to_le_bytes());
            planes.push(slots.clone().map(|slot| u8::from(is_present(&slot))).collect());
            planes.extend(difference_planes(
                slots.map(|s| is_present(&s).then(|| integer(s))),
                width,
            ));
        }
        planes.insert(0, spacings);
        Ok(Some(compress(&planes).map_err(ArrowError::from)?))
    }

    /// The power of two to whose multiples these floats are rounded. There is none if one of them
    /// is not finite, or if their type could not hold the multiples.
    fn spacing(self, mut floats: impl Iterator<Item = f64>, width: usize) -> Option<f64> {
        const MANTISSA_MASK: u64 = (1 << 52) - 1;
        let (epsilon, min_normal, max_finite) = match width {
            4 => (f32::EPSILON.into(), f32::MIN_POSITIVE.into(), f32::MAX.into()),
            _ => (f64::EPSILON, f64::MIN_POSITIVE, f64::MAX),
        };
        let (min, max) = floats.try_fold((f64::MAX, f64::MIN), |(min, max), value| {
            value.is_finite().then(|| (min.min(value), max.max(value)))
        })?;
        let wanted = (max - min) / (1u64 << self.bits) as f64;
        let max_magnitude = max.max(-min);
        // Rounds up to a power of two.
        let spacing = f64::from_bits((wanted.to_bits() + MANTISSA_MASK) & !MANTISSA_MASK);
        (wanted >= min_normal
            && spacing >= max_magnitude * epsilon
            && spacing < max_finite - max_magnitude)
            .then_some(spacing)
    }
}

/// Whether the column is packed, as numbers and vectors of numbers are.
fn is_packed(field: &Field) -> bool {
    let number = match field.data_type() {
        DataType::FixedSizeList(item, 1..) => item.data_type(),
        other => other,
    };
    number.is_integer() || matches!(number, DataType::Float32 | DataType::Float64)
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| (number << 8) | u64::from(byte))
}

/// A plane for each byte of the differences. A number that is missing repeats the one before.
fn difference_planes(numbers: impl Iterator<Item = Option<u64>>, width: usize) -> Vec<Vec<u8>> {
    let mut last = 0u64;
    let digits = |number: Option<u64>| {
        let difference = number.map_or(0, |n| n.wrapping_sub(std::mem::replace(&mut last, n)));
        (difference.wrapping_add(BALANCE) ^ BALANCE).to_le_bytes()
    };
    let digits: Vec<_> = numbers.map(digits).collect();
    (0..width).map(|byte| digits.iter().map(|digits| digits[byte]).collect()).collect()
}

/// Compresses the planes into one zstd frame, in which each plane ends a block and so gets a code
/// table of its own.
fn compress(planes: &[Vec<u8>]) -> std::io::Result<Vec<u8>> {
    let mut encoder = zstd::Encoder::new(Vec::new(), ZSTD_LEVEL)?;
    encoder.set_pledged_src_size(Some(planes.iter().map(|plane| plane.len() as u64).sum()))?;
    // A shorter repeat among small numbers is chance, and costs more than it saves.
    encoder.set_parameter(zstd::zstd_safe::CParameter::MinMatch(7))?;
    for plane in planes {
        encoder.write_all(plane)?;
        encoder.flush()?;
    }
    encoder.finish()
}

#[cfg(test)]
mod tests;
