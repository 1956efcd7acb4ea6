//! How the columns of an answer are made from the stored columns of one step.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    ArrayRef, FixedSizeListArray, RecordBatch, UInt16Array, UInt32Array, UInt64Array,
    new_null_array,
};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, SchemaRef};

use super::Query;
use super::prefix::WeightRule;
use super::schema::fixed_row_bytes;
use crate::model::{Bounds, Coordinate, Positions, Result, column, with_positions};
use crate::store::Step;

/// The recipe for each column of an answer, in one step.
pub(super) struct Projection {
    schema: SchemaRef,
    /// The stored columns that must be read. The first is `position`.
    pub columns: Vec<usize>,
    sources: Vec<ColumnSource>,
    /// The bytes in each row of the columns that this step lacks.
    pub null_row_bytes: usize,
}

/// Where a column of the answer comes from. A `usize` is an index into [`Projection::columns`].
enum ColumnSource {
    Stored(usize),
    /// The stored column is widened, because another step of the series has a wider type.
    Cast(usize),
    /// The column is null, because only other steps have it.
    Absent,
    Quantized {
        min: Vec<f64>,
        max: Vec<f64>,
    },
    Rank,
    /// The indices are those of `_importance` and `_min_weight`, if the step has the columns.
    Weight(WeightRule, [Option<usize>; 2]),
    Step(u32),
}

impl Projection {
    /// `schema` has the answer's columns, or some of them.
    pub fn new(query: &Query, schema: &SchemaRef, step: &Step, prefix_count: u64) -> Self {
        let info = step.info();
        let stored = step.file.schema();
        let stored_columns: HashMap<_, _> =
            stored.fields().iter().map(|field| field.name().as_str()).zip(0..).collect();
        let mut columns = Vec::new();
        let mut sources = Vec::new();
        let mut require = |column: usize| {
            columns.push(column);
            columns.len() - 1
        };
        if schema.fields().first().is_none_or(|first| first.name() != column::POSITION) {
            require(0);
        }
        let mut null_row_bytes = 0;
        for field in schema.fields() {
            sources.push(
                match (field.name().as_str(), stored_columns.get(field.name().as_str())) {
                    (column::POSITION, _) if query.quantize.is_some() => {
                        require(0);
                        let Bounds { mut min, mut max } = info.bounds.clone();
                        if let Some(bbox) = &query.bbox {
                            min.iter_mut().zip(bbox.min()).for_each(|(end, given)| *end = *given);
                            max.iter_mut().zip(bbox.max()).for_each(|(end, given)| *end = *given);
                        }
                        ColumnSource::Quantized { min, max }
                    }
                    (_, Some(&column)) if stored.field(column).data_type() == field.data_type() => {
                        ColumnSource::Stored(require(column))
                    }
                    (_, Some(&column)) => ColumnSource::Cast(require(column)),
                    (column::RANK, _) => ColumnSource::Rank,
                    (column::STEP, _) => ColumnSource::Step(info.index as u32),
                    (column::WEIGHT, _) => {
                        let indices = [column::IMPORTANCE, column::MIN_WEIGHT]
                            .map(|name| stored_columns.get(name).map(|&column| require(column)));
                        ColumnSource::Weight(WeightRule::of(info, prefix_count), indices)
                    }
                    _ => {
                        null_row_bytes += fixed_row_bytes(field.data_type());
                        ColumnSource::Absent
                    }
                },
            );
        }
        Self { schema: schema.clone(), columns, sources, null_row_bytes }
    }

    /// Whether the answer's columns are just [`Self::columns`], as they are stored.
    pub fn is_verbatim(&self) -> bool {
        self.sources.len() == self.columns.len()
            && self.sources.iter().all(|source| matches!(source, ColumnSource::Stored(_)))
    }

    /// Makes a batch of the answer from the stored rows and their ranks.
    pub fn batch(&self, stored: &RecordBatch, ranks: &UInt64Array) -> Result<RecordBatch> {
        let rows = stored.num_rows();
        let refuse_loss = CastOptions { safe: false, ..CastOptions::default() };
        let make = |(source, field): (&ColumnSource, &Arc<Field>)| -> Result<ArrayRef> {
            Ok(match source {
                ColumnSource::Stored(index) => stored.column(*index).clone(),
                ColumnSource::Cast(index) => {
                    cast_with_options(stored.column(*index), field.data_type(), &refuse_loss)?
                }
                ColumnSource::Absent => new_null_array(field.data_type(), rows),
                ColumnSource::Quantized { min, max } => quantize(stored.column(0), min, max),
                ColumnSource::Rank => Arc::new(ranks.clone()),
                ColumnSource::Weight(weights, indices) => {
                    let [importance, min] = indices.map(|index| Some(stored.column(index?)));
                    Arc::new(weights.column(rows, importance, min))
                }
                ColumnSource::Step(index) => Arc::new(UInt32Array::from_value(*index, rows)),
            })
        };
        let columns = self.sources.iter().zip(self.schema.fields()).map(make);
        Ok(RecordBatch::try_new(self.schema.clone(), columns.collect::<Result<_>>()?)?)
    }
}

/// Each coordinate as the nearest of 65,536 even steps from `min` to `max`.
fn quantize(position: &ArrayRef, min: &[f64], max: &[f64]) -> ArrayRef {
    let positions = Positions::of(position.as_fixed_size_list());
    // All numbers are halved, because the distance between two finite numbers need not be finite.
    let axis =
        |(min, max): (&f64, &f64)| (min / 2.0, f64::from(u16::MAX) / (max / 2.0 - min / 2.0));
    let axes: Vec<_> = min.iter().zip(max).map(axis).collect();
    let mut values = Vec::with_capacity(positions.len() * positions.dims());
    with_positions!(positions, points => for point in points {
        // A flat axis gives NaN, which the cast turns into 0.
        let level = |(x, (min, scale)): (f64, &(f64, f64))| ((x / 2.0 - min) * scale + 0.5) as u16;
        values.extend(point.xyz().into_iter().zip(&axes).map(level));
    });
    let item = Arc::new(Field::new_list_field(DataType::UInt16, true));
    let values = Arc::new(UInt16Array::from(values));
    Arc::new(FixedSizeListArray::new(item, positions.dims() as i32, values, None))
}
