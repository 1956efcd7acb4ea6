//! The columns of an answer: their names, order and types.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::{Query, QuerySteps};
use crate::expression::Expression;
use crate::formats::write::check_answer_size;
use crate::model::{Error, Result, column, component_type};

/// The union of the columns of several steps.
#[derive(Default)]
pub(super) struct ColumnUnion {
    pub fields: Vec<FieldRef>,
    indices: HashMap<String, usize>,
}

impl ColumnUnion {
    pub fn add(&mut self, schema: &Schema) {
        for field in schema.fields() {
            let index = *self.indices.entry(field.name().clone()).or_insert(self.fields.len());
            if index == self.fields.len() {
                self.fields.push(Arc::new((**field).clone().with_nullable(true)));
            }
            let known = &mut self.fields[index];
            if known.data_type() != field.data_type() {
                let wider = common_type(known.data_type(), field.data_type());
                *known = Arc::new((**known).clone().with_data_type(wider));
            }
        }
    }
}

/// A type that holds the values of two types. Steps can differ, as when one table's column has only
/// integers.
fn common_type(a: &DataType, b: &DataType) -> DataType {
    use DataType::*;
    match (a, b) {
        (FixedSizeList(x, n), FixedSizeList(y, m)) if n == m => {
            DataType::new_fixed_size_list(common_type(x.data_type(), y.data_type()), *n, true)
        }
        (Null, other) | (other, Null) => other.clone(),
        _ if a == b => a.clone(),
        _ if a.is_unsigned_integer() && b.is_unsigned_integer() => UInt64,
        _ if a.is_integer() && b.is_integer() => Int64,
        _ if a.is_numeric() && b.is_numeric() => Float64,
        _ => Utf8,
    }
}

/// The columns that a query gives, from the `stored` ones.
pub(super) fn output_schema(query: &Query, stored: &Schema) -> Result<SchemaRef> {
    if let Some(expression) = &query.r#where {
        expression.bind(stored)?;
    }
    let mut names = vec![column::POSITION];
    match &query.fields {
        Some(fields) => names.extend(fields.0.iter().map(String::as_str)),
        None => names.extend(stored.fields().iter().map(|field| field.name().as_str())),
    }
    names.extend(query.is_filtered().then_some(column::RANK));
    if let QuerySteps::Series { .. } = query.steps {
        names.extend([column::STEP, column::TRAJECTORY]);
    }
    let mut seen = HashSet::new();
    names.retain(|name| seen.insert(*name));

    let known: HashMap<_, _> = stored.fields().iter().map(|f| (f.name().as_str(), f)).collect();
    let field = |name: &str| {
        let computed = |data_type| Ok(Arc::new(Field::new(name, data_type, false)));
        match (name, known.get(name)) {
            (column::POSITION, Some(field)) if query.quantize.is_some() => {
                let dims = component_type(field.data_type()).1 as i32;
                computed(DataType::new_fixed_size_list(DataType::UInt16, dims, true))
            }
            (_, Some(field)) => Ok(Arc::clone(field)),
            (column::RANK, _) => computed(DataType::UInt64),
            (column::WEIGHT, _) => computed(DataType::Float64),
            (column::STEP, _) => computed(DataType::UInt32),
            _ => Err(unknown_field(name, stored)),
        }
    };
    Ok(Arc::new(Schema::new(names.into_iter().map(field).collect::<Result<Vec<_>>>()?)))
}

/// The fields that a query names, and that are neither among the `stored` columns nor computed.
pub(super) fn missing_fields<'a>(query: &'a Query, stored: &Schema) -> BTreeSet<&'a str> {
    let named = query.fields.iter().flat_map(|fields| &fields.0).map(String::as_str);
    let tested = query.r#where.iter().flat_map(Expression::names);
    let mut missing: BTreeSet<_> =
        named.chain(tested).filter(|name| !column::RESERVED.contains(name)).collect();
    for field in stored.fields() {
        missing.remove(field.name().as_str());
    }
    missing
}

/// The bytes that a column takes in every row, even where the row is null.
pub(super) fn fixed_row_bytes(data_type: &DataType) -> usize {
    /// For an offset into texts or lists.
    const OFFSET_BYTES: usize = 8;
    let (leaf, components) = component_type(data_type);
    components.saturating_mul(match leaf {
        DataType::Null | DataType::Boolean => 1,
        DataType::FixedSizeBinary(width) => *width as usize,
        DataType::Struct(members) => members.iter().map(|m| fixed_row_bytes(m.data_type())).sum(),
        other => other.primitive_width().unwrap_or(OFFSET_BYTES),
    })
}

/// Refuses an answer that would be nearly all nulls, for fields that few of its steps have. `steps`
/// gives each schema of the steps, with the number of rows that have it.
pub(super) fn check_null_padding<'a>(
    answer: &Schema,
    steps: impl Iterator<Item = (&'a Schema, u64)>,
) -> Result<()> {
    let width_of = |field: &FieldRef| fixed_row_bytes(field.data_type()) as u64;
    let widths: HashMap<_, _> = answer.fields().iter().map(|f| (f.name(), width_of(f))).collect();
    let answer_width: u64 = widths.values().sum();
    let (mut answer_bytes, mut data_bytes) = (0u64, 0u64);
    for (stored, rows) in steps {
        let width: u64 = stored.fields().iter().filter_map(|field| widths.get(field.name())).sum();
        answer_bytes = answer_bytes.saturating_add(rows.saturating_mul(answer_width));
        data_bytes = data_bytes.saturating_add(rows.saturating_mul(width));
    }
    check_answer_size(answer_bytes, data_bytes, || {
        "a field is null in every step that lacks it; ask for fewer fields or steps".into()
    })
}

fn unknown_field(name: &str, stored: &Schema) -> Error {
    let names = stored.fields().iter().skip(1).map(|field| field.name().as_str());
    let known = names.chain([column::RANK, column::WEIGHT]).collect::<Vec<_>>().join(", ");
    Error::Invalid(format!("there is no field {name:?}; the fields are: {known}"))
}
