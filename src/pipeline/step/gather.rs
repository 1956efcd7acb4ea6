//! Picks a step's rows in rank order, for the store.

use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use rayon::prelude::*;

use super::piece::StepPiece;
use crate::model::{Result, take_rows};

/// Gathers rows in rank order. Nearly every value that is fetched in that order is a cache miss, so
/// columns whose values are known beforehand are not fetched.
pub(super) struct RowGatherer {
    schema: SchemaRef,
    columns: Vec<GatherColumn>,
}

enum GatherColumn {
    /// An `_index` that equals the row number.
    RowNumber,
    /// One value throughout, as many of a scan's fields have.
    Constant(ArrayRef),
    Varied(ArrayRef),
}

impl RowGatherer {
    pub fn new(step: &StepPiece) -> Self {
        let (schema, columns) = step.stored_columns();
        let classify = |values: Option<ArrayRef>| match values {
            None => GatherColumn::RowNumber,
            Some(values) if is_constant(&values) => GatherColumn::Constant(values),
            Some(values) => GatherColumn::Varied(values),
        };
        Self { schema, columns: columns.into_par_iter().map(classify).collect() }
    }

    /// No row may be named twice, since a constant column has only as many values as the step.
    pub fn gather(&self, rows: &UInt32Array) -> Result<RecordBatch> {
        let columns = self.columns.iter().map(|column| match column {
            GatherColumn::RowNumber => Ok(arrow_cast::cast(rows, &arrow_schema::DataType::UInt64)?),
            GatherColumn::Constant(values) => Ok(values.slice(0, rows.len())),
            GatherColumn::Varied(values) => take_rows(values, rows),
        });
        Ok(RecordBatch::try_new(self.schema.clone(), columns.collect::<Result<_>>()?)?)
    }
}

/// Whether a column holds one number throughout, bit for bit, and no null.
fn is_constant(values: &ArrayRef) -> bool {
    let Some(width) = values.data_type().primitive_width() else { return false };
    let data = values.to_data();
    if data.nulls().is_some() || data.is_empty() {
        return false;
    }
    let bytes = &data.buffers()[0][data.offset() * width..][..data.len() * width];
    bytes[width..] == bytes[..bytes.len() - width]
}
