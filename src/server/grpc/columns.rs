//! Columns as plain little-endian bytes, for clients without an Arrow library.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_schema::{DataType, FieldRef};
use bytes::Bytes;

use super::proto::{Column, Points};
use crate::model::{Result, component_type, type_name};
use crate::query::{Packing, fixed_width_bytes, flat_components, json_values};

pub(super) fn points_message(batch: &RecordBatch, packing: Option<Packing>) -> Result<Points> {
    let batch = if packing.is_some() { Packing::along_curve(batch)? } else { batch.clone() };
    let column = |(field, values): (&FieldRef, _)| {
        let (leaf, components) = component_type(field.data_type());
        let packed = match packing {
            Some(packing) => packing.column(field, values)?,
            None => None,
        };
        let content = match packed {
            Some(data) => Column { data: data.into(), packed: true, ..Column::default() },
            None => plain_column(values)?,
        };
        Ok(Column {
            name: field.name().clone(),
            r#type: if leaf.is_nested() { "json".into() } else { type_name(leaf) },
            components: components as u32,
            ..content
        })
    };
    let columns = batch.schema_ref().fields().iter().zip(batch.columns()).map(column);
    Ok(Points { rows: batch.num_rows() as u64, columns: columns.collect::<Result<_>>()? })
}

/// The `data`, `offsets` and `validity` of a column that is not packed.
fn plain_column(values: &ArrayRef) -> Result<Column> {
    let (leaves, nulls) = flat_components(values);
    let leaf = leaves.data_type();
    let (data, offsets) = match (leaf, leaf.primitive_width()) {
        (DataType::Null, _) => Default::default(),
        (DataType::Boolean, _) => {
            (fixed_width_bytes(&cast(&leaves, &DataType::UInt8)?, 1), Bytes::new())
        }
        (_, Some(width)) => (fixed_width_bytes(&leaves, width), Bytes::new()),
        _ if leaf.is_nested() => variable_width_bytes(&json_values(&leaves)?)?,
        _ => variable_width_bytes(&leaves)?,
    };
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    let bits =
        |nulls: NullBuffer| nulls.inner().sliced().slice_with_length(0, nulls.len().div_ceil(8));
    let validity = nulls.map(|nulls| Bytes::copy_from_slice(&bits(nulls))).unwrap_or_default();
    Ok(Column { data, offsets, validity, ..Column::default() })
}

/// The bytes of text or binary values, and their offsets.
fn variable_width_bytes(values: &ArrayRef) -> Result<(Bytes, Bytes)> {
    let values = cast(values, &DataType::Binary)?;
    let offsets = values.as_binary::<i32>().offsets();
    let bytes = values.as_binary::<i32>().values();
    let (start, end) = (offsets[0], offsets[offsets.len() - 1]);
    let data = bytes.slice_with_length(start as usize, (end - start) as usize);
    let offsets = offsets.iter().flat_map(|offset| (offset - start).to_le_bytes());
    Ok((Bytes::from_owner(data), offsets.collect()))
}
