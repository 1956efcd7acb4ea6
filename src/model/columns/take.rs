//! Picks and joins rows.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, FixedSizeListArray, RecordBatch, UInt32Array, make_array};
use arrow_buffer::{Buffer, MutableBuffer};
use arrow_schema::SchemaRef;
use arrow_select::concat::concat;
use rayon::prelude::*;

use crate::model::Result;

/// Arrow's `take`, but faster for vectors: with a width that the compiler knows, a row is a few
/// moves and no call, so that many cache misses overlap.
pub(crate) fn take_rows(column: &dyn Array, rows: &UInt32Array) -> Result<ArrayRef> {
    let has_no_nulls = |vectors: &&FixedSizeListArray| {
        vectors.null_count() + vectors.values().null_count() + rows.null_count() == 0
    };
    if let Some(vectors) = column.as_fixed_size_list_opt().filter(has_no_nulls)
        && let Some(size) = vectors.value_type().primitive_width()
        && let Some(take) = take_fn_for(size * vectors.value_length() as usize)
    {
        let (item, components, values, _) = vectors.clone().into_parts();
        let values = values.to_data();
        let taken = take(&values.buffers()[0][values.offset() * size..], rows.values());
        let values = values.into_builder().offset(0).len(taken.len() / size).nulls(None);
        let values = make_array(values.buffers(vec![taken]).build()?);
        return Ok(Arc::new(FixedSizeListArray::try_new(item, components, values, None)?));
    }
    Ok(arrow_select::take::take(column, rows, None)?)
}

pub(crate) fn take_batch(batch: &RecordBatch, rows: &UInt32Array) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| take_rows(column, rows));
    Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_>>()?)?)
}

/// Arrow's `concat_batches`, with the columns side by side.
pub(crate) fn concat_rows(schema: &SchemaRef, batches: &[RecordBatch]) -> Result<RecordBatch> {
    if batches.is_empty() {
        return Ok(RecordBatch::new_empty(schema.clone()));
    }
    let join = |column: usize| {
        concat(&Vec::from_iter(batches.iter().map(|batch| batch.column(column).as_ref())))
    };
    let columns = (0..schema.fields().len()).into_par_iter().map(join);
    Ok(RecordBatch::try_new(schema.clone(), columns.collect::<Result<_, _>>()?)?)
}

/// The size of the rows alone, without the rest of the buffers that they may be a slice of.
pub(crate) fn batch_bytes(rows: &RecordBatch) -> usize {
    rows.columns().iter().flat_map(|column| column.to_data().get_slice_memory_size()).sum()
}

/// Copies the given rows out of a buffer whose rows all have one width.
type TakeFn = fn(&[u8], &[u32]) -> Buffer;

fn take_fn_for(width: usize) -> Option<TakeFn> {
    match width {
        8 => Some(take_fixed_width::<8>),
        12 => Some(take_fixed_width::<12>),
        16 => Some(take_fixed_width::<16>),
        24 => Some(take_fixed_width::<24>),
        _ => None,
    }
}

fn take_fixed_width<const WIDTH: usize>(bytes: &[u8], rows: &[u32]) -> Buffer {
    let (all, _) = bytes.as_chunks::<WIDTH>();
    let mut taken = MutableBuffer::from_len_zeroed(rows.len() * WIDTH);
    let (slots, _) = taken.as_chunks_mut::<WIDTH>();
    for (slot, &row) in slots.iter_mut().zip(rows) {
        *slot = all[row as usize];
    }
    taken.into()
}

#[cfg(test)]
mod tests {
    use arrow_array::types::Float32Type;

    use super::*;

    #[test]
    fn taken_rows_equal_those_of_arrow() {
        for (components, hole) in [(2, 99), (3, 99), (4, 99), (5, 99), (6, 99), (3, 4), (3, 0)] {
            let vector = |row: i32| {
                (row != hole).then(|| (0..components).map(move |at| Some((row * 10 + at) as f32)))
            };
            let vectors = (0..9).map(vector);
            let all =
                FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(vectors, components);
            for rows in [vec![], vec![6, 2, 2, 0]].map(UInt32Array::from) {
                let expected = arrow_select::take::take(&all.slice(2, 7), &rows, None).unwrap();
                assert_eq!(&take_rows(&all.slice(2, 7), &rows).unwrap(), &expected);
            }
        }
    }
}
