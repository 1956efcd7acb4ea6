//! VTK's XML poly data: one piece with a vertex per point, and raw appended arrays.

use std::io::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Schema};

use super::common::{BatchSource, make_unique, warn_left_out, write_bytes};
use super::fixed_width::{self, ColumnStats};
use crate::model::{Error, Result, column};

/// The file has array after array, but the rows come in batches of all columns. One pass over the
/// rows writes one array, and buffers as many of the next arrays as fit in this many bytes. It reads
/// only their columns.
const MAX_BUFFERED_BYTES: u64 = 32 << 20;

/// An array of the appended data.
struct VtpArray {
    column: usize,
    name: String,
    data_type: DataType,
    components: usize,
    /// Whether this is a 2D position, which gets `z = 0`.
    is_2d_position: bool,
    bytes: u64,
}

pub(super) fn write(
    schema: &Schema,
    rows: u64,
    batches: BatchSource,
    out: &mut dyn Write,
) -> Result<()> {
    let arrays = plan_arrays(schema, rows, batches)?;
    let index_type = if rows <= i32::MAX as u64 { DataType::Int32 } else { DataType::Int64 };
    let index_width = index_type.primitive_width().unwrap_or(8);
    let verts = ["connectivity", "offsets"].map(|name| VtpArray {
        column: 0,
        name: name.into(),
        data_type: index_type.clone(),
        components: 1,
        is_2d_position: false,
        bytes: rows * index_width as u64,
    });
    write_bytes(out, xml_header(&arrays, &verts, rows))?;
    let mut rest = &arrays[..];
    while !rest.is_empty() {
        let mut buffered = 0;
        let fitting = rest[1..].iter().take_while(|array| {
            buffered += array.bytes;
            buffered <= MAX_BUFFERED_BYTES
        });
        let (now, later) = rest.split_at(1 + fitting.count());
        write_pass(now, batches, out)?;
        rest = later;
    }
    for (first, array) in (0..).zip(&verts) {
        write_bytes(out, array.bytes.to_le_bytes())?;
        (first..first + rows)
            .try_for_each(|index| write_bytes(out, &index.to_le_bytes()[..index_width]))?;
    }
    write_bytes(out, "\n  </AppendedData>\n</VTKFile>\n")
}

/// The arrays, with the position first.
fn plan_arrays(schema: &Schema, rows: u64, batches: BatchSource) -> Result<Vec<VtpArray>> {
    let mut arrays = Vec::new();
    for (column, stats) in ColumnStats::of(schema, rows, batches)?.into_iter().enumerate() {
        let name = schema.field(column).name();
        let data_type = match stats.plain_type(false) {
            Ok(DataType::Boolean) => DataType::UInt8,
            Ok(data_type) => data_type,
            Err(unsupported) => {
                warn_left_out(name, "VTK", unsupported);
                continue;
            }
        };
        let is_position = name == column::POSITION;
        let is_2d_position = is_position && stats.components == 2;
        let components = stats.components + usize::from(is_2d_position);
        // Each text ends in a zero byte.
        let width = data_type.primitive_width().unwrap_or(1);
        let bytes = rows * (components * width) as u64 + stats.text_bytes;
        let name =
            name.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "_");
        let array = VtpArray { column, name, data_type, components, is_2d_position, bytes };
        arrays.insert(if is_position { 0 } else { arrays.len() }, array);
    }
    if arrays.first().is_none_or(|first| first.name != column::POSITION) {
        return Err(Error::Invalid("a VTK file needs the position".into()));
    }
    make_unique(arrays.iter_mut().map(|array| &mut array.name));
    Ok(arrays)
}

fn xml_header(arrays: &[VtpArray], verts: &[VtpArray], rows: u64) -> String {
    let mut offset = 0;
    let mut tags = |arrays: &[VtpArray]| -> String {
        let tag = |array: &VtpArray| {
            let (tag, data_type) = match &array.data_type {
                DataType::Utf8 => ("Array", "String".into()),
                number => ("DataArray", number.to_string()),
            };
            let name = quick_xml::escape::escape(&array.name);
            let start = offset;
            offset += 8 + array.bytes;
            format!(
                "        <{tag} type=\"{data_type}\" Name=\"{name}\" NumberOfComponents=\"{}\" \
                 format=\"appended\" offset=\"{start}\"/>\n",
                array.components
            )
        };
        arrays.iter().map(tag).collect()
    };
    let points = tags(&arrays[..1]);
    let fields = tags(&arrays[1..]);
    let verts = tags(verts);
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <PolyData>
    <Piece NumberOfPoints="{rows}" NumberOfVerts="{rows}">
      <Points>
{points}      </Points>
      <PointData>
{fields}      </PointData>
      <Verts>
{verts}      </Verts>
    </Piece>
  </PolyData>
  <AppendedData encoding="raw">
_"#
    )
}

/// Writes the first array while it goes through the batches, and then the other arrays, which it
/// has buffered.
fn write_pass(arrays: &[VtpArray], batches: BatchSource, out: &mut dyn Write) -> Result<()> {
    let begin = |array: &VtpArray| {
        let mut bytes = Vec::with_capacity(8 + array.bytes as usize);
        bytes.extend(array.bytes.to_le_bytes());
        bytes
    };
    let mut buffered: Vec<_> = arrays[1..].iter().map(begin).collect();
    let columns: Vec<_> = arrays.iter().map(|array| array.column).collect();
    write_bytes(out, arrays[0].bytes.to_le_bytes())?;
    for batch in batches(&columns)? {
        let batch = batch?;
        write_bytes(out, encode(&arrays[0], batch.column(0))?)?;
        for ((array, values), bytes) in
            arrays.iter().zip(batch.columns()).skip(1).zip(&mut buffered)
        {
            bytes.extend(encode(array, values)?);
        }
    }
    buffered.into_iter().try_for_each(|bytes| write_bytes(out, bytes))
}

fn encode(array: &VtpArray, values: &ArrayRef) -> Result<Vec<u8>> {
    let Some(width) = array.data_type.primitive_width() else {
        let texts = arrow_cast::cast(&fixed_width::flat_components(values)?, &DataType::LargeUtf8)?;
        let texts =
            texts.as_string::<i64>().iter().map(|t| t.unwrap_or("").replace('\0', " ") + "\0");
        return Ok(texts.collect::<String>().into_bytes());
    };
    let bytes = fixed_width::bytes(values, &array.data_type)?;
    if !array.is_2d_position {
        return Ok(bytes);
    }
    Ok(bytes
        .chunks_exact(2 * width)
        .flat_map(|xy| xy.iter().chain(&[0; 8][..width]))
        .copied()
        .collect())
}
