//! How many points a LAS file holds. The header's count is written last, and is often wrong.

use super::header::{LasHeader, integer};
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;

/// Says that the header's count is wrong, if it is.
pub(super) fn count_mismatch(header: &LasHeader, held: u64) -> Option<String> {
    (held != header.points)
        .then(|| format!("the header counts {} points, but the file holds {held}", header.points))
}

/// The number of records in a file that is not compressed.
pub(super) fn count_records(header: &LasHeader, input: &InputFile) -> ReadResult<u64> {
    let size = header.record_size as u64;
    let length = header.data_end - header.data_start;
    let (room, has_partial_record) = (length / size, !length.is_multiple_of(size));
    let read = |records: std::ops::Range<u64>| {
        let start = header.data_start + records.start * size;
        input.bytes.read_at(start, (records.end - records.start) * size)
    };
    if room < header.points {
        // A damaged size of the records also leaves a part of one, but gives senseless points.
        if room == 0 || has_partial_record && !is_within_footprint(&read(room - 1..room)?, header) {
            input
                .bytes
                .slice(0, header.data_end)?
                .slice(header.data_start, header.points.saturating_mul(size))?;
        }
        return Ok(room);
    }
    // Zeros after the counted records are padding, or space that was set aside.
    let mut held = room;
    while held > header.points {
        let first = held.saturating_sub((1 << 16) / size + 1).max(header.points);
        if let Some(last) = read(first..held)?.iter().rposition(|&byte| byte != 0) {
            held = first + last as u64 / size + 1;
            break;
        }
        held = first;
    }
    let is_other_data = held > header.points
        && header.points > 0
        && has_partial_record
        && !is_within_footprint(&read(held - 1..held)?, header);
    if is_other_data {
        input
            .warn_of_trailing_data(&format!("the {} points that the header counts", header.points));
        return Ok(header.points);
    }
    if room == 0 && has_partial_record {
        input.bytes.slice(header.data_start, size)?;
    }
    Ok(held)
}

fn is_within_footprint(record: &[u8], header: &LasHeader) -> bool {
    let [low, high] = header.footprint;
    (0..2).all(|axis| {
        let (stored, scale) = (integer(record, 4 * axis, 4) as i32, header.scale[axis]);
        let value = f64::from(stored) * scale + header.offset[axis];
        (low[axis] - scale.abs()..=high[axis] + scale.abs()).contains(&value)
    })
}
