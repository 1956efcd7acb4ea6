//! What the writers share: their source of rows, their errors, and the naming of columns.

use std::collections::HashSet;
use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use crate::model::{Error, Result, column, component_type};

/// A function that returns the rows from the start, each time it is called.
pub(crate) type BatchSource<'a> =
    &'a dyn Fn() -> Result<Box<dyn Iterator<Item = Result<RecordBatch>>>>;

pub(super) fn write_error(error: impl std::fmt::Display) -> Error {
    Error::Failed(format!("cannot write the rows: {error}"))
}

pub(super) fn write_bytes(out: &mut dyn Write, bytes: impl AsRef<[u8]>) -> Result<()> {
    out.write_all(bytes.as_ref()).map_err(write_error)
}

pub(super) fn warn_left_out(name: &str, format: &str, unsupported: &str) {
    tracing::warn!("leaving out {name:?}: {format} cannot hold {unsupported}");
}

/// For a format without vectors, the names of each column's components: `x`, `y` and `z` for the
/// position, and `v_0`, `v_1`, ... for other vectors. `spell` fits a name to the format. No name
/// comes twice.
pub(super) fn component_names(schema: &Schema, spell: impl Fn(&str) -> String) -> Vec<Vec<String>> {
    let mut names: Vec<Vec<String>> = Vec::new();
    for field in schema.fields() {
        let name = spell(field.name());
        names.push(match component_type(field.data_type()).1 {
            1 => vec![name],
            dims @ (2 | 3) if name == column::POSITION => {
                ["x", "y", "z"][..dims].iter().map(|&axis| axis.into()).collect()
            }
            count => (0..count).map(|index| format!("{name}_{index}")).collect(),
        });
    }
    make_unique(names.iter_mut().flatten());
    names
}

/// Adds a numbered suffix to each name that is empty or already taken.
pub(super) fn make_unique<'a>(names: impl Iterator<Item = &'a mut String>) {
    let mut taken = HashSet::new();
    for name in names {
        let mut suffixed = (1..).map(|suffix| format!("{name}_{suffix}"));
        if taken.contains(name) || name.is_empty() {
            *name = suffixed.find(|other| !taken.contains(other)).unwrap_or_default();
        }
        taken.insert(name.clone());
    }
}
