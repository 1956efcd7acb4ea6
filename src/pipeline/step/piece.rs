//! A step, or a piece of one, between its source and the store.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, UInt64Type};
use arrow_array::{Array, ArrayRef, Float32Array, RecordBatch, UInt32Array, UInt64Array};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow_select::take::take_record_batch;
use rayon::prelude::*;

use super::first_source::FirstSource;
use crate::expression::Expression;
use crate::model::{Coordinate, Error, Points, Result, Settings, column, with_positions};
use crate::store::RowFilter;

/// A whole step, or a piece of one. After [`Self::keep_chosen_points`], all its positions are finite.
pub(in crate::pipeline) struct StepPiece {
    pub points: Points,
    /// Each point's `_index`, where that is not its row.
    pub index: Option<UInt64Array>,
    /// Each point's `_trajectory`, where it has one from an earlier ranking.
    pub trajectory: Option<UInt64Array>,
    /// Each point's `_importance`, once it is ranked with one.
    pub importance: Option<Float32Array>,
    /// In a stored sample, how many source points each row stands for. This is left out where
    /// they all stand for as many, and still will after the ranking.
    pub weights: Option<Float32Array>,
    /// If the rows are a stored sample, the source that they stand for.
    pub first_source: Option<Box<FirstSource>>,
    /// How many points were left out for a position that is not finite.
    pub skipped_points: u64,
    /// Whether the next piece belongs to the same step.
    pub continues: bool,
    /// Whether the reader has applied `--fields` already.
    pub has_chosen_fields: bool,
}

impl StepPiece {
    pub fn whole(points: Points) -> Self {
        Self {
            points,
            index: None,
            trajectory: None,
            importance: None,
            weights: None,
            first_source: None,
            skipped_points: 0,
            continues: false,
            has_chosen_fields: false,
        }
    }

    /// A row's `_index`: its number in the source.
    pub fn source_index(&self, row: usize) -> u64 {
        self.index.as_ref().map_or(row as u64, |index| index.value(row))
    }

    pub fn row_weights(&self) -> Option<&[f32]> {
        self.weights.as_ref().map(|weights| &weights.values()[..])
    }

    /// The sum of the rows' weights, if they have any.
    pub fn total_weight(&self) -> Option<f64> {
        self.row_weights().map(|weights| weights.iter().map(|&weight| f64::from(weight)).sum())
    }

    /// Takes rows as the store has them. Their `_importance` is dropped, as a ranking makes its own.
    pub fn from_stored(rows: &RecordBatch) -> Result<Self> {
        let position = rows.column(0).as_fixed_size_list();
        let fields = rows.schema_ref().fields().iter().zip(rows.columns());
        let fields = fields.filter(|(field, _)| !column::RESERVED.contains(&field.name().as_str()));
        let points = Points::from_coordinates(
            position.values().clone(),
            position.value_length() as usize,
        )
        .with_fields(fields.map(|(field, values)| (field.as_ref().clone(), values.clone())))?;
        let weights = rows.column_by_name(column::MIN_WEIGHT);
        let id_column = |name| rows.column_by_name(name)?.as_primitive_opt::<UInt64Type>().cloned();
        Ok(Self {
            index: id_column(column::INDEX),
            trajectory: id_column(column::TRAJECTORY),
            weights: weights.and_then(|weights| weights.as_primitive_opt::<Float32Type>()).cloned(),
            ..Self::whole(points)
        })
    }

    /// The columns as they are stored. `None` stands for an `_index` that equals the row number.
    pub fn stored_columns(&self) -> (SchemaRef, Vec<Option<ArrayRef>>) {
        fn non_null(name: &str, values: impl Array + 'static) -> (FieldRef, Option<ArrayRef>) {
            (Arc::new(Field::new(name, values.data_type().clone(), false)), Some(Arc::new(values)))
        }
        let row_numbers = (Arc::new(Field::new(column::INDEX, DataType::UInt64, false)), None);
        let mut columns = vec![non_null(column::POSITION, self.points.position().clone())];
        columns.extend(self.points.fields().iter().cloned().map(|(f, values)| (f, Some(values))));
        columns
            .push(self.index.clone().map_or(row_numbers, |index| non_null(column::INDEX, index)));
        columns.extend(self.importance.clone().map(|values| non_null(column::IMPORTANCE, values)));
        columns.extend(self.weights.clone().map(|values| non_null(column::MIN_WEIGHT, values)));
        columns.extend(self.trajectory.clone().map(|ids| non_null(column::TRAJECTORY, ids)));
        let (fields, columns): (Vec<_>, _) = columns.into_iter().unzip();
        (Arc::new(Schema::new(fields)), columns)
    }

    /// The rows as the store has them.
    pub fn to_stored(&self) -> Result<RecordBatch> {
        let (schema, columns) = self.stored_columns();
        let rows = || Arc::new(UInt64Array::from_iter_values(0..self.points.len() as u64)) as _;
        let columns = columns.into_iter().map(|values| values.unwrap_or_else(rows));
        Ok(RecordBatch::try_new(schema, columns.collect())?)
    }

    /// One row, as a piece of its own.
    pub fn row(&self, row: u32) -> Result<Self> {
        Self::from_stored(&take_record_batch(&self.to_stored()?, &UInt32Array::from(vec![row]))?)
    }

    /// How much memory the position, fields, `_index` and weights take.
    pub fn bytes(&self) -> u64 {
        let columns = self.points.fields().iter().map(|(_, values)| values.to_data());
        let size = |data: ArrayData| {
            data.get_slice_memory_size().unwrap_or_else(|_| data.get_array_memory_size())
        };
        (columns.chain([self.points.position().to_data()]).map(size).sum::<usize>()
            + 8 * self.points.len()
            + self.row_weights().map_or(0, size_of_val)) as u64
    }

    /// Leaves out the points that have no finite position, lie outside `bbox`, or fail `where`.
    pub fn keep_chosen_points(self, settings: &Settings) -> Result<Self> {
        let positions = self.points.positions();
        let bbox = settings.bbox.as_ref();
        if let Some(bbox) = bbox {
            bbox.check_dims(positions.dims())?;
        }
        let is_finite = |point: [f64; 3]| point.iter().all(|value| value.is_finite());
        let skipped = with_positions!(positions, points => {
            points.par_iter().filter(|point| !is_finite(point.xyz())).count()
        });
        let matches = settings.r#where.as_deref().map(|text| self.matches(text)).transpose()?;
        if skipped == 0 && bbox.is_none() && matches.is_none() {
            return Ok(self);
        }
        let len = u32::try_from(positions.len());
        let len = len.map_err(|_| Error::Invalid("a step has 2³² points or more".into()))?;
        let is_kept = |point| is_finite(point) && bbox.is_none_or(|bbox| bbox.contains(&point));
        let is_match = |row: usize| matches.as_ref().is_none_or(|matches| matches.value(row));
        let rows = (0..len).into_par_iter();
        let rows =
            rows.filter(|&row| is_match(row as usize) && is_kept(positions.xyz(row as usize)));
        let rows = UInt32Array::from(rows.collect::<Vec<_>>());
        let take = |values: &UInt64Array| rows.unary(|row| values.value(row as usize));
        Ok(Self {
            index: Some(self.index.as_ref().map_or_else(|| rows.unary(u64::from), take)),
            trajectory: self.trajectory.as_ref().map(take),
            weights: self.weights.as_ref().map(|all| rows.unary(|row| all.value(row as usize))),
            points: self.points.keep_rows(&rows)?,
            skipped_points: skipped as u64,
            ..self
        })
    }

    /// Tells for each row whether an expression is true.
    fn matches(&self, text: &str) -> Result<BooleanBuffer> {
        /// The expression's intermediate values then stay in the processor's cache.
        const ROWS_AT_ONCE: usize = 1 << 16;
        let mut matches = BooleanBufferBuilder::new(self.points.len());
        // A step without points may lack the fields too.
        if self.points.len() == 0 {
            return Ok(matches.finish());
        }
        let rows = self.to_stored()?;
        let filter = RowFilter::new(None, Some(&Expression::parse(text)), rows.schema_ref(), [])?;
        let test = |start: usize| {
            let count = ROWS_AT_ONCE.min(rows.num_rows() - start);
            let tested = filter.columns().iter().map(|&at| rows.column(at).slice(start, count));
            filter.test(&Vec::from_iter(tested), count)
        };
        let starts = (0..rows.num_rows()).into_par_iter().step_by(ROWS_AT_ONCE);
        for part in starts.map(test).collect::<Result<Vec<_>>>()?.iter().flatten() {
            matches.append_buffer(part);
        }
        Ok(matches.finish())
    }
}

/// The error for asking a source for another piece of a step that has ended.
pub(in crate::pipeline) fn no_more_pieces() -> Result<StepPiece> {
    Err(Error::Failed("a step ends before its last piece".into()))
}
