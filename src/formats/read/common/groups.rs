//! Which of a file's groups `--group` asks for, and the field that tells groups apart.

use std::sync::Arc;

use arrow_array::{DictionaryArray, UInt32Array};

use super::element::string_array;
use super::frame::{FrameColumn, PointFrame};
use crate::formats::io::error::ReadResult;
use crate::model::{Settings, find_name};

/// The field that tells apart the points of several groups.
pub(crate) const GROUP_FIELD: &str = "group";

/// The groups of one file that are read.
#[derive(Clone, Default)]
pub(crate) struct GroupChoice {
    /// In the order of the file.
    pub chosen: Vec<String>,
    /// The names in `--group` that the file lacks.
    pub missing: Vec<String>,
    /// Whether the points get the field `group`.
    pub is_labelled: bool,
}

/// The particle types that mean the same in Gadget, AREPO, GIZMO and SWIFT.
const PARTICLE_TYPES: [(u8, &str); 4] =
    [(0, "gas"), (1, "dark matter"), (4, "stars"), (5, "black holes")];

impl GroupChoice {
    /// The groups that the settings name, or else all. `alias` gives the group that another name
    /// stands for.
    pub fn of(
        groups: &[String],
        settings: &Settings,
        alias: impl Fn(&str) -> Option<String>,
    ) -> Self {
        let Some(wanted) = &settings.group else {
            return Self {
                chosen: groups.into(),
                missing: Vec::new(),
                is_labelled: groups.len() > 1,
            };
        };
        let index_of = |name: &str| find_name(groups.iter().map(String::as_str), name);
        let find =
            |name: &str| index_of(name.trim_matches('/')).or_else(|| index_of(&alias(name)?));
        let names = if find(wanted).is_some() { vec![&**wanted] } else { split_names(wanted) };
        let mut indices: Vec<usize> = names.iter().filter_map(|name| find(name)).collect();
        indices.sort_unstable();
        indices.dedup();
        let missing = names.iter().filter(|name| find(name).is_none());
        Self {
            chosen: indices.into_iter().map(|index| groups[index].clone()).collect(),
            missing: missing.map(|name| name.to_string()).collect(),
            is_labelled: names.len() > 1,
        }
    }

    /// Adds the field `group` to the points of one group, if they are to have it.
    pub fn label(&self, frame: &mut PointFrame, group: &str) -> ReadResult<()> {
        if self.is_labelled {
            let keys = UInt32Array::from_value(0, frame.len());
            let labels = DictionaryArray::try_new(keys, string_array([group].iter())?)?;
            let mut column = FrameColumn::new(GROUP_FIELD, Arc::new(labels));
            if group.starts_with("PartType") {
                let labels =
                    PARTICLE_TYPES.map(|(number, name)| (format!("PartType{number}"), name));
                column = column.with_labels(labels);
            }
            frame.columns.push(column);
        }
        Ok(())
    }
}

/// The names between the commas of `--group`; at least one.
pub(crate) fn split_names(list: &str) -> Vec<&str> {
    let names: Vec<_> = list.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
    if names.is_empty() { vec![list] } else { names }
}
