//! GeoParquet and GeoArrow: their coordinate systems, and points in well-known binary.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float64Array};
use arrow_schema::{DataType, Schema};
use parquet::basic::LogicalType;
use parquet::schema::types::SchemaDescriptor;
use serde_json::Value;

use super::element::group_into_vectors;
use super::frame::{FrameColumn, PointFrame};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::stream::integer;

const DEFAULT_CRS: &str = "OGC:CRS84";
const HAS_Z: u32 = 1 << 31;
const HAS_SRID: u32 = 1 << 29;

/// The coordinate system of the primary geometry column.
pub(crate) fn crs(schema: &Schema) -> Option<String> {
    geometries(schema).into_iter().next()?.1
}

/// The geometry columns, each with its coordinate system. The primary one comes first.
pub(crate) fn geometries(schema: &Schema) -> Vec<(String, Option<String>)> {
    let geo = schema.metadata().get("geo").and_then(|text| serde_json::from_str(text).ok());
    let geo: Value = geo.unwrap_or_default();
    let with_crs = |(name, column): (&String, &Value)| {
        (name.clone(), column.get("crs").map_or(Some(DEFAULT_CRS.into()), crs_text))
    };
    let mut columns: Vec<_> =
        geo["columns"].as_object().into_iter().flatten().map(with_crs).collect();
    columns.sort_by_key(|(name, _)| geo["primary_column"] != **name);
    columns
}

/// Gives a frame the columns of Parquet's own types `GEOMETRY` and `GEOGRAPHY`, unless GeoParquet's
/// metadata has named its geometries.
pub(crate) fn add_native_geometries(
    frame: &mut PointFrame,
    stored: &SchemaDescriptor,
    schema: &Schema,
) {
    if !frame.geometries.is_empty() {
        return;
    }
    for column in stored.columns() {
        let crs = match column.logical_type_ref() {
            Some(LogicalType::Geometry(geometry)) => &geometry.crs,
            Some(LogicalType::Geography(geography)) => &geography.crs,
            _ => continue,
        };
        let crs = crs.as_deref().unwrap_or(DEFAULT_CRS);
        // A long definition stands in the file's metadata, under the key that is given here.
        let defined = crs.strip_prefix("projjson:").and_then(|key| schema.metadata().get(key));
        frame
            .geometries
            .push((column.name().into(), Some(defined.map_or(crs, |text| text).into())));
    }
    if let Some((_, crs)) = frame.geometries.first() {
        frame.metadata.crs.clone_from(crs);
    }
}

fn crs_text(crs: &Value) -> Option<String> {
    match crs {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        projjson => Some(projjson.to_string()),
    }
}

/// The coordinate system that a column states itself: in GeoArrow's metadata, or by the SRID of its
/// first point in extended well-known binary.
pub(super) fn column_crs(column: &FrameColumn) -> Option<String> {
    let extension = column.metadata.get("ARROW:extension:metadata");
    let extension = extension.and_then(|text| serde_json::from_str::<Value>(text).ok());
    extension.and_then(|json| crs_text(&json["crs"])).or_else(|| {
        let first = match column.values.data_type() {
            DataType::Binary => column.values.as_binary::<i32>().iter().flatten().next()?,
            DataType::LargeBinary => column.values.as_binary::<i64>().iter().flatten().next()?,
            _ => return None,
        };
        let word = |at: usize| Some(integer(first.get(at..at + 4)?, first[0] == 0) as u32);
        // Higher numbers are ESRI's or a database's own.
        let srid = word(5).filter(|srid| (1..32767).contains(srid))?;
        (word(1)? & HAS_SRID != 0).then(|| format!("EPSG:{srid}"))
    })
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
