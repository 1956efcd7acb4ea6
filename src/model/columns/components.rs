//! A column as the components of all its rows, one after the other.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use bytes::Bytes;

use super::types::component_type;

/// The components of all rows, and which of them are null. A null row has only null components.
pub(crate) fn flat_components(values: &ArrayRef) -> (ArrayRef, Option<NullBuffer>) {
    let Some(list) = values.as_fixed_size_list_opt() else {
        return (values.clone(), values.logical_nulls());
    };
    let (leaves, nulls) = flat_components(list.values());
    let rows = list.nulls().map(|rows| rows.expand(component_type(list.data_type()).1));
    (leaves, NullBuffer::union(rows.as_ref(), nulls.as_ref()))
}

/// The bytes of an array whose values have `width` bytes each, without a copy.
pub(crate) fn fixed_width_bytes(values: &ArrayRef, width: usize) -> Bytes {
    let data = values.to_data();
    Bytes::from_owner(
        data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width),
    )
}
