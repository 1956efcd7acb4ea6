//! Describes a column as a field, which takes a scan for the range of each component.

use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Field};
use rayon::prelude::*;

use super::categories::categories;
use super::types::{UNIT_KEY, component_type, to_f64s, type_name};
use crate::model::{FieldInfo, Result};

/// How many rows one thread converts and scans at a time.
const ROWS_PER_SCAN: usize = 1 << 14;

impl FieldInfo {
    pub(crate) fn of(field: &Field, values: &ArrayRef) -> Result<Self> {
        let (leaf, components) = component_type(field.data_type());
        let has_range = leaf.is_numeric() || *leaf == DataType::Boolean;
        let ranges = if has_range { column_ranges(values, components)? } else { Vec::new() };
        let finite = |value: f64| value.is_finite().then_some(value);
        Ok(Self {
            name: field.name().clone(),
            type_name: type_name(leaf),
            components,
            min: ranges.iter().map(|range| finite(range.min)).collect(),
            max: ranges.iter().map(|range| finite(range.max)).collect(),
            unit: field.metadata().get(UNIT_KEY).cloned(),
            categories: categories(field, values),
        })
    }
}

/// The least and the greatest of some finite values.
#[derive(Clone, Copy)]
struct FiniteRange {
    min: f64,
    max: f64,
}

impl FiniteRange {
    const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY };

    fn union(self, other: Self) -> Self {
        Self {
            min: if other.min < self.min { other.min } else { self.min },
            max: if other.max > self.max { other.max } else { self.max },
        }
    }
}

fn column_ranges(values: &ArrayRef, components: usize) -> Result<Vec<FiniteRange>> {
    let scan = |start: usize| {
        let rows = values.slice(start, ROWS_PER_SCAN.min(values.len() - start));
        Ok(component_ranges(&to_f64s(&rows)?, components))
    };
    (0..values.len()).into_par_iter().step_by(ROWS_PER_SCAN).map(scan).try_reduce(
        || vec![FiniteRange::EMPTY; components],
        |left, right| Ok(left.into_iter().zip(right).map(|(a, b)| a.union(b)).collect()),
    )
}

fn component_ranges(numbers: &[f64], components: usize) -> Vec<FiniteRange> {
    // Scanning many rows side by side, each with a range of its own, compiles to vector code.
    let width = 64usize.next_multiple_of(components.max(1));
    let mut minima = vec![FiniteRange::EMPTY.min; width];
    let mut maxima = vec![FiniteRange::EMPTY.max; width];
    for rows in numbers.chunks(width) {
        for ((&value, min), max) in rows.iter().zip(&mut minima).zip(&mut maxima) {
            *min = if value.is_finite() & (value < *min) { value } else { *min };
            *max = if value.is_finite() & (value > *max) { value } else { *max };
        }
    }
    let range_of = |component| {
        let ends = minima.iter().zip(&maxima).skip(component).step_by(components);
        let ranges = ends.map(|(&min, &max)| FiniteRange { min, max });
        ranges.fold(FiniteRange::EMPTY, FiniteRange::union)
    };
    (0..components).map(range_of).collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::FixedSizeListArray;
    use arrow_array::types::Float32Type;

    use super::*;

    #[test]
    fn a_range_ignores_nulls_and_values_that_are_not_finite() {
        let rows = [
            Some([Some(1.0), None]),
            None,
            Some([Some(f32::INFINITY), Some(f32::NAN)]),
            Some([Some(3.0), None]),
        ];
        let values: ArrayRef =
            Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(rows, 2));
        let field = Field::new("v", values.data_type().clone(), true);
        let info = FieldInfo::of(&field, &values).unwrap();
        assert_eq!((info.type_name.as_str(), info.components), ("float32", 2));
        assert_eq!((info.min, info.max), (vec![Some(1.0), None], vec![Some(3.0), None]));
    }
}
