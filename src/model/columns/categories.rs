//! Counts the values of a field of text or integers, if it has few.

use std::collections::{BTreeMap, HashMap};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, downcast_integer_array};
use arrow_schema::{DataType, Field};
use rayon::prelude::*;

use super::types::decoded_type;
use crate::model::{Category, CategoryValue, MAX_CATEGORIES};

/// The key of an Arrow field's metadata that holds a JSON object from values to their names.
const LABELS_KEY: &str = "labels";
/// A field with a longer text is taken for free text.
const MAX_TEXT_BYTES: usize = 256;
const ROWS_PER_SCAN: usize = 1 << 15;

type Counts = BTreeMap<CategoryValue, u64>;

/// The entry of a field's metadata that gives names to some of its values.
pub(crate) fn labels_entry<'a>(
    labels: impl IntoIterator<Item = (String, &'a str)>,
) -> (String, String) {
    let labels = labels.into_iter().map(|(value, label)| (value, label.into()));
    (LABELS_KEY.into(), serde_json::Value::Object(labels.collect()).to_string())
}

/// The categories, ascending. Nulls are not counted.
pub(super) fn categories(field: &Field, values: &ArrayRef) -> Option<Vec<Category>> {
    let leaf = decoded_type(values.data_type());
    if !(leaf.is_integer() || leaf.is_string() || leaf.is_null()) {
        return None;
    }
    let scan = |start: usize| count(&values.slice(start, ROWS_PER_SCAN.min(values.len() - start)));
    let add = |mut all: Counts, other: Counts| {
        other.into_iter().for_each(|(value, count)| *all.entry(value).or_default() += count);
        (all.len() <= MAX_CATEGORIES).then_some(all)
    };
    let scans = (0..values.len()).into_par_iter().step_by(ROWS_PER_SCAN).map(scan);
    let counts = scans.try_reduce(Counts::new, add)?;
    let labels = field.metadata().get(LABELS_KEY).and_then(|json| serde_json::from_str(json).ok());
    let labels: HashMap<String, String> = labels.unwrap_or_default();
    let category = |(value, count): (CategoryValue, u64)| {
        let label = labels.get(&match &value {
            CategoryValue::Integer(integer) => integer.to_string(),
            CategoryValue::LargeInteger(integer) => integer.to_string(),
            CategoryValue::Text(text) => text.clone(),
        });
        Category { label: label.cloned(), value, count }
    };
    Some(counts.into_iter().map(category).collect())
}

fn count(values: &ArrayRef) -> Option<Counts> {
    let values = arrow_cast::cast(values, decoded_type(values.data_type())).ok()?;
    let values = values.as_ref();
    downcast_integer_array!(
        values => match values.null_count() {
            0 => count_integers(values.values().iter().map(|&value| i128::from(value))),
            _ => count_integers(values.iter().flatten().map(i128::from)),
        },
        DataType::Null => Some(Counts::new()),
        _ => {
            let texts = arrow_cast::cast(values, &DataType::LargeUtf8).ok()?;
            let mut counts = HashMap::new();
            for text in texts.as_string::<i64>().iter().flatten() {
                if text.len() > MAX_TEXT_BYTES {
                    return None;
                }
                *counts.entry(text).or_insert(0) += 1;
                if counts.len() > MAX_CATEGORIES {
                    return None;
                }
            }
            Some(counts.into_iter().map(|(text, n)| (CategoryValue::Text(text.into()), n)).collect())
        }
    )
}

fn count_integers(integers: impl Iterator<Item = i128>) -> Option<Counts> {
    // Most classes are small numbers, which need no search.
    let mut small = [0u64; MAX_CATEGORIES];
    let mut others = BTreeMap::new();
    for integer in integers {
        match usize::try_from(integer).ok().and_then(|index| small.get_mut(index)) {
            Some(count) => *count += 1,
            None if others.len() > MAX_CATEGORIES => return None,
            None => *others.entry(integer).or_insert(0) += 1,
        }
    }
    let value = |integer: i128| {
        i64::try_from(integer)
            .map_or(CategoryValue::LargeInteger(integer as u64), CategoryValue::Integer)
    };
    let all = (0..).zip(small).chain(others).filter(|&(_, count)| count > 0);
    let counts: Counts = all.map(|(integer, count)| (value(integer), count)).collect();
    (counts.len() <= MAX_CATEGORIES).then_some(counts)
}
