//! A NumPy array of records, with a field per column.

use std::io::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Schema};

use super::common::{BatchSource, check_answer_size, make_unique, warn_left_out, write_bytes};
use super::fixed_width::{self, ColumnStats};
use crate::formats::read::NPY_MAGIC;
use crate::model::{Result, type_name};

/// A column that is written.
struct NpyField {
    index: usize,
    plain: DataType,
    /// The width of a column of text.
    characters: usize,
}

pub(super) fn write(
    schema: &Schema,
    rows: u64,
    batches: BatchSource,
    out: &mut dyn Write,
) -> Result<()> {
    let mut names: Vec<String> = schema.fields().iter().map(|field| field.name().clone()).collect();
    make_unique(names.iter_mut());
    let mut kept = Vec::new();
    let mut fields = String::new();
    let mut size = 0;
    let mut data_bytes = 0;
    for (index, stats) in ColumnStats::of(schema, rows, batches)?.into_iter().enumerate() {
        let plain = match stats.plain_type(true) {
            Ok(plain) => plain,
            Err(unsupported) => {
                warn_left_out(&names[index], "NumPy", unsupported);
                continue;
            }
        };
        let characters = stats.max_text_chars.max(1);
        let shape =
            if stats.components > 1 { format!(", ({},)", stats.components) } else { String::new() };
        fields += &format!(
            "('{}', '{}'{shape}), ",
            escaped(&names[index]),
            dtype_code(&plain, characters)
        );
        let unpadded_width = plain.primitive_width().unwrap_or(1);
        let width = if plain == DataType::Utf8 { 4 * characters } else { unpadded_width };
        size += stats.components * width;
        data_bytes += rows * (stats.components * unpadded_width) as u64 + stats.text_bytes;
        kept.push(NpyField { index, plain, characters });
    }
    if let Some(widest) = kept.iter().max_by_key(|field| field.characters) {
        check_answer_size(rows.saturating_mul(size as u64), data_bytes, || {
            format!(
                "NumPy pads every text of {:?} to the longest, which has {} characters; leave \
                 that field out, or use another format",
                names[widest.index], widest.characters
            )
        })?;
    }
    write_bytes(
        out,
        header(&format!("{{'descr': [{fields}], 'fortran_order': False, 'shape': ({rows},), }}")),
    )?;
    let columns: Vec<_> = kept.iter().map(|field| field.index).collect();
    fixed_width::write_records(batches, &columns, size, out, |columns| {
        let encode = |(values, field): (&ArrayRef, &NpyField)| match &field.plain {
            DataType::Utf8 => utf32(values, field.characters),
            plain => fixed_width::bytes(values, plain),
        };
        columns.iter().zip(&kept).map(encode).collect()
    })
}

fn dtype_code(plain: &DataType, characters: usize) -> String {
    let width = plain.primitive_width().unwrap_or(1);
    match plain {
        DataType::Boolean => "|b1".into(),
        DataType::Utf8 => format!("<U{characters}"),
        DataType::Timestamp(..) => type_name(plain).replace("timestamp", "<M8"),
        DataType::Duration(_) => type_name(plain).replace("duration", "<m8"),
        _ if plain.is_floating() => format!("<f{width}"),
        _ if plain.is_signed_integer() => format!("<i{width}"),
        _ => format!("<u{width}"),
    }
}

/// Escapes a name for the inside of a Python string, in ASCII.
fn escaped(name: &str) -> String {
    let spell = |c: char| match c {
        ' '..='~' if c != '\'' && c != '\\' => c.to_string(),
        _ => format!("\\U{:08x}", u32::from(c)),
    };
    name.chars().map(spell).collect()
}

fn header(dictionary: &str) -> Vec<u8> {
    // Version 2 differs from 1 only in having four bytes for the length.
    let (version, length_bytes) = if dictionary.len() < 65_000 { (1, 2) } else { (2, 4) };
    let start = NPY_MAGIC.len() + 2 + length_bytes;
    let end = (start + dictionary.len() + 1).next_multiple_of(64);
    let length = ((end - start) as u32).to_le_bytes();
    let mut header =
        [NPY_MAGIC, &[version, 0], &length[..length_bytes], dictionary.as_bytes()].concat();
    header.resize(end - 1, b' ');
    header.push(b'\n');
    header
}

fn utf32(values: &ArrayRef, characters: usize) -> Result<Vec<u8>> {
    let texts = arrow_cast::cast(&fixed_width::flat_components(values)?, &DataType::LargeUtf8)?;
    let mut bytes = Vec::new();
    for text in texts.as_string::<i64>() {
        let padded = text.unwrap_or("").chars().chain(std::iter::repeat('\0')).take(characters);
        bytes.extend(padded.flat_map(|c| u32::from(c).to_le_bytes()));
    }
    Ok(bytes)
}
