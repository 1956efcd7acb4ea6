//! What the writers share: their source of rows, their errors, and the naming of columns.

use std::collections::HashSet;
use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use crate::model::{Error, Result, column, component_type};

/// A function that returns the rows from the start, each time it is called. It is given the indices
/// of the columns that are wanted, of which there is at least one, and returns only those.
pub(crate) type BatchSource<'a> =
    &'a dyn Fn(&[usize]) -> Result<Box<dyn Iterator<Item = Result<RecordBatch>>>>;

/// An answer of up to this many bytes is never refused for its size.
const FREE_ANSWER_BYTES: u64 = 256 << 20;
/// Beyond that, an answer may be this many times as large as its data.
const MAX_ANSWER_EXPANSION: u64 = 100;

/// Refuses an answer that padding or repetition would make out of all proportion to its data.
/// `cause` says why, and what to do.
pub(crate) fn check_answer_size(
    answer_bytes: u64,
    data_bytes: u64,
    cause: impl FnOnce() -> String,
) -> Result<()> {
    let allowed = data_bytes.saturating_mul(MAX_ANSWER_EXPANSION).saturating_add(FREE_ANSWER_BYTES);
    if answer_bytes <= allowed {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{data_bytes} bytes of data would become {answer_bytes}, over {MAX_ANSWER_EXPANSION} times \
         as many: {}",
        cause()
    )))
}

pub(super) fn all_columns(schema: &Schema) -> Vec<usize> {
    (0..schema.fields().len()).collect()
}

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
pub(super) fn component_names(
    schema: &Schema,
    spell: impl Fn(&str) -> String,
) -> Result<Vec<Vec<String>>> {
    let sizes = schema.fields().iter().map(|f| (f.name().len(), component_type(f.data_type()).1));
    let repeated = sizes.clone().map(|(name, count)| name.saturating_mul(count));
    let given: usize = sizes.map(|(name, count)| name + count).sum();
    check_answer_size(repeated.fold(0, usize::saturating_add) as u64, given as u64, || {
        "the header repeats a vector's long name for each component; use another format".into()
    })?;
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
    Ok(names)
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
