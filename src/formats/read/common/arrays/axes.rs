//! The position's shape says how many steps and points there are, and so what the axes of the other
//! arrays mean.

use super::stored::StoredArray;
use crate::formats::io::error::{ReadError, ReadResult, bail, comma_list};
use crate::formats::io::input::InputFile;
use crate::formats::read::common::position_names::{ColumnOutline, guess_position};
use crate::model::find_name;

/// The numbers of steps and points that the position's shape gives.
#[derive(Clone, Copy)]
pub(super) struct ArrayAxes {
    /// `None` if no axis counts steps.
    pub steps: Option<u64>,
    pub points: u64,
    /// Whether the position is stored as `[component, point]`.
    transposed: bool,
}

/// What the axes of an array count.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AxisRole {
    /// `[step, point, ...]`
    PerStep,
    /// `[point, ...]`
    PerPoint,
    /// `[component, point]`
    Transposed,
}

impl ArrayAxes {
    pub fn of(
        arrays: &[Box<dyn StoredArray>],
        own_position: Option<&str>,
        input: &InputFile,
    ) -> ReadResult<Self> {
        let (position, is_vector) = position_array(arrays, own_position, input)?;
        let name = position.name();
        let shape = position.shape();
        let (steps, points, transposed) = match (shape, is_vector) {
            (&[points], _) | (&[points, 2 | 3], true) | (&[points, 1], false) => {
                (None, points, false)
            }
            (&[2 | 3, points], true) => (None, points, true),
            (&[steps, points], false) | (&[steps, points, 2 | 3], true) => {
                (Some(steps), points, false)
            }
            _ => bail!("{name:?} has the shape {shape:?}; a position needs [points, 2 or 3]"),
        };
        if steps.is_some() {
            input.note(&format!(
                "taking the first axis of {name:?} as steps, and the second as points"
            ));
        }
        if steps.is_some_and(|steps| steps > 1 && points == 0) {
            bail!("{name:?} has the shape {shape:?}, so it holds no points");
        }
        Ok(Self { steps, points, transposed })
    }

    /// What the axes of an array of this shape count; `None` if the array has no value per point.
    pub fn role(self, shape: &[u64]) -> Option<AxisRole> {
        let Self { steps, points, transposed } = self;
        match *shape {
            [_, _, ..] if shape[1..].contains(&0) && points > 0 => None,
            [first, second, ..] if (Some(first), second) == (steps, points) => {
                Some(AxisRole::PerStep)
            }
            [1..=1000, second] if transposed && second == points => Some(AxisRole::Transposed),
            [first, ..] if first == points => Some(AxisRole::PerPoint),
            _ => None,
        }
    }
}

/// The columns that an array would give.
pub(crate) fn column_outlines(array: &dyn StoredArray) -> Vec<ColumnOutline<'_>> {
    let is_vector = matches!(array.shape(), [_, 2 | 3] | [_, _, 2 | 3] | [2 | 3, _]);
    let members = array.members().iter();
    match array.members() {
        [] => vec![ColumnOutline { name: array.name(), is_vector }],
        _ => members
            .map(|m| ColumnOutline { name: &m.name, is_vector: matches!(m.components, 2 | 3) })
            .collect(),
    }
}

/// The array that holds the position or its first coordinate, and whether that array holds all
/// coordinates.
fn position_array<'a>(
    arrays: &'a [Box<dyn StoredArray>],
    own_position: Option<&str>,
    input: &InputFile,
) -> ReadResult<(&'a dyn StoredArray, bool)> {
    let mut columns = Vec::new();
    // The array that each column comes from.
    let mut owners = Vec::new();
    for array in arrays {
        columns.extend(column_outlines(&**array));
        owners.resize(columns.len(), &**array);
    }
    let find = |name: &str| find_name(columns.iter().map(|column| column.name), name);
    let known =
        || comma_list(arrays.iter().map(|array| format!("{} {:?}", array.name(), array.shape())));
    let own_position = own_position.and_then(find).map(|index| (index, true));
    let (index, whole) = match &input.settings().position {
        Some(names) => {
            let name = &names.0[0];
            let number =
                name.parse().ok().filter(|&index| index < columns.len() && own_position.is_none());
            let given = find(name).or(number).map(|index| (index, names.0.len() == 1));
            given.or(own_position).ok_or_else(|| {
                let known = known();
                ReadError::BadSetting(format!(
                    "there is no array {name:?} for --position; there are: {known}"
                ))
            })?
        }
        None if own_position.is_some() => own_position.unwrap_or_default(),
        None => {
            // Coordinates over steps, as x[step, point], may look like vectors by their shape.
            let scalars: Vec<_> =
                columns.iter().map(|c| ColumnOutline { is_vector: false, ..*c }).collect();
            let found = match guess_position(&scalars) {
                Ok(Some(found)) => Some(found),
                _ => guess_position(&columns)?,
            };
            let Some(found) = found else {
                let advice = format!("name it with --position. There are: {}", known());
                bail!(UnclearPosition: "cannot tell which array is the position; {advice}");
            };
            (found[0], found.len() == 1)
        }
    };
    Ok((owners[index], whole && owners[index].members().is_empty()))
}
