//! Binary PLY with one element, `vertex`.

use std::io::Write;

use arrow_schema::{DataType, Schema};

use super::common::{BatchSource, component_names, warn_left_out, write_bytes};
use super::fixed_width::{self, ColumnStats};
use crate::model::Result;

pub(super) fn write(
    schema: &Schema,
    rows: u64,
    batches: BatchSource,
    out: &mut dyn Write,
) -> Result<()> {
    let names = component_names(schema, |name| name.replace(|c: char| !c.is_ascii_graphic(), "_"))?;
    let mut header = format!("ply\nformat binary_little_endian 1.0\nelement vertex {rows}\n");
    let mut kept = Vec::new();
    let mut size = 0;
    for (index, stats) in ColumnStats::of(schema, rows, batches)?.iter().enumerate() {
        match property_type(stats) {
            Ok((data_type, word)) => {
                header.extend(names[index].iter().map(|name| format!("property {word} {name}\n")));
                size += stats.components * data_type.primitive_width().unwrap_or(1);
                kept.push((index, data_type));
            }
            Err(unsupported) => warn_left_out(schema.field(index).name(), "PLY", unsupported),
        }
    }
    write_bytes(out, header + "end_header\n")?;
    let (columns, types): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
    fixed_width::write_records(batches, &columns, size, out, |columns| {
        let columns = columns.iter().zip(&types);
        columns.map(|(values, data_type)| fixed_width::bytes(values, data_type)).collect()
    })
}

/// The type that a column is written in, and PLY's name for that type. PLY has no 64-bit integers,
/// so such a column takes the first type that holds all its values.
fn property_type(stats: &ColumnStats) -> Result<(DataType, &'static str), &'static str> {
    use DataType::*;
    Ok(match stats.plain_type(false)? {
        Utf8 => return Err("text"),
        Int8 => (Int8, "char"),
        UInt8 | Boolean => (UInt8, "uchar"),
        Int16 => (Int16, "short"),
        UInt16 => (UInt16, "ushort"),
        Int32 => (Int32, "int"),
        UInt32 => (UInt32, "uint"),
        Float32 => (Float32, "float"),
        Int64 if stats.fits(i32::MIN, i32::MAX) => (Int32, "int"),
        Int64 | UInt64 if stats.fits(0, u32::MAX) => (UInt32, "uint"),
        _ if stats.fits_double() => (Float64, "double"),
        _ => return Err("integers beyond 2^53"),
    })
}
