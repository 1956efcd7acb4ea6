//! Reads many stored rows into one batch, with as little memory as can be.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use arrow_select::concat::concat;

use crate::model::{Progress, Result};
use crate::store::Step;

/// An array takes a few hundred bytes beside its values, and a batch of thousands of columns has
/// few values in each. So batches are joined on the way, whenever they have this many arrays.
const MAX_UNJOINED_ARRAYS: usize = 1 << 15;

/// Some rows of a stored step, in one batch.
pub(in crate::pipeline) fn read_stored(
    step: &Step,
    ranks: Range<u64>,
    progress: &Progress,
) -> Result<RecordBatch> {
    let batches = step.read(ranks).map(|batch| progress.check().and(batch));
    let rows = concat_by_column(step.schema(), batches);
    step.file.release();
    rows
}

/// Concatenates batches one column at a time. Where the columns share no buffers, only one of them
/// is then in memory twice.
pub(in crate::pipeline) fn concat_by_column(
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<RecordBatch> {
    let mut columns = vec![Vec::<ArrayRef>::new(); schema.fields().len()];
    let join = |parts: Vec<ArrayRef>| concat(&Vec::from_iter(parts.iter().map(AsRef::as_ref)));
    let max_parts = (MAX_UNJOINED_ARRAYS / columns.len()).max(4);
    for batch in batches {
        for (parts, part) in columns.iter_mut().zip(batch?.columns()) {
            parts.push(part.clone());
            if parts.len() > max_parts {
                *parts = vec![join(std::mem::take(parts))?];
            }
        }
    }
    if columns[0].is_empty() {
        return Ok(RecordBatch::new_empty(schema));
    }
    Ok(RecordBatch::try_new(schema, columns.into_iter().map(join).collect::<Result<_, _>>()?)?)
}
