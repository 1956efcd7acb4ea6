//! The rows as a JSON array with an object for each. Numbers that are not finite become null.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, StringArray, StructArray};
use arrow_json::writer::{EncoderOptions, make_encoder};
use arrow_schema::Field;
use bytes::Bytes;

use super::schema::fixed_row_bytes;
use super::{PacedIterator, RowReader, Selection};
use crate::formats::write::check_answer_size;
use crate::model::Result;

pub(crate) struct JsonStream {
    /// `None` once the array has been closed, or an error has been returned.
    rows: Option<RowReader>,
    /// Whether the opening bracket has been written.
    started: bool,
}

impl JsonStream {
    pub fn new(selection: Arc<Selection>) -> Result<Self> {
        let fields = selection.schema.fields();
        let name_bytes: usize = fields.iter().map(|field| field.name().len()).sum();
        let value_bytes: usize = fields.iter().map(|f| fixed_row_bytes(f.data_type())).sum();
        let in_all_rows = |bytes: usize| selection.max_rows().saturating_mul(bytes as u64);
        check_answer_size(in_all_rows(name_bytes + value_bytes), in_all_rows(value_bytes), || {
            "JSON repeats the fields' long names in every row; use another format".into()
        })?;
        let rows = RowReader::for_network(selection).with_added_row_bytes(name_bytes);
        Ok(Self { rows: Some(rows), started: false })
    }
}

impl Iterator for JsonStream {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some(batch) = self.rows.as_mut()?.next() else {
            self.rows = None;
            return Some(Ok(Bytes::from_static(if self.started { b"\n]\n" } else { b"[]\n" })));
        };
        let mut text = Vec::new();
        let written = batch.and_then(|batch| {
            for_each_json_value(&StructArray::from(batch), |row| {
                text.extend_from_slice(if self.started { b",\n" } else { b"[\n" });
                text.extend_from_slice(row.unwrap_or(b"null"));
                self.started = true;
            })
        });
        if written.is_err() {
            self.rows = None;
        }
        Some(written.map(|()| text.into()))
    }
}

impl PacedIterator for JsonStream {
    fn is_quick(&self) -> bool {
        self.rows.as_ref().is_none_or(RowReader::is_done)
    }
}

/// Each value of a column as JSON text.
pub(crate) fn json_values(values: &dyn Array) -> Result<ArrayRef> {
    let mut texts = Vec::new();
    for_each_json_value(values, |json| {
        texts.push(json.map(|j| String::from_utf8_lossy(j).into_owned()))
    })?;
    Ok(Arc::new(StringArray::from(texts)))
}

/// Calls `visit` with the JSON text of each value, or with `None` for a null.
fn for_each_json_value(values: &dyn Array, mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true);
    let mut encoder = make_encoder(&field, values, &options)?;
    let mut json = Vec::new();
    for row in 0..values.len() {
        if encoder.is_null(row) {
            visit(None);
        } else {
            json.clear();
            encoder.encode(row, &mut json);
            visit(Some(&json));
        }
    }
    Ok(())
}
