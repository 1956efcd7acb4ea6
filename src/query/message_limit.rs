//! Splits rows into messages that no gRPC client finds too large.

use arrow_array::RecordBatch;

use crate::model::{Error, Result};

/// Encodes the batch, halving it until each message has at most `max_bytes`.
pub(crate) fn encode_within_limit<T>(
    batch: &RecordBatch,
    max_bytes: usize,
    encode: &impl Fn(&RecordBatch) -> Result<T>,
    length_of: fn(&T) -> usize,
) -> Result<Vec<T>> {
    let message = encode(batch)?;
    let length = length_of(&message);
    if length <= max_bytes {
        return Ok(vec![message]);
    }
    drop(message);
    let rows = batch.num_rows();
    if rows <= 1 {
        return Err(Error::Invalid(format!(
            "a row of {length} bytes does not fit into a gRPC message; ask for fewer fields, or \
             use HTTP"
        )));
    }
    let first_half = batch.slice(0, rows / 2);
    let second_half = batch.slice(rows / 2, rows - rows / 2);
    let mut messages = encode_within_limit(&first_half, max_bytes, encode, length_of)?;
    messages.extend(encode_within_limit(&second_half, max_bytes, encode, length_of)?);
    Ok(messages)
}
