//! Gives each value of a field a class: the value itself, or the bin of a histogram.

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef};
use arrow_cast::cast;
use arrow_schema::DataType;
use serde::{Deserialize, Serialize};

use super::ColumnPieces;
use crate::model::{Error, Result, component_type, to_f64s, type_name};
use crate::rank::hash_bytes;
use crate::rank::tiles::TileLayout;

/// Bins are fitted to about this many rows, and to fewer if that makes too many values.
const SAMPLE_ROWS: usize = 1 << 13;
const MAX_SAMPLE_VALUES: usize = 1 << 21;
/// Numbers are classes as they are if the sample has no more different ones than this.
const MAX_EXACT_VALUES: usize = 256;
const BINS: f64 = 64.0;
/// A vector of up to this many components also has a class as a whole.
const MAX_JOINT_COMPONENTS: usize = 4;
/// For that class, this many bins of a component count as one.
const BINS_PER_JOINT_BIN: f64 = 8.0;
/// The class of a null or a NaN. No float or bin has it, and it is an unlikely integer.
const MISSING: u64 = 0x7ff8_9e37_79b9_7f4a;

/// The ways in which a field's values are grouped into classes.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Classifier {
    /// Integers, booleans, times and text are classes as they are.
    Labels,
    /// Floats and vectors are grouped by each component, and short vectors also as a whole. A
    /// component without bins has so few values that each is a class.
    Numbers(Vec<Option<Bins>>),
}

/// Equal bins from `low` to `high`, which go on beyond both. The limits are halved, so that their
/// difference cannot overflow.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Bins {
    half_low: f64,
    half_high: f64,
}

impl Classifier {
    pub fn fit(pieces: &ColumnPieces) -> Result<Self> {
        let data_type = (pieces.read)(0)?.data_type().clone();
        if is_label(&data_type) {
            return Ok(Self::Labels);
        }
        let (leaf, components) = component_type(&data_type);
        if components == 0 || !(leaf.is_numeric() || *leaf == DataType::Boolean) {
            return Err(Error::Invalid(format!(
                "the field {:?} has the type {}, and rare takes numbers, vectors or text",
                pieces.name,
                type_name(&data_type)
            )));
        }
        let stride = (pieces.rows / SAMPLE_ROWS.min(MAX_SAMPLE_VALUES.div_ceil(components))).max(1);
        let mut sample = vec![Vec::new(); components];
        let mut first_row = 0;
        for values in (0..pieces.count).map(pieces.read) {
            let values = values?;
            for row in 0..values.len() {
                if TileLayout::lot((first_row + row) as u64).is_multiple_of(stride as u64) {
                    let numbers = to_f64s(&values.slice(row, 1))?;
                    sample.iter_mut().zip(numbers).for_each(|(sample, number)| sample.push(number));
                }
            }
            first_row += values.len();
        }
        Ok(Self::Numbers(sample.into_iter().map(Bins::fit).collect()))
    }

    pub fn groupings(&self) -> usize {
        match self {
            Self::Labels => 1,
            Self::Numbers(bins) => bins.len() + usize::from(has_joint_class(bins.len())),
        }
    }

    /// For each grouping, the class of each row.
    pub fn classes(&self, values: &ArrayRef) -> Result<Vec<Vec<u64>>> {
        let Self::Numbers(bins) = self else { return Ok(vec![labels(values)?]) };
        let numbers = to_f64s(values)?;
        let rows = || numbers.chunks(bins.len());
        let by_component = |(component, &bins)| -> Vec<u64> {
            rows().map(|row: &[f64]| class_of(row[component], bins, 1.0)).collect()
        };
        let mut classes = Vec::from_iter(bins.iter().enumerate().map(by_component));
        if has_joint_class(bins.len()) {
            let joint = |row: &[f64]| {
                let mut parts = [0; MAX_JOINT_COMPONENTS];
                for (part, (&number, &bins)) in parts.iter_mut().zip(row.iter().zip(bins)) {
                    *part = class_of(number, bins, BINS_PER_JOINT_BIN);
                }
                hash_bytes(bytemuck::bytes_of(&parts))
            };
            classes.push(rows().map(joint).collect());
        }
        Ok(classes)
    }
}

impl Bins {
    /// The bins span the sample. But they reach no farther from its middle 98% than that part is
    /// wide, so that a wild value does not put all others into one bin.
    fn fit(mut sample: Vec<f64>) -> Option<Self> {
        sample.retain(|number| number.is_finite());
        sample.sort_by(f64::total_cmp);
        if sample.chunk_by(|a, b| a == b).count() <= MAX_EXACT_VALUES.min(sample.len() / 4) {
            return None;
        }
        let last = sample.len() - 1;
        let [min, low, high, max] =
            [0, last / 100, last - last / 100, last].map(|i| sample[i] / 2.0);
        let width = high - low;
        let bins = Self { half_low: min.max(low - width), half_high: max.min(high + width) };
        (width > 0.0).then_some(bins)
    }
}

fn has_joint_class(components: usize) -> bool {
    (2..=MAX_JOINT_COMPONENTS).contains(&components)
}

/// A number's class, where `joined` bins count as one.
fn class_of(number: f64, bins: Option<Bins>, joined: f64) -> u64 {
    /// Values within this many bins of the limits, which a sample misses, join the outer bins.
    const TOLERANCE: f64 = 0.25;
    if number.is_nan() {
        return MISSING;
    }
    // Adding 0 turns −0 into 0.
    let Some(Bins { half_low, half_high }) = bins else { return (number + 0.0).to_bits() };
    let mut place = (number / 2.0 - half_low) / (half_high - half_low) * BINS;
    if (-TOLERANCE..BINS + TOLERANCE).contains(&place) {
        place = place.clamp(0.0, BINS - 1.0);
    }
    ((place / joined).floor() + 0.0).to_bits()
}

fn is_label(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => is_label(values) || values.is_numeric(),
        Null | Boolean | Utf8 | LargeUtf8 | Utf8View => true,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => true,
        Interval(_) => false,
        other => other.is_integer() || other.is_temporal(),
    }
}

/// The class of each row of a column whose values are classes as they are.
fn labels(values: &ArrayRef) -> Result<Vec<u64>> {
    let or_missing = |class: Option<u64>| class.unwrap_or(MISSING);
    Ok(match values.data_type() {
        DataType::Dictionary(_, value_type) => labels(&cast(values, value_type)?)?,
        DataType::Null => vec![MISSING; values.len()],
        DataType::UInt64 => values.as_primitive::<UInt64Type>().iter().map(or_missing).collect(),
        other if other.is_integer() || other.is_temporal() || *other == DataType::Boolean => {
            let integers = cast(values, &DataType::Int64)?;
            let integers = integers.as_primitive::<Int64Type>().iter();
            integers.map(|integer| or_missing(integer.map(i64::cast_unsigned))).collect()
        }
        other if other.is_numeric() => {
            to_f64s(values)?.into_iter().map(|number| class_of(number, None, 1.0)).collect()
        }
        _ => {
            let texts = cast(values, &DataType::LargeBinary)?;
            texts.as_binary::<i64>().iter().map(|text| or_missing(text.map(hash_bytes))).collect()
        }
    })
}
