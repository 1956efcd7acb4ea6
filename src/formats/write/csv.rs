//! CSV with a header. Floats have the shortest digits that give them back.

use std::borrow::Cow;
use std::io::Write;

use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::Schema;

use super::common::{BatchSource, all_columns, component_names, write_error};
use super::fixed_width::flat_components;
use crate::model::Result;

pub(super) fn write(schema: &Schema, batches: BatchSource, out: &mut dyn Write) -> Result<()> {
    let names = component_names(schema, str::to_owned)?;
    let mut writer = csv::Writer::from_writer(out);
    writer
        .write_record(names.iter().flatten().map(|name| defuse_formula(name).into_owned()))
        .map_err(write_error)?;
    let options = FormatOptions::new();
    let mut cell = String::new();
    for batch in batches(&all_columns(schema))? {
        let batch = batch?;
        let columns = batch.columns().iter().map(flat_components).collect::<Result<Vec<_>>>()?;
        let formatters = columns.iter().map(|values| ArrayFormatter::try_new(values, &options));
        let formatters = formatters.collect::<Result<Vec<_>, _>>()?;
        for row in 0..batch.num_rows() {
            for ((formatter, values), names) in formatters.iter().zip(&columns).zip(&names) {
                let is_number = values.data_type().is_numeric();
                for index in row * names.len()..(row + 1) * names.len() {
                    cell.clear();
                    formatter.value(index).write(&mut cell)?;
                    let safe = if is_number { Cow::from(&cell) } else { defuse_formula(&cell) };
                    writer.write_field(safe.as_bytes()).map_err(write_error)?;
                }
            }
            writer.write_record(None::<&[u8]>).map_err(write_error)?;
        }
    }
    writer.flush().map_err(write_error)
}

/// Puts an apostrophe before text that a spreadsheet would take for a formula.
fn defuse_formula(text: &str) -> Cow<'_, str> {
    let is_formula = text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{text}").into() } else { text.into() }
}
