//! Rewrites the Arrow encodings whose batches share buffers, so that each chunk stands alone.
//!
//! Dictionaries and run-end encodings become their values, and views become ordinary text, bytes
//! and lists, at any depth. No value changes.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, make_array};
use arrow_cast::cast;
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow_select::take::take;

use crate::model::{Result, UNIT_KEY};

/// The schema without shared encodings. Its types are called *plain*.
pub(super) fn plain_schema(source: &Schema) -> SchemaRef {
    Arc::new(Schema::new(source.fields().iter().map(plain_field).collect::<Vec<_>>()))
}

/// The batch in the types of `plain`, which [`plain_schema`] made from the batch's schema.
pub(super) fn plain_batch(source: &RecordBatch, plain: &SchemaRef) -> Result<RecordBatch> {
    let columns = source.columns().iter().zip(plain.fields());
    let columns = columns
        .map(|(column, field)| plain_array(column, field.data_type()))
        .collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(plain.clone(), columns)?)
}

/// The fields directly inside a plain type.
pub(super) fn child_fields(data_type: &DataType) -> Vec<&FieldRef> {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => vec![item],
        Struct(fields) => fields.iter().collect(),
        Union(fields, _) => fields.iter().map(|(_, field)| field).collect(),
        _ => Vec::new(),
    }
}

fn plain_field(source: &FieldRef) -> FieldRef {
    let plain = plain_type(source.data_type());
    if plain == *source.data_type() {
        return source.clone();
    }
    // Other keys, such as Polars' categories, speak of the encoding that is gone.
    let unit = source.metadata().get(UNIT_KEY).map(|unit| (UNIT_KEY.to_owned(), unit.clone()));
    let metadata: std::collections::HashMap<_, _> = unit.into_iter().collect();
    // These encodings may hold nulls among their values although the field says that it has none.
    let may_hide_nulls =
        matches!(source.data_type(), DataType::Dictionary(..) | DataType::RunEndEncoded(..));
    Arc::new(
        Field::new(source.name(), plain, source.is_nullable() || may_hide_nulls)
            .with_metadata(metadata),
    )
}

fn plain_type(source: &DataType) -> DataType {
    use DataType::*;
    match source {
        Dictionary(_, values) => plain_type(values),
        RunEndEncoded(_, values) => plain_type(values.data_type()),
        Utf8View => Utf8,
        BinaryView => Binary,
        List(item) | ListView(item) => List(plain_field(item)),
        LargeList(item) | LargeListView(item) => LargeList(plain_field(item)),
        FixedSizeList(item, size) => FixedSizeList(plain_field(item), *size),
        Map(entries, sorted) => Map(with_required_keys(plain_field(entries)), *sorted),
        Struct(fields) => Struct(fields.iter().map(plain_field).collect()),
        Union(fields, mode) => {
            Union(fields.iter().map(|(id, field)| (id, plain_field(field))).collect(), *mode)
        }
        other => other.clone(),
    }
}

/// Arrow allows no map whose keys may be null.
fn with_required_keys(entries: FieldRef) -> FieldRef {
    let mut key_and_value: Vec<Field> =
        child_fields(entries.data_type()).iter().map(|field| Field::clone(field)).collect();
    if let Some(key) = key_and_value.first_mut() {
        key.set_nullable(false);
    }
    Arc::new((*entries).clone().with_data_type(DataType::Struct(key_and_value.into())))
}

fn plain_array(source: &ArrayRef, plain: &DataType) -> Result<ArrayRef> {
    use DataType::*;
    match source.data_type() {
        same if same == plain => Ok(source.clone()),
        Dictionary(..) => {
            let dictionary = source.as_any_dictionary();
            plain_array(&take(dictionary.values(), dictionary.keys(), None)?, plain)
        }
        RunEndEncoded(_, values) => plain_array(&cast(source, values.data_type())?, plain),
        Utf8View | BinaryView => Ok(cast(source, plain)?),
        ListView(item) => plain_array(&cast(source, &List(item.clone()))?, plain),
        LargeListView(item) => plain_array(&cast(source, &LargeList(item.clone()))?, plain),
        _ => {
            let data = source.to_data();
            let mut plain_children = Vec::new();
            for (child, field) in data.child_data().iter().zip(child_fields(plain)) {
                plain_children
                    .push(plain_array(&make_array(child.clone()), field.data_type())?.to_data());
            }
            Ok(make_array(
                data.into_builder().data_type(plain.clone()).child_data(plain_children).build()?,
            ))
        }
    }
}
