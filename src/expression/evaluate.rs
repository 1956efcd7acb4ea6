//! Works out a predicate for some rows, with Arrow's kernels.

use std::sync::Arc;

use arrow_arith::{boolean, numeric};
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Datum, Decimal128Array, Float32Array, Float64Array, Int64Array,
    StringViewArray, UInt64Array, new_null_array,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::cast;
use arrow_ord::cmp;
use arrow_schema::DataType;
use arrow_select::take::take;

use super::predicate::{
    Arithmetic, Comparison, Condition, Constant, Junction, Predicate, Term, TermKind,
};
use super::types::{INT128, MAX_DIGITS, ValueType, nanoseconds_per_unit};
use crate::model::{Result, component_type, decoded_type, flat_components};

impl Predicate {
    /// Tells for each row whether the expression is true, and so neither false nor null. `columns`
    /// are those of [`Self::columns`], and there may be none.
    pub fn evaluate(&self, columns: &[ArrayRef], rows: usize) -> Result<BooleanBuffer> {
        let (values, nulls) = Evaluator { columns, rows }.condition(&self.root)?.into_parts();
        Ok(match nulls {
            Some(nulls) => &values & nulls.inner(),
            None => values,
        })
    }
}

/// A term's value for each row, or one value for all.
struct Values {
    array: ArrayRef,
    is_scalar: bool,
}

impl Datum for Values {
    fn get(&self) -> (&dyn Array, bool) {
        (&self.array, self.is_scalar)
    }
}

impl Values {
    fn of_constant(constant: &Constant, data_type: &DataType) -> Self {
        let array: ArrayRef = match (constant, data_type) {
            (Constant::Null, _) => new_null_array(data_type, 1),
            (Constant::Integer(n), DataType::Int64) => Arc::new(Int64Array::from(vec![*n as i64])),
            (Constant::Integer(n), _) => {
                Arc::new(Decimal128Array::from(vec![*n]).with_data_type(INT128))
            }
            (Constant::Float(x), DataType::Float32) => {
                Arc::new(Float32Array::from(vec![*x as f32]))
            }
            (Constant::Float(x), _) => Arc::new(Float64Array::from(vec![*x])),
            (Constant::Text(text), _) => Arc::new(StringViewArray::from(vec![text.as_str()])),
        };
        Self { array, is_scalar: true }
    }

    fn map(self, kernel: impl FnOnce(&ArrayRef) -> Result<ArrayRef>) -> Result<Self> {
        Ok(Self { array: kernel(&self.array)?, ..self })
    }

    /// Arrow orders floats by their bits. In SQL the two zeros are equal, and so are all NaNs,
    /// which come last.
    fn in_sql_order(self) -> Self {
        let array: ArrayRef = if let Some(floats) = self.array.as_primitive_opt::<Float32Type>() {
            let nan = f32::NAN.abs();
            Arc::new(floats.unary::<_, Float32Type>(|x| if x.is_nan() { nan } else { x + 0.0 }))
        } else if let Some(floats) = self.array.as_primitive_opt::<Float64Type>() {
            let nan = f64::NAN.abs();
            Arc::new(floats.unary::<_, Float64Type>(|x| if x.is_nan() { nan } else { x + 0.0 }))
        } else {
            self.array
        };
        Self { array, is_scalar: self.is_scalar }
    }
}

struct Evaluator<'a> {
    columns: &'a [ArrayRef],
    rows: usize,
}

impl Evaluator<'_> {
    fn condition(&self, condition: &Condition) -> Result<BooleanArray> {
        Ok(match condition {
            Condition::Constant(value) => self.for_all_rows(*value),
            Condition::Not(inner) => boolean::not(&self.condition(inner)?)?,
            Condition::Junction(junction, parts) => {
                let mut result = self.for_all_rows(Some(*junction == Junction::And));
                for part in parts {
                    result = match junction {
                        Junction::And => boolean::and_kleene(&result, &self.condition(part)?)?,
                        Junction::Or => boolean::or_kleene(&result, &self.condition(part)?)?,
                    };
                }
                result
            }
            Condition::Compare(comparison, left, right) => {
                self.compare(*comparison, &self.term(left)?.in_sql_order(), right)?
            }
            Condition::In { value, constants, others } => {
                let value = self.term(value)?.in_sql_order();
                let mut result = self.spread(is_among(&value.array, constants), value.is_scalar);
                for other in others {
                    let is_equal = self.compare(Comparison::Equal, &value, other)?;
                    result = boolean::or_kleene(&result, &is_equal)?;
                }
                result
            }
            Condition::IsNull(term) => {
                let values = self.term(term)?;
                self.spread(boolean::is_null(&values.array)?, values.is_scalar)
            }
            Condition::ColumnIsNull(column) => boolean::is_null(&self.columns[*column])?,
        })
    }

    /// `left` must be [`Values::in_sql_order`].
    fn compare(&self, comparison: Comparison, left: &Values, right: &Term) -> Result<BooleanArray> {
        let kernel = match comparison {
            Comparison::Equal => cmp::eq,
            Comparison::NotEqual => cmp::neq,
            Comparison::Less => cmp::lt,
            Comparison::LessOrEqual => cmp::lt_eq,
            Comparison::Greater => cmp::gt,
            Comparison::GreaterOrEqual => cmp::gt_eq,
        };
        let right = self.term(right)?.in_sql_order();
        Ok(self.spread(kernel(left, &right)?, left.is_scalar && right.is_scalar))
    }

    /// Gives every row the result for a scalar.
    fn spread(&self, result: BooleanArray, is_scalar: bool) -> BooleanArray {
        if is_scalar { self.for_all_rows(result.iter().next().flatten()) } else { result }
    }

    fn for_all_rows(&self, value: Option<bool>) -> BooleanArray {
        match value {
            Some(true) => BooleanBuffer::new_set(self.rows).into(),
            Some(false) => BooleanBuffer::new_unset(self.rows).into(),
            None => BooleanArray::new_null(self.rows),
        }
    }

    fn term(&self, Term { value_type, kind }: &Term) -> Result<Values> {
        let for_each_row = |array| Values { array, is_scalar: false };
        match kind {
            TermKind::Constant(constant) => {
                Ok(Values::of_constant(constant, &value_type.data_type()))
            }
            TermKind::Component { column, component } => {
                let values = component_of(&self.columns[*column], *component)?;
                load(&values, *value_type).map(for_each_row)
            }
            TermKind::Norm { column } => norm(&self.columns[*column]).map(for_each_row),
            TermKind::Convert(inner) => {
                self.term(inner)?.map(|values| convert(values, inner.value_type, *value_type))
            }
            TermKind::Negate(inner) => self.term(inner)?.map(|values| Ok(numeric::neg(values)?)),
            TermKind::Abs(inner) => self.term(inner)?.map(|values| Ok(abs(values))),
            TermKind::Arithmetic(operator, operands) => {
                let kernel = match operator {
                    Arithmetic::Add => numeric::add,
                    Arithmetic::Subtract => numeric::sub,
                    Arithmetic::Multiply => numeric::mul,
                    Arithmetic::Divide => numeric::div,
                };
                let (left, right) = (self.term(&operands[0])?, self.term(&operands[1])?);
                let is_scalar = left.is_scalar && right.is_scalar;
                Ok(Values { array: kernel(&left, &right)?, is_scalar })
            }
        }
    }
}

/// One component of each row. It is null where the whole vector is.
fn component_of(column: &ArrayRef, component: usize) -> Result<ArrayRef> {
    if column.as_fixed_size_list_opt().is_none() {
        return Ok(column.clone());
    }
    let components = component_type(column.data_type()).1;
    let (leaves, nulls) = flat_components(column);
    let index_of = |row: usize| row * components + component;
    let nulls = nulls.map(|nulls| {
        BooleanBuffer::collect_bool(column.len(), |row| nulls.is_valid(index_of(row))).into()
    });
    let indices = (0..column.len()).map(|row| index_of(row) as u64);
    Ok(take(&leaves, &UInt64Array::new(indices.collect(), nulls), None)?)
}

/// A column's values as their [`ValueType::of`] holds them.
fn load(values: &ArrayRef, value_type: ValueType) -> Result<ArrayRef> {
    let leaf = decoded_type(values.data_type());
    let values = cast(values, leaf)?;
    let integers = match value_type {
        ValueType::Instant => {
            let units = cast(&values, &DataType::Int64)?;
            let factor = nanoseconds_per_unit(leaf);
            units.as_primitive::<Int64Type>().unary(|count| i128::from(count) * factor)
        }
        ValueType::Exact(exact) if exact.scale > 0 => {
            let decimals = cast(&values, &DataType::Decimal128(MAX_DIGITS, exact.scale as i8))?;
            decimals.as_primitive::<Decimal128Type>().clone()
        }
        _ => return Ok(cast(&values, &value_type.data_type())?),
    };
    Ok(cast(&integers.with_data_type(INT128), &value_type.data_type())?)
}

fn convert(values: &ArrayRef, from: ValueType, to: ValueType) -> Result<ArrayRef> {
    let data_type = to.data_type();
    if from.scale() == to.scale() {
        return Ok(cast(values, &data_type)?);
    }
    if let ValueType::Exact(_) = to {
        let factor = Constant::Integer(10i128.pow(to.scale() - from.scale()));
        let factor = Values::of_constant(&factor, &data_type);
        return Ok(numeric::mul(&cast(values, &data_type)?, &factor)?);
    }
    let divisor = Float64Array::new_scalar(10i128.pow(from.scale()) as f64);
    Ok(cast(&numeric::div(&cast(values, &DataType::Float64)?, &divisor)?, &data_type)?)
}

fn abs(numbers: &ArrayRef) -> ArrayRef {
    match numbers.data_type() {
        DataType::Float32 => {
            Arc::new(numbers.as_primitive::<Float32Type>().unary::<_, Float32Type>(f32::abs))
        }
        DataType::Float64 => {
            Arc::new(numbers.as_primitive::<Float64Type>().unary::<_, Float64Type>(f64::abs))
        }
        // Only what lies beneath a null can be the least integer.
        DataType::Int64 => {
            Arc::new(numbers.as_primitive::<Int64Type>().unary::<_, Int64Type>(i64::wrapping_abs))
        }
        _ => {
            let integers = numbers.as_primitive::<Decimal128Type>();
            Arc::new(integers.unary::<_, Decimal128Type>(i128::wrapping_abs).with_data_type(INT128))
        }
    }
}

/// The length of each vector, which is null if a component is.
fn norm(column: &ArrayRef) -> Result<ArrayRef> {
    let components = component_type(column.data_type()).1;
    let (leaves, nulls) = flat_components(column);
    let leaves = cast(&leaves, &DataType::Float64)?;
    let leaves = leaves.as_primitive::<Float64Type>().values();
    let span_of = |row: usize| row * components..(row + 1) * components;
    let length = |row| leaves[span_of(row)].iter().map(|x| x * x).sum::<f64>().sqrt();
    let nulls = nulls.map(|nulls| {
        let is_whole = |row| span_of(row).all(|index| nulls.is_valid(index));
        NullBuffer::new(BooleanBuffer::collect_bool(column.len(), is_whole))
    });
    Ok(Arc::new(Float64Array::new((0..column.len()).map(length).collect(), nulls)))
}

/// Looks each value up among sorted constants, so that a long list costs little more than a short one.
fn is_among(values: &ArrayRef, constants: &[Constant]) -> BooleanArray {
    let has = |value: Constant| constants.binary_search_by(|known| known.order(&value)).is_ok();
    match values.data_type() {
        DataType::Int64 => BooleanArray::from_unary(values.as_primitive::<Int64Type>(), |n| {
            has(Constant::Integer(n.into()))
        }),
        DataType::Float32 => BooleanArray::from_unary(values.as_primitive::<Float32Type>(), |x| {
            has(Constant::Float(x.into()))
        }),
        DataType::Float64 => BooleanArray::from_unary(values.as_primitive::<Float64Type>(), |x| {
            has(Constant::Float(x))
        }),
        DataType::Utf8View => BooleanArray::from_unary(values.as_string_view(), |text| {
            let order = |known: &Constant| match known {
                Constant::Text(known) => known.as_str().cmp(text),
                _ => std::cmp::Ordering::Less,
            };
            constants.binary_search_by(order).is_ok()
        }),
        _ => BooleanArray::from_unary(values.as_primitive::<Decimal128Type>(), |n| {
            has(Constant::Integer(n))
        }),
    }
}
