//! Converts an Arrow array of scalars to the values of a Parquet page, and back.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, LargeBinaryArray, UInt32Array, make_array};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer};
use arrow_cast::cast;
use arrow_data::ArrayData;
use arrow_schema::DataType;
use arrow_select::take::take;
use parquet::basic::{LogicalType, Type as PhysicalType};

use super::grid::{Grid, GridFloat};
use super::pages::{Page, PageValues};
use crate::model::{Error, Result};

/// The scalars that have a Parquet column of their own.
#[derive(Clone, Copy)]
pub(super) enum Leaf {
    Boolean,
    /// Dates and times are stored as their integers.
    Integer {
        bytes: usize,
        is_signed: bool,
    },
    Float,
    Double,
    Text,
    Binary,
}

impl Leaf {
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        Some(match data_type {
            Boolean => Self::Boolean,
            Float32 => Self::Float,
            Float64 => Self::Double,
            Utf8 | LargeUtf8 => Self::Text,
            Binary | LargeBinary => Self::Binary,
            Interval(_) => return None,
            other if other.is_integer() || other.is_temporal() => Self::Integer {
                bytes: other.primitive_width()?,
                is_signed: !other.is_unsigned_integer(),
            },
            _ => return None,
        })
    }

    pub fn physical_type(self) -> PhysicalType {
        match self {
            Self::Integer { bytes: 8, .. } => PhysicalType::INT64,
            Self::Boolean | Self::Integer { .. } => PhysicalType::INT32,
            Self::Float => PhysicalType::FLOAT,
            Self::Double => PhysicalType::DOUBLE,
            Self::Text | Self::Binary => PhysicalType::BYTE_ARRAY,
        }
    }

    pub fn logical_type(self) -> Option<LogicalType> {
        match self {
            Self::Integer { bytes, is_signed } => {
                Some(LogicalType::integer(8 * bytes as i8, is_signed))
            }
            Self::Text => Some(LogicalType::String),
            _ => None,
        }
    }
}

pub(super) fn wrong_type() -> Error {
    Error::Failed("a column of a step's cells has an unexpected type".into())
}

/// The values for one page, or with a grid for two.
pub(super) fn split(array: &ArrayRef, grid: Option<Grid>) -> Result<Vec<PageValues>> {
    fn map<T: ArrowNativeType, U>(data: &ArrayData, convert: impl Fn(T) -> U) -> Vec<U> {
        data.buffer::<T>(0)[..data.len()].iter().map(|&value| convert(value)).collect()
    }
    fn on_grid<T: ArrowNativeType + GridFloat>(data: &ArrayData, grid: Grid) -> Vec<PageValues> {
        let values = data.buffer::<T>(0)[..data.len()].iter();
        let (places, corrections) = values.map(|&value| grid.split(value)).unzip();
        vec![PageValues::Int64(places), PageValues::Int64(corrections)]
    }
    let data = &array.to_data();
    use PageValues::*;
    Ok(vec![match (Leaf::of(array.data_type()).ok_or_else(wrong_type)?, grid) {
        (Leaf::Float, Some(grid)) => return Ok(on_grid::<f32>(data, grid)),
        (Leaf::Double, Some(grid)) => return Ok(on_grid::<f64>(data, grid)),
        (Leaf::Float, None) => Float(map(data, |value| value)),
        (Leaf::Double, None) => Double(map(data, |value| value)),
        (Leaf::Boolean, _) => Int32(array.as_boolean().values().iter().map(i32::from).collect()),
        (Leaf::Integer { bytes, is_signed }, _) => match (bytes, is_signed) {
            (1, true) => Int32(map::<i8, _>(data, i32::from)),
            (1, false) => Int32(map::<u8, _>(data, i32::from)),
            (2, true) => Int32(map::<i16, _>(data, i32::from)),
            (2, false) => Int32(map::<u16, _>(data, i32::from)),
            (4, _) => Int32(map(data, |value| value)),
            _ => Int64(map(data, |value| value)),
        },
        (Leaf::Text | Leaf::Binary, _) => {
            let values = cast(array, &DataType::LargeBinary)?;
            let values = values.as_binary::<i64>();
            let bytes = bytes::Bytes::from_owner(values.values().clone());
            let ranges = values.offsets().windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
            Bytes(ranges.map(|range| bytes.slice(range).into()).collect())
        }
    }])
}

/// The inverse of [`split`], which takes as many pages as it needs.
pub(super) fn join(
    data_type: &DataType,
    grid: Option<Grid>,
    pages: &mut impl Iterator<Item = Page>,
) -> Result<ArrayRef> {
    fn off_grid<T: GridFloat>(grid: Grid, places: &[i64], corrections: &[i64]) -> Vec<T> {
        let pairs = places.iter().zip(corrections);
        pairs.map(|(&place, &correction)| grid.join(place, correction)).collect()
    }
    let Page { values, nulls } = pages.next().ok_or_else(wrong_type)?;
    use PageValues::*;
    match (Leaf::of(data_type).ok_or_else(wrong_type)?, grid, values) {
        (leaf, Some(grid), Int64(places)) => match (leaf, pages.next().map(|page| page.values)) {
            (Leaf::Float, Some(Int64(corrections))) => {
                array_of(data_type, off_grid::<f32>(grid, &places, &corrections), nulls)
            }
            (Leaf::Double, Some(Int64(corrections))) => {
                array_of(data_type, off_grid::<f64>(grid, &places, &corrections), nulls)
            }
            _ => Err(wrong_type()),
        },
        (Leaf::Boolean, _, Int32(values)) => {
            Ok(Arc::new(BooleanArray::new(values.iter().map(|&value| value != 0).collect(), nulls)))
        }
        (Leaf::Integer { bytes: 1, .. }, _, Int32(values)) => {
            array_of(data_type, values.iter().map(|&value| value as u8).collect(), nulls)
        }
        (Leaf::Integer { bytes: 2, .. }, _, Int32(values)) => {
            array_of(data_type, values.iter().map(|&value| value as u16).collect(), nulls)
        }
        (_, _, Int32(values)) => array_of(data_type, values, nulls),
        (_, _, Int64(values)) => array_of(data_type, values, nulls),
        (_, _, Float(values)) => array_of(data_type, values, nulls),
        (_, _, Double(values)) => array_of(data_type, values, nulls),
        (_, _, Bytes(values)) => {
            let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            let rows = values.iter().enumerate().map(|(row, v)| is_valid(row).then(|| v.data()));
            let binary = LargeBinaryArray::from_iter(rows);
            let is_text = matches!(data_type, DataType::Utf8 | DataType::LargeUtf8);
            let large = if is_text { DataType::LargeUtf8 } else { DataType::LargeBinary };
            Ok(cast(&cast(&binary, &large)?, data_type)?)
        }
    }
}

fn array_of<T: ArrowNativeType>(
    data_type: &DataType,
    values: Vec<T>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(data_type.clone()).len(values.len()).nulls(nulls);
    Ok(make_array(data.add_buffer(Buffer::from_vec(values)).build()?))
}

/// An array for each component, from the components of one vector after another.
pub(super) fn deinterleave(values: &ArrayRef, components: usize) -> Result<Vec<ArrayRef>> {
    let rows = (values.len() / components) as u32;
    let component = |component: u32| {
        let indices = (0..rows).map(|row| row * components as u32 + component);
        Ok(take(values, &UInt32Array::from_iter_values(indices), None)?)
    };
    (0..components as u32).map(component).collect()
}

/// The inverse of [`deinterleave`].
pub(super) fn interleave(components: &[ArrayRef]) -> Result<ArrayRef> {
    let rows = components[0].len() as u32;
    let all = arrow_select::concat::concat(&Vec::from_iter(components.iter().map(AsRef::as_ref)))?;
    let mut indices = vec![0; all.len()];
    for (row, indices) in (0..).zip(indices.chunks_mut(components.len())) {
        (0..).zip(indices).for_each(|(component, index)| *index = component * rows + row);
    }
    Ok(take(&all, &UInt32Array::from(indices), None)?)
}
