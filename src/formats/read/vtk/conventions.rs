//! What VTK's formats share: the names of the position and the time, and arrays of bits.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};

use crate::formats::io::error::ReadError;
use crate::model::to_f64s;

/// What VTK and ParaView call the position.
pub(crate) const POINTS: &str = "Points";

/// The error for a type of dataset, such as an image, whose points are only implied.
pub(crate) fn no_points_error(kind: &str) -> ReadError {
    format!("a dataset of the type {kind} lists no points; convert it to an unstructured grid")
        .into()
}

/// The time that an array of the dataset as a whole states, if the array is the time.
pub(super) fn dataset_time(name: &str, values: &ArrayRef) -> Option<f64> {
    let is_time = is_time_name(name) && values.len() == 1 && values.data_type().is_numeric();
    if is_time { to_f64s(values).ok()?.pop() } else { None }
}

pub(super) fn is_time_name(name: &str) -> bool {
    name.eq_ignore_ascii_case("TimeValue") || name.eq_ignore_ascii_case("time")
}

/// The first `count` bits, from the highest of each byte.
pub(super) fn unpack_bits(bytes: &[u8], count: u64) -> ArrayRef {
    let all = bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte & 0x80 >> bit != 0));
    Arc::new(BooleanArray::new(all.take(count as usize).collect(), None))
}
