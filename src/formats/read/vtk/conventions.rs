//! What VTK's formats share: the names of the position and the time, ghost points, and arrays of bits.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};

use crate::formats::io::error::{ReadError, ReadResult};
use crate::formats::io::input::InputFile;
use crate::formats::read::common::frame::PointFrame;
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

/// Leaves out the ghost points, which are copies of points that another piece owns.
pub(crate) fn without_ghosts(frame: PointFrame, input: &InputFile) -> ReadResult<PointFrame> {
    const DUPLICATE_POINT: u64 = 1;
    let marks = frame.columns.iter().find_map(|column| match &*column.name {
        _ if !column.values.data_type().is_numeric() => None,
        "vtkGhostType" => Some((column, DUPLICATE_POINT)),
        // Before VTK 6.3, a ghost point had a level above 0.
        "vtkGhostLevels" => Some((column, u64::MAX)),
        _ => None,
    });
    let Some((marks, ghost_bits)) = marks else { return Ok(frame) };
    frame.check()?;
    let is_own = to_f64s(&marks.values)?.into_iter().map(|mark| mark as u64 & ghost_bits == 0);
    let is_own = BooleanArray::new(is_own.collect(), None);
    if is_own.false_count() == 0 {
        return Ok(frame);
    }
    input.note(&format!("leaving out the ghost points that {} marks as duplicates", marks.name));
    frame.map(|values| Ok(arrow_select::filter::filter(values, &is_own)?))
}

/// The first `count` bits, from the highest of each byte.
pub(super) fn unpack_bits(bytes: &[u8], count: u64) -> ArrayRef {
    let all = bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte & 0x80 >> bit != 0));
    Arc::new(BooleanArray::new(all.take(count as usize).collect(), None))
}
