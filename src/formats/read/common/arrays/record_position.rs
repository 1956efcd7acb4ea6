//! Lets `--position` name an array of records, or a record within one, whose members are the axes.

use std::ops::Range;

use super::stored::StoredArray;
use crate::formats::io::error::{ReadError, ReadResult, comma_list};
use crate::formats::io::limits::DecodeBudget;
use crate::formats::read::common::element::RecordMember;
use crate::formats::read::common::frame::FrameColumn;
use crate::formats::read::common::position::{coordinates, take_columns};
use crate::formats::read::common::position_names::{ColumnOutline, guess_position};
use crate::model::{Settings, find_name};

/// The members of an array that `name` stands for, each with its index and its name within the
/// record. That is all members if `name` is the array's own.
pub(crate) fn members_under<'a>(array: &'a dyn StoredArray, name: &str) -> Vec<(usize, &'a str)> {
    let is_whole = array.name().eq_ignore_ascii_case(name);
    let inner_name = |member: &'a RecordMember| match member.name.rsplit_once('.') {
        _ if is_whole => Some(&*member.name),
        Some((outer, inner)) => outer.eq_ignore_ascii_case(name).then_some(inner),
        None => None,
    };
    let members = array.members().iter().enumerate();
    members.filter_map(|(index, member)| Some((index, inner_name(member)?))).collect()
}

/// The same arrays, with the axes of the record that `--position` names as one member of that name.
pub(super) fn with_record_position(
    arrays: Vec<Box<dyn StoredArray>>,
    settings: &Settings,
) -> ReadResult<Vec<Box<dyn StoredArray>>> {
    let Some([name]) = settings.position.as_ref().map(|names| &names.0[..]) else {
        return Ok(arrays);
    };
    let columns: Vec<_> =
        arrays.iter().flat_map(|array| super::column_outlines(&**array)).collect();
    let is_column = find_name(columns.iter().map(|column| column.name), name).is_some();
    let owner = arrays.iter().position(|array| !members_under(&**array, name).is_empty());
    let Some(owner) = owner.filter(|_| !is_column) else { return Ok(arrays) };
    let axes = find_axes(&*arrays[owner], name)?;
    let taken: Vec<String> =
        arrays[owner].members().iter().map(|member| member.name.clone()).collect();
    let adapt = |(index, array): (usize, Box<dyn StoredArray>)| -> Box<dyn StoredArray> {
        let mut members = array.members().to_vec();
        if index == owner {
            let components = axes.iter().map(|&axis| members[axis].components).sum();
            let position =
                RecordMember { name: name.clone(), components, ..members[axes[0]].clone() };
            let mut indices = 0..;
            members.retain(|_| indices.next().is_some_and(|index| !axes.contains(&index)));
            members.insert(0, position);
            return Box::new(RegroupedRecords { array, members, axes: axes.clone() });
        }
        if !members.iter().any(|member| taken.contains(&member.name)) {
            return array;
        }
        // The `x` of the velocities must not pass for a coordinate.
        for member in &mut members {
            member.name = format!("{}.{}", array.name(), member.name);
        }
        Box::new(RegroupedRecords { array, members, axes: Vec::new() })
    };
    Ok(arrays.into_iter().enumerate().map(adapt).collect())
}

/// The indices of the members that are the position's axes.
fn find_axes(array: &dyn StoredArray, name: &str) -> ReadResult<Vec<usize>> {
    let members = members_under(array, name);
    let is_vector = |index: usize| matches!(array.members()[index].components, 2 | 3);
    let outlines: Vec<_> = members
        .iter()
        .map(|&(index, name)| ColumnOutline { name, is_vector: is_vector(index) })
        .collect();
    match guess_position(&outlines)? {
        Some(found) => Ok(found.into_iter().map(|index| members[index].0).collect()),
        None if matches!(members.len(), 2 | 3) => {
            Ok(members.iter().map(|member| member.0).collect())
        }
        None => Err(ReadError::BadSetting(format!(
            "cannot tell which members of {name:?} are the position; give them as --position A,B[,C]. They are: {}",
            comma_list(members.iter().map(|&(index, _)| &array.members()[index].name))
        ))),
    }
}

/// An array of records whose members have other names, and whose axes are one member.
struct RegroupedRecords {
    array: Box<dyn StoredArray>,
    members: Vec<RecordMember>,
    /// The members of `array` that make the first of `members`, if any do.
    axes: Vec<usize>,
}

impl RegroupedRecords {
    fn regroup(&self, mut columns: Vec<FrameColumn>) -> ReadResult<Vec<FrameColumn>> {
        if !self.axes.is_empty() {
            let axes = take_columns(&mut columns, &self.axes);
            columns.insert(0, FrameColumn::new("", coordinates(&axes)?).with_unit(axes[0].unit()));
        }
        for (column, member) in columns.iter_mut().zip(&self.members) {
            column.name.clone_from(&member.name);
        }
        Ok(columns)
    }
}

impl StoredArray for RegroupedRecords {
    fn name(&self) -> &str {
        self.array.name()
    }

    fn shape(&self) -> &[u64] {
        self.array.shape()
    }

    fn members(&self) -> &[RecordMember] {
        &self.members
    }

    fn read(&mut self, index: Option<u64>, budget: &DecodeBudget) -> ReadResult<Vec<FrameColumn>> {
        let columns = self.array.read(index, budget)?;
        self.regroup(columns)
    }

    fn lies_in_other_files(&self) -> bool {
        self.array.lies_in_other_files()
    }

    fn element_size_if_divisible(&self) -> Option<usize> {
        self.array.element_size_if_divisible()
    }

    fn read_rows(
        &mut self,
        rows: Range<u64>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        let columns = self.array.read_rows(rows, budget)?;
        self.regroup(columns)
    }
}
