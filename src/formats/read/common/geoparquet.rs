//! GeoParquet: its coordinate system, and points in well-known binary.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float64Array};
use arrow_schema::{DataType, Schema};
use serde_json::Value;

use super::element::group_into_vectors;
use crate::formats::io::error::{ReadResult, bail};

/// The coordinate system of the primary geometry column.
pub(crate) fn crs(schema: &Schema) -> Option<String> {
    let geo: Value = serde_json::from_str(schema.metadata().get("geo")?).ok()?;
    match geo["columns"].get(geo["primary_column"].as_str()?)?.get("crs") {
        None => Some("OGC:CRS84".into()),
        Some(Value::Null) => None,
        Some(Value::String(text)) => Some(text.clone()),
        Some(projjson) => Some(projjson.to_string()),
    }
}

/// The coordinates of a column of points in well-known binary. All points must have as many
/// dimensions as the first.
pub(crate) fn points(column: &ArrayRef) -> ReadResult<ArrayRef> {
    let column = arrow_cast::cast(column, &DataType::LargeBinary)?;
    let cells = column.as_binary::<i64>();
    let dims =
        cells.iter().flatten().next().and_then(parse_wkb_point).map_or(2, |first| first.len());
    let mut values = Vec::new();
    for (row, cell) in cells.iter().enumerate() {
        match cell.map(parse_wkb_point) {
            None => values.resize(values.len() + dims, f64::NAN),
            Some(Some(point)) if point.len() == dims => values.extend(point),
            Some(_) => bail!("row {row} is not a {dims}D point in well-known binary"),
        }
    }
    group_into_vectors(Arc::new(Float64Array::from(values)), dims as u64)
}

/// The coordinates of a point in ISO or extended (PostGIS) well-known binary; `None` for any other
/// geometry.
fn parse_wkb_point(bytes: &[u8]) -> Option<Vec<f64>> {
    const HAS_Z: u32 = 1 << 31;
    const HAS_SRID: u32 = 1 << 29;
    let (&[byte_order, a, b, c, d], rest) = bytes.split_first_chunk()?;
    let code = if byte_order == 0 {
        u32::from_be_bytes([a, b, c, d])
    } else {
        u32::from_le_bytes([a, b, c, d])
    };
    let dims = match code & 0xffff {
        1 | 2001 if code & HAS_Z == 0 => 2,
        1 | 1001 | 3001 => 3,
        _ => return None,
    };
    let numbers =
        rest.get(if code & HAS_SRID == 0 { 0 } else { 4 }..)?.as_chunks().0.get(..dims)?;
    let read = if byte_order == 0 { f64::from_be_bytes } else { f64::from_le_bytes };
    Some(numbers.iter().copied().map(read).collect())
}
