//! Chooses a frame's position: the columns that `--position` names, else the format's own position,
//! else a guess.

use arrow_array::cast::AsArray;
use arrow_array::{Array, UInt64Array};

use super::position_axes::describe_axes;
use crate::formats::io::error::{ReadError, ReadResult, bail, comma_list};
use crate::formats::io::input::InputFile;
use crate::formats::read::common::crs::settle_crs;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::position::{coordinates, is_vector, take_columns};
use crate::formats::read::common::position_names::{ColumnOutline, guess_position};
use crate::model::{column, find_name};

/// Leaves the frame with a position of 2 or 3 floats without nulls, and without the columns that
/// the position was made of. Returns the names of those columns.
pub(super) fn choose_position(
    frame: &mut PointFrame,
    input: &InputFile,
) -> ReadResult<Vec<String>> {
    let chosen = match (&input.settings().position, frame.position.take()) {
        (None, Some(own_position)) => vec![own_position],
        (None, None) => {
            let indices = guessed_columns(frame)?;
            let chosen = take_columns(&mut frame.columns, &indices);
            let names: Vec<_> = chosen.iter().map(|column| column.name.as_str()).collect();
            if names != [column::POSITION] {
                let names = names.join(",");
                input.note(&format!("taking {names} as the position; --position sets another"));
            }
            chosen
        }
        (Some(names), own_position) => {
            // `--position x,z` may pick single axes out of the format's own position.
            let keep_as_vector =
                names.0.len() == 1 || names.0.iter().all(|n| by_name(frame, n).is_some());
            let own_position = match own_position {
                Some(own_position) if !keep_as_vector => {
                    let listed = frame.metadata.position_unit.take_if(|unit| unit.contains(", "));
                    let unit = own_position.unit().or(listed);
                    split_into_axes(&own_position.with_unit(unit))?
                }
                own_position => Vec::from_iter(own_position),
            };
            frame.columns.splice(0..0, own_position);
            let indices = named_columns(frame, &names.0)?;
            // The format's own position comes first, and the axes that it states are only its own.
            frame.metadata.axes.take_if(|_| indices[0] != 0);
            take_columns(&mut frame.columns, &indices)
        }
    };
    settle_crs(frame, &chosen, input);
    let names = chosen.iter().map(|column| column.name.clone()).collect();
    describe_axes(&mut frame.metadata, &chosen, input.settings().metric);
    frame.position = Some(FrameColumn::new(column::POSITION, coordinates(&chosen)?));
    Ok(names)
}

fn guessed_columns(frame: &PointFrame) -> ReadResult<Vec<usize>> {
    let columns = &frame.columns;
    let outlines = columns.iter().map(|column| ColumnOutline {
        name: &column.name,
        is_vector: is_vector(&column.name, column.values.data_type()),
    });
    if let Some(found) = guess_position(&outlines.collect::<Vec<_>>())? {
        return Ok(found);
    }
    // Among more than three columns, whole numbers at the front are as likely an id or a step.
    let is_float = |column: &FrameColumn| column.values.data_type().is_floating();
    let starts_with_coordinates =
        matches!(columns.len(), 2 | 3) || columns.iter().take(3).all(is_float);
    if frame.unnamed && columns.len() >= 2 && starts_with_coordinates {
        return Ok((0..columns.len().min(3)).collect());
    }
    bail!(UnclearPosition:
            "cannot tell which columns are the position; name them with --position A,B[,C]. \
         The columns are: {}",
        column_names(frame)
    )
}

fn column_names(frame: &PointFrame) -> String {
    comma_list(frame.columns.iter().map(|column| &column.name))
}

fn by_name(frame: &PointFrame, name: &str) -> Option<usize> {
    find_name(frame.columns.iter().map(|column| column.name.as_str()), name)
}

/// The indices of the columns that `--position` gives by name or by number.
fn named_columns(frame: &PointFrame, names: &[String]) -> ReadResult<Vec<usize>> {
    let mut indices = Vec::new();
    for name in names {
        let number = name.trim().parse().ok().filter(|&index| index < frame.columns.len());
        let Some(index) = by_name(frame, name).or(number) else {
            return Err(ReadError::BadSetting(format!(
                "there is no column {name:?} for --position; the columns are: {}",
                column_names(frame)
            )));
        };
        if indices.contains(&index) {
            return Err(ReadError::BadSetting(format!("--position names {name:?} twice")));
        }
        indices.push(index);
    }
    Ok(indices)
}

/// A column of vectors as the columns x, y and z.
fn split_into_axes(vector: &FrameColumn) -> ReadResult<Vec<FrameColumn>> {
    let all = coordinates(std::slice::from_ref(vector))?;
    let all = all.as_fixed_size_list();
    let dims = all.value_length() as u64;
    let axis = |(axis, name): (u64, &str)| {
        let rows =
            UInt64Array::from_iter_values((0..all.len() as u64).map(|row| row * dims + axis));
        let values = arrow_select::take::take(all.values(), &rows, None)?;
        let unit = vector.unit();
        let own_unit = unit.as_ref().and_then(|unit| unit.split(", ").nth(axis as usize));
        Ok(FrameColumn::new(name, values).with_unit(own_unit.map(String::from).or(unit)))
    };
    (0..dims).zip(["x", "y", "z"]).map(axis).collect()
}
