//! A coordinate system belongs to a file's geometry, which need not be the position that is chosen.

use arrow_array::cast::AsArray;

use super::frame::{FrameColumn, PointFrame};
use super::geoparquet;
use super::position::coordinates;
use crate::formats::io::input::InputFile;
use crate::model::to_f64s;

/// How many rows are compared to see whether the position repeats the geometry.
const COMPARED_ROWS: usize = 64;

/// Leaves a frame with the coordinate system of the columns `chosen` for its position, which have
/// been taken out of the frame. Warns if the file has a system that does not hold for them.
pub(crate) fn settle_crs(frame: &mut PointFrame, chosen: &[FrameColumn], input: &InputFile) {
    let geometries = std::mem::take(&mut frame.geometries);
    if let [vector] = chosen {
        let declared = geometries.iter().find(|(name, _)| *name == vector.name);
        let declared = declared.map(|(_, crs)| crs.clone());
        if let Some(crs) = declared.or_else(|| geoparquet::column_crs(vector).map(Some)) {
            frame.metadata.crs = crs;
            return;
        }
    }
    let Some((primary, Some(_))) = geometries.first() else { return };
    let geometry = frame.columns.iter().find(|column| column.name == *primary);
    let is_x_and_y = matches!(chosen, [x, y, ..] if x.name.eq_ignore_ascii_case("x") && y.name.eq_ignore_ascii_case("y"));
    if !geometry.and_then(|geometry| has_same_points(geometry, chosen)).unwrap_or(is_x_and_y) {
        frame.metadata.crs = None;
        input.warn(&format!(
            "the coordinate system is not kept: it is that of {primary:?}, and the position is another"
        ));
    }
}

/// Whether the first points have the same x and y in both; `None` if that cannot be told.
fn has_same_points(geometry: &FrameColumn, chosen: &[FrameColumn]) -> Option<bool> {
    let first_points = |columns: &[FrameColumn]| {
        let head = |column: &FrameColumn| {
            let values = column.values.slice(0, column.values.len().min(COMPARED_ROWS));
            FrameColumn { values, ..column.clone() }
        };
        let points = coordinates(&columns.iter().map(head).collect::<Vec<_>>()).ok()?;
        let dims = points.as_fixed_size_list().value_length() as usize;
        let numbers = to_f64s(&points).ok()?;
        Some(numbers.chunks(dims).flat_map(|point| [point[0], point[1]]).collect::<Vec<_>>())
    };
    let (own, other) = (first_points(std::slice::from_ref(geometry))?, first_points(chosen)?);
    // The position may have been rounded to float32, and either may have missing points.
    Some(!own.iter().zip(other).any(|(own, other)| (own - other).abs() > 1e-6 * own.abs()))
}
