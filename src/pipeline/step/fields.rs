//! Chooses the fields whose error counts, and gives fields as the numbers that a ranking takes.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float16Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type,
    UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType};
use arrow_cast::cast;
use arrow_schema::{DataType, Field, FieldRef};

use super::text_classes::{is_text, text_as_codes, text_as_indicators};
use crate::metric::Distances;
use crate::model::field_names::is_id_or_time;
use crate::model::{
    Bounds, Error, FieldInfo, NameList, Points, Result, column, component_type, to_f64s,
};
use crate::rank::{FieldNumbers, ScaledField};

/// How many rows are compared to tell whether a field copies the position.
const COMPARED_ROWS: usize = 64;

/// The fields of some points, with the ranges and bounds of the whole step.
pub(in crate::pipeline) struct StepFields<'a> {
    pub points: &'a Points,
    pub infos: &'a [FieldInfo],
    /// The result of [`time_ranges`] for the whole step.
    pub time_ranges: &'a [FieldInfo],
    pub distances: &'a Distances,
    /// On a sphere, these are the bounds of the converted positions.
    pub bounds: &'a Bounds,
}

impl<'a> StepFields<'a> {
    /// The balanced fields, and the kept floats that are no id, time or copy of the position. If
    /// there is neither, the position.
    pub fn usual_error_fields(
        &self,
        balanced: &[ScaledField],
        is_kept: impl Fn(&str) -> bool,
    ) -> NameList {
        let fields = self.points.fields().iter().map(|(field, values)| (field.name(), values));
        let usual = fields.filter(|(name, values)| {
            balanced.iter().any(|field| field.name == **name)
                || component_type(values.data_type()).0.is_floating()
                    && is_kept(name)
                    && !is_id_or_time(name)
                    && !self.copies_position(values)
        });
        let names = Vec::from_iter(usual.map(|(name, _)| name.clone()));
        NameList(if names.is_empty() { vec![column::POSITION.into()] } else { names })
    }

    /// The values of the named fields, scaled to their ranges, for errors and entropy.
    pub fn scaled_values(&self, names: &NameList) -> Result<Vec<ScaledField<'a>>> {
        names.0.iter().map(|name| self.scaled_field(name, text_as_indicators)).collect()
    }

    /// The values of the named fields, for balancing. A field that is named twice counts once.
    pub fn values_to_balance<'n>(
        &self,
        names: impl Iterator<Item = &'n String>,
    ) -> Result<Vec<ScaledField<'a>>> {
        let mut fields: Vec<ScaledField> = Vec::new();
        for name in names {
            let field = self.scaled_field(name, text_as_codes)?;
            if fields.iter().all(|other| other.name != field.name) {
                fields.push(field);
            }
        }
        Ok(fields)
    }

    fn scaled_field(
        &self,
        name: &str,
        of_text: fn(&str, &ArrayRef) -> Result<ScaledField<'static>>,
    ) -> Result<ScaledField<'a>> {
        if name == column::POSITION && self.distances.is_on_sphere() {
            // A longitude jumps at the date line, and means little near a pole.
            let (distances, positions) = (self.distances, self.points.positions());
            let number = move |i: usize| distances.convert_point(positions.xyz(i / 3))[i % 3];
            let ranges = distances.value_ranges(self.bounds).into_iter();
            return Ok(ScaledField::new(name, FieldNumbers::Converted(Box::new(number)), ranges));
        }
        if name == column::POSITION {
            let ranges = self.bounds.min.iter().copied().zip(self.bounds.max.iter().copied());
            return Ok(ScaledField::new(
                name,
                borrow_numbers(self.points.position().values())?,
                ranges,
            ));
        }
        let (field, values) = self.points.field(name)?;
        let name = field.name();
        let numbers = match values.data_type() {
            data_type if is_text(data_type) => return of_text(name, values),
            data_type if is_date_or_time(data_type) => {
                let ticks = to_f64s(&cast(values, &DataType::Int64)?)?;
                FieldNumbers::Converted(Box::new(move |row| ticks[row]))
            }
            _ => borrow_numbers(numeric_field(self.points, name)?.1)?,
        };
        Ok(ScaledField::new(name, numbers, self.ranges(name)))
    }

    /// A field's values as an importance, or their lengths if they are vectors. `source_index`
    /// gives a row's number for messages.
    pub fn importance(&self, name: &str, source_index: impl Fn(usize) -> u64) -> Result<Vec<f32>> {
        let (name, values) = numeric_field(self.points, name)?;
        let mut numbers = to_f64s(values)?;
        let (_, components) = component_type(values.data_type());
        if components != 1 {
            let length = |row: usize| {
                numbers[row * components..][..components]
                    .iter()
                    .fold(0.0, |sum: f64, &v| sum.hypot(v))
            };
            numbers = (0..self.points.len()).map(length).collect();
        }
        if let Some(row) = numbers.iter().position(|value| !(0.0..f64::INFINITY).contains(value)) {
            let fault = match numbers[row] {
                value if value.is_nan() => "missing".into(),
                value if value < 0.0 => format!("negative ({value})"),
                _ => "infinite".into(),
            };
            return Err(Error::Failed(format!(
                "the importance {name:?} is {fault} in row {}; it must be a finite number that is \
                 not negative",
                source_index(row)
            )));
        }
        // Only ratios matter, so values that float32 cannot hold are scaled. A field of zeros makes
        // all points equally important.
        let largest = self
            .ranges(name)
            .fold(0.0, |sum: f64, (min, max)| sum.hypot(max.max(-min)))
            .min(f64::MAX);
        let divisor = if (1e-20..1e30).contains(&largest) { 1.0 } else { largest };
        Ok(numbers
            .iter()
            .map(|value| if largest > 0.0 { (value / divisor) as f32 } else { 1.0 })
            .collect())
    }

    /// Each component's least and greatest value in the whole step.
    fn ranges(&self, name: &str) -> impl Iterator<Item = (f64, f64)> {
        let info = self.time_ranges.iter().chain(self.infos).find(|info| info.name == name);
        let ranges = info.into_iter().flat_map(|info| info.min.iter().zip(&info.max));
        ranges.map(|(min, max)| (min.unwrap_or(0.0), max.unwrap_or(0.0)))
    }

    /// Whether each component equals an axis of the position, to single precision.
    fn copies_position(&self, values: &ArrayRef) -> bool {
        let positions = self.points.positions();
        let (_, components) = component_type(values.data_type());
        let rows = || (0..values.len()).step_by(values.len().div_ceil(COMPARED_ROWS).max(1));
        let is_copy = |component: usize, axis: usize| {
            let value =
                |row| to_f64s(&values.slice(row, 1)).map_or(f64::NAN, |numbers| numbers[component]);
            rows().all(|row| value(row) as f32 == positions.xyz(row)[axis] as f32)
        };
        components <= 3
            && (0..components).all(|component| (0..3).any(|axis| is_copy(component, axis)))
    }
}

/// The fields of dates and times as whole numbers of their ticks, with the ranges that a description
/// does not state.
pub(in crate::pipeline) fn time_ranges(points: &Points) -> Result<Vec<FieldInfo>> {
    let times = points.fields().iter().filter(|(field, _)| is_date_or_time(field.data_type()));
    let range = |(field, values): &(FieldRef, ArrayRef)| {
        let ticks = Field::new(field.name(), DataType::Int64, true);
        FieldInfo::of(&ticks, &cast(values, &DataType::Int64)?)
    };
    times.map(range).collect()
}

fn is_date_or_time(data_type: &DataType) -> bool {
    data_type.is_temporal() && !matches!(data_type, DataType::Interval(_))
}

/// A field's exact name and its values, which must be numbers or booleans.
fn numeric_field<'a>(points: &'a Points, name: &str) -> Result<(&'a str, &'a ArrayRef)> {
    let (field, values) = points.field(name)?;
    match component_type(values.data_type()).0 {
        leaf if leaf.is_numeric() || *leaf == DataType::Boolean => Ok((field.name(), values)),
        _ => Err(Error::Invalid(format!("the field {name:?} does not hold numbers"))),
    }
}

/// A column's numbers, without a copy. Copies of all fields as float64 would take several times the
/// step's memory.
fn borrow_numbers(values: &ArrayRef) -> Result<FieldNumbers<'_>> {
    Ok(match values.data_type() {
        _ if values.null_count() > 0 => FieldNumbers::Converted(number_reader(values)?),
        DataType::FixedSizeList(..) => borrow_numbers(values.as_fixed_size_list().values())?,
        DataType::Float32 => FieldNumbers::Single(values.as_primitive::<Float32Type>().values()),
        DataType::Float64 => FieldNumbers::Double(values.as_primitive::<Float64Type>().values()),
        _ => FieldNumbers::Converted(number_reader(values)?),
    })
}

type NumberReader<'a> = Box<dyn Fn(usize) -> f64 + Send + Sync + 'a>;

/// Reads what [`to_f64s`] would have at an index.
fn number_reader(values: &ArrayRef) -> Result<NumberReader<'_>> {
    fn reader<T: ArrowPrimitiveType>(
        values: &ArrayRef,
        widen: fn(T::Native) -> f64,
    ) -> NumberReader<'_> {
        let numbers = values.as_primitive::<T>().values();
        Box::new(move |index| widen(numbers[index]))
    }
    let number_at: NumberReader = match values.data_type() {
        DataType::FixedSizeList(..) => number_reader(values.as_fixed_size_list().values())?,
        DataType::Boolean => Box::new(|index| values.as_boolean().value(index).into()),
        DataType::Float16 => reader::<Float16Type>(values, f64::from),
        DataType::Float32 => reader::<Float32Type>(values, f64::from),
        DataType::Float64 => reader::<Float64Type>(values, f64::from),
        DataType::Int8 => reader::<Int8Type>(values, f64::from),
        DataType::Int16 => reader::<Int16Type>(values, f64::from),
        DataType::Int32 => reader::<Int32Type>(values, f64::from),
        DataType::Int64 => reader::<Int64Type>(values, |number| number as f64),
        DataType::UInt8 => reader::<UInt8Type>(values, f64::from),
        DataType::UInt16 => reader::<UInt16Type>(values, f64::from),
        DataType::UInt32 => reader::<UInt32Type>(values, f64::from),
        DataType::UInt64 => reader::<UInt64Type>(values, |number| number as f64),
        // Decimals are at least half as wide as their copy.
        _ => {
            let numbers = to_f64s(values)?;
            Box::new(move |index| numbers[index])
        }
    };
    let Some(nulls) = values.nulls() else { return Ok(number_at) };
    let (_, components) = component_type(values.data_type());
    Ok(Box::new(
        move |index| {
            if nulls.is_valid(index / components) { number_at(index) } else { f64::NAN }
        },
    ))
}
