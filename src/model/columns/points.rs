//! One step's points, as its source gives them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, FixedSizeListArray, Float32Array, Float64Array};
use arrow_schema::{DataType, Field, FieldRef};

use crate::model::{Error, Positions, Result, SpaceMetadata, column, find_name};

/// One step's positions and fields, in the source's order.
#[derive(Clone, Debug)]
pub struct Points {
    /// Lists of 2 or 3 floats with no nulls. A missing position is NaN.
    position: FixedSizeListArray,
    fields: Vec<(FieldRef, ArrayRef)>,
    pub(crate) time: Option<f64>,
    pub(crate) metadata: SpaceMetadata,
}

impl Points {
    /// Points at these positions, which are copied, with no fields yet.
    pub fn new<'a>(positions: impl Into<Positions<'a>>) -> Self {
        let positions = positions.into();
        let values: ArrayRef = match positions {
            Positions::F32x2(p) => Arc::new(Float32Array::from(p.as_flattened().to_vec())),
            Positions::F32x3(p) => Arc::new(Float32Array::from(p.as_flattened().to_vec())),
            Positions::F64x2(p) => Arc::new(Float64Array::from(p.as_flattened().to_vec())),
            Positions::F64x3(p) => Arc::new(Float64Array::from(p.as_flattened().to_vec())),
        };
        Self::from_coordinates(values, positions.dims())
    }

    /// Points from interleaved float32 or float64 coordinates without nulls, `dims` (2 or 3) to a
    /// point.
    pub(crate) fn from_coordinates(values: ArrayRef, dims: usize) -> Self {
        assert!(matches!(values.data_type(), DataType::Float32 | DataType::Float64));
        assert!(matches!(dims, 2 | 3) && values.null_count() == 0);
        let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        let position = FixedSizeListArray::new(item, dims as i32, values, None);
        Self { position, fields: Vec::new(), time: None, metadata: SpaceMetadata::default() }
    }

    /// Adds a field with one value per point. A name that is taken gets a suffix, as `_index_1`.
    pub fn with_field(self, name: &str, values: ArrayRef) -> Result<Self> {
        let field = Field::new(name, values.data_type().clone(), true);
        self.with_fields([(field, values)])
    }

    /// As [`Self::with_field`] for several fields, whose metadata is kept. A suffix never takes
    /// the name of another of them.
    pub(crate) fn with_fields(
        mut self,
        fields: impl IntoIterator<Item = (Field, ArrayRef)>,
    ) -> Result<Self> {
        let fields: Vec<_> = fields.into_iter().collect();
        let wanted: HashSet<String> = fields.iter().map(|(f, _)| f.name().clone()).collect();
        let mut taken: HashSet<String> = column::RESERVED.map(String::from).into();
        taken.extend(self.fields.iter().map(|(field, _)| field.name().clone()));
        let mut suffixes: HashMap<String, usize> = HashMap::new();
        for (field, values) in fields {
            let mut name = field.name().clone();
            if values.len() != self.len() {
                return Err(Error::Invalid(format!(
                    "the field {name:?} has {} values for {} points",
                    values.len(),
                    self.len()
                )));
            }
            while taken.contains(&name) || (name != *field.name() && wanted.contains(&name)) {
                let suffix = suffixes.entry(field.name().clone()).or_default();
                *suffix += 1;
                name = format!("{}_{suffix}", field.name());
            }
            taken.insert(name.clone());
            let field = field.with_name(name).with_data_type(values.data_type().clone());
            self.fields.push((Arc::new(field.with_nullable(true)), values));
        }
        Ok(self)
    }

    /// Sets the step's time, in the source's unit.
    pub fn with_time(mut self, time: f64) -> Self {
        self.time = Some(time).filter(|time| time.is_finite());
        self
    }

    pub(crate) fn len(&self) -> usize {
        self.position.len()
    }

    pub(crate) fn position(&self) -> &FixedSizeListArray {
        &self.position
    }

    pub(crate) fn positions(&self) -> Positions<'_> {
        Positions::of(&self.position)
    }

    pub(crate) fn fields(&self) -> &[(FieldRef, ArrayRef)] {
        &self.fields
    }

    /// The field of this name, or an error that lists the fields.
    pub(crate) fn field(&self, name: &str) -> Result<&(FieldRef, ArrayRef)> {
        let names: Vec<_> = self.fields.iter().map(|(f, _)| f.name().as_str()).collect();
        find_name(names.iter().copied(), name).map(|index| &self.fields[index]).ok_or_else(|| {
            let known = if names.is_empty() { "none".into() } else { names.join(", ") };
            Error::Invalid(format!("there is no field {name:?}; the fields are: {known}"))
        })
    }

    /// Drops the fields for which `keep` is false.
    pub(crate) fn retain_fields(&mut self, keep: impl Fn(&str) -> bool) {
        self.fields.retain(|(field, _)| keep(field.name()));
    }

    /// Keeps only these rows. Each old column is freed as soon as its new one is made, to save memory.
    pub(crate) fn keep_rows(self, rows: &dyn Array) -> Result<Self> {
        let take = |values: &dyn Array| arrow_select::take::take(values, rows, None);
        let fields = self.fields.into_iter().map(|(field, values)| Ok((field, take(&values)?)));
        Ok(Self {
            position: take(&self.position)?.as_fixed_size_list().clone(),
            fields: fields.collect::<Result<_>>()?,
            time: self.time,
            metadata: self.metadata,
        })
    }
}

impl<'a> Positions<'a> {
    /// The coordinates in a `position` column: lists of 2 or 3 float32 or float64.
    pub(crate) fn of(column: &'a FixedSizeListArray) -> Self {
        let values = column.values();
        let single = || values.as_primitive::<Float32Type>().values();
        let double = || values.as_primitive::<Float64Type>().values();
        match (values.data_type(), column.value_length()) {
            (DataType::Float32, 2) => Self::F32x2(single().as_chunks().0),
            (DataType::Float32, _) => Self::F32x3(single().as_chunks().0),
            (_, 2) => Self::F64x2(double().as_chunks().0),
            (_, _) => Self::F64x3(double().as_chunks().0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taken_names_get_a_suffix_that_no_other_field_has() {
        let values: ArrayRef = Arc::new(Float32Array::from(vec![1.0]));
        let fields = ["_index", "a", "a", "a_1", "position"]
            .map(|name| (Field::new(name, DataType::Float32, false), values.clone()));
        let points = Points::new(&[[0f32, 0.0]][..]).with_fields(fields).unwrap();
        let names: Vec<_> = points.fields().iter().map(|(field, _)| field.name()).collect();
        assert_eq!(names, ["_index_1", "a", "a_2", "a_1", "position_1"]);
    }
}
