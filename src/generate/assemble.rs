//! Builds `Points` from plain vectors.

use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeListArray, Float32Array};
use arrow_schema::{DataType, Field};

use crate::model::Points;

pub(super) fn assemble<const D: usize>(
    positions: Vec<[f32; D]>,
    fields: Vec<(&str, ArrayRef)>,
) -> Points {
    let points = Points::from_coordinates(scalars(positions.into_flattened()), D);
    let add = |points: Points, (name, values)| points.with_field(name, values);
    fields.into_iter().try_fold(points, add).expect("every field has a value per point")
}

pub(super) fn scalars(values: Vec<f32>) -> ArrayRef {
    Arc::new(Float32Array::from(values))
}

pub(super) fn vectors<const D: usize>(values: Vec<[f32; D]>) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(DataType::Float32, true));
    Arc::new(FixedSizeListArray::new(item, D as i32, scalars(values.into_flattened()), None))
}
