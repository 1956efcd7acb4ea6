//! Brings the columns of a position into the one shape that is ranked: vectors of 2 or 3 floats.
//! Also tells readers which columns the settings need.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, Float64Array, PrimitiveArray};
use arrow_cast::cast;
use arrow_schema::DataType;
use rayon::prelude::*;

use super::element::group_into_vectors;
use super::frame::FrameColumn;
use super::geoparquet;
use super::position_names::{ColumnOutline, guess_position};
use crate::formats::io::error::{ReadResult, bail};
use crate::model::{Settings, find_name, to_f64s, type_name};

/// For each column, whether a reader has to read it for these settings. `own_position` names the
/// column that the format itself calls the position.
pub(crate) fn needed_columns(
    columns: &[ColumnOutline],
    own_position: Option<&str>,
    settings: &Settings,
) -> Vec<bool> {
    let all = vec![true; columns.len()];
    let Some(fields) = &settings.fields else { return all };
    let find = |name: &str| find_name(columns.iter().map(|column| column.name), name);
    let position = match (&settings.position, own_position) {
        (Some(names), _) => names.0.iter().map(|name| find(name)).collect(),
        (None, Some(own_position)) => Some(Vec::from_iter(find(own_position))),
        (None, None) => guess_position(columns).ok().flatten(),
    };
    let Some(position) = position else { return all };
    let mut needed = vec![false; columns.len()];
    let named = fields.0.iter().chain(&settings.time).map(|name| find(name));
    // A name that is not found may be one that gets a suffix later, which depends on all columns.
    let Some(named) = named.collect::<Option<Vec<_>>>() else { return all };
    for index in position.into_iter().chain(named) {
        needed[index] = true;
    }
    needed
}

/// Whether a column of this type may hold a point in each row.
pub(crate) fn is_vector(name: &str, data_type: &DataType) -> bool {
    match data_type {
        DataType::FixedSizeList(item, 2 | 3) | DataType::List(item) | DataType::LargeList(item) => {
            item.data_type().is_numeric()
        }
        DataType::Struct(members) => {
            let names: Vec<_> = members.iter().map(|m| m.name().to_lowercase()).collect();
            names == ["x", "y"] || names == ["x", "y", "z"]
        }
        DataType::Binary | DataType::LargeBinary => matches!(name, "geometry" | "geom" | "wkb"),
        _ => false,
    }
}

/// Removes the columns at these indices, and returns them in the order of the indices.
pub(crate) fn take_columns(columns: &mut Vec<FrameColumn>, indices: &[usize]) -> Vec<FrameColumn> {
    let chosen = indices.iter().map(|&index| columns[index].clone()).collect();
    let mut all = 0..;
    columns.retain(|_| all.next().is_some_and(|index| !indices.contains(&index)));
    chosen
}

/// One column of vectors, or one column per axis, as vectors of floats. A null becomes NaN.
pub(crate) fn coordinates(columns: &[FrameColumn]) -> ReadResult<ArrayRef> {
    if let [vector] = columns {
        return vector_coordinates(vector)
            .map_err(|error| error.at(format!("the position {:?}", vector.name)));
    }
    for column in columns {
        let data_type = column.values.data_type();
        match &column.text_reason {
            Some(why) => bail!("{why}, so the column {:?} cannot be a coordinate", column.name),
            None if data_type.is_numeric() || data_type.is_null() || column.values.is_empty() => {}
            None => {
                bail!("the coordinate {:?} is {}, not a number", column.name, type_name(data_type))
            }
        }
    }
    let values = match columns.iter().all(|column| fits_float32(column.values.data_type())) {
        true => interleave::<Float32Type>(columns, f32::NAN)?,
        false => interleave::<Float64Type>(columns, f64::NAN)?,
    };
    group_into_vectors(values, columns.len() as u64)
}

fn fits_float32(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Float16 | DataType::Float32)
}

/// The coordinates of one point after another, from a column per axis.
fn interleave<T: ArrowPrimitiveType>(
    columns: &[FrameColumn],
    nan: T::Native,
) -> ReadResult<ArrayRef> {
    const BLOCK_ROWS: usize = 1 << 14;
    let dims = columns.len();
    let mut all = vec![T::Native::default(); columns[0].values.len() * dims];
    all.par_chunks_mut(BLOCK_ROWS * dims).enumerate().try_for_each(|(block, points)| {
        for (axis, column) in columns.iter().enumerate() {
            let values =
                cast(&column.values.slice(block * BLOCK_ROWS, points.len() / dims), &T::DATA_TYPE)?;
            for (point, value) in points.chunks_exact_mut(dims).zip(values.as_primitive::<T>()) {
                point[axis] = value.unwrap_or(nan);
            }
        }
        ReadResult::Ok(())
    })?;
    Ok(Arc::new(PrimitiveArray::<T>::new(all.into(), None)))
}

/// The coordinates in one column of lists, of structs or of points in well-known binary.
fn vector_coordinates(column: &FrameColumn) -> ReadResult<ArrayRef> {
    let values = &column.values;
    match values.data_type() {
        DataType::FixedSizeList(item, dims @ (2 | 3)) if item.data_type().is_numeric() => {
            let float =
                if fits_float32(item.data_type()) { DataType::Float32 } else { DataType::Float64 };
            let mut flat = values.as_fixed_size_list().values().clone();
            if values.null_count() + flat.null_count() > 0 {
                flat = Arc::new(Float64Array::from(to_f64s(values)?));
            }
            group_into_vectors(cast(&flat, &float)?, *dims as u64)
        }
        DataType::List(item) | DataType::LargeList(item) if item.data_type().is_numeric() => {
            let lists = cast(values, &DataType::LargeList(item.clone()))?;
            let lengths = lists.as_list::<i64>().offsets().lengths();
            let mut lengths =
                lengths.enumerate().filter(|&(row, n)| n > 0 && lists.is_valid(row)).peekable();
            let dims = lengths.peek().map_or(3, |&(_, length)| length);
            if let Some((row, length)) = lengths.find(|&(_, n)| n != dims || !matches!(n, 2 | 3)) {
                bail!("row {row} has {length} numbers; all rows need 2, or all 3");
            }
            let fixed = DataType::new_fixed_size_list(item.data_type().clone(), dims as i32, true);
            vector_coordinates(&FrameColumn::new("", cast(&lists, &fixed)?))
        }
        DataType::Struct(members) if matches!(members.len(), 2 | 3) => {
            let (members, arrays) = values.as_struct().flatten();
            let columns =
                members.iter().zip(arrays).map(|(m, values)| FrameColumn::of_field(m, values));
            coordinates(&columns.collect::<Vec<_>>())
        }
        DataType::Binary | DataType::LargeBinary => geoparquet::points(values),
        other => {
            let (leaf, count) = crate::model::component_type(other);
            bail!("a row holds {count} of {}, where 2 or 3 numbers are needed", type_name(leaf))
        }
    }
}
