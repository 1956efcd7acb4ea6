//! What a description says of a field: its type, its components and their ranges.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

/// A field of a dataset or step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FieldInfo {
    /// The column's name.
    pub name: String,
    /// The type of one component, such as `float32`, `uint8`, `bool` or `text`.
    #[serde(rename = "type")]
    pub type_name: String,
    /// 1 for a scalar, 3 for a 3D vector.
    pub components: usize,
    /// Each component's least finite value in the source; empty for a field that is no number.
    pub min: Vec<Option<f64>>,
    /// Each component's greatest finite value, as `min`.
    pub max: Vec<Option<f64>>,
    /// The unit, where the source names one. It is not applied to the values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// The values of a field of text or integers that has at most 256 of them, ascending. Older
    /// stores have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) categories: Option<Vec<Category>>,
}

/// A field with more different values has no categories.
pub(crate) const MAX_CATEGORIES: usize = 256;

/// One of a field's few values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct Category {
    pub value: CategoryValue,
    /// How many of the source's points have it.
    pub count: u64,
    /// Its name, where the format has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
}

/// An integer or a text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(untagged)]
pub(crate) enum CategoryValue {
    Integer(i64),
    /// An integer from 2⁶³ on.
    LargeInteger(u64),
    Text(String),
}

/// Steps that have the same fields, whose names or types differ from the dataset's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct FieldGroup {
    /// The steps' indices, ascending.
    pub steps: Vec<usize>,
    /// Their fields, with the ranges that those have in the whole dataset.
    pub fields: Vec<FieldInfo>,
}

impl FieldInfo {
    /// The fields of a part whose unit differs from that in the whole, each with the whole's field.
    pub(crate) fn with_other_units<'a>(
        all: &'a [Self],
        fields: &'a [Self],
    ) -> Vec<(&'a Self, &'a Self)> {
        let by_name: HashMap<&str, &Self> = all.iter().map(|field| (&*field.name, field)).collect();
        let pairs = fields.iter().filter_map(|field| Some((field, *by_name.get(&*field.name)?)));
        pairs.filter(|(field, whole)| field.unit != whole.unit).collect()
    }

    /// Adds a part's fields to those of the whole. A field keeps the type that it had first.
    pub(crate) fn unite(all: &mut Vec<Self>, fields: &[Self]) {
        let index_by_name: HashMap<String, usize> =
            all.iter().map(|field| field.name.clone()).zip(0..).collect();
        for field in fields {
            match index_by_name.get(&field.name) {
                Some(&index) => {
                    widen(&mut all[index].min, &field.min, f64::min);
                    widen(&mut all[index].max, &field.max, f64::max);
                    let own = all[index].categories.take();
                    all[index].categories =
                        own.zip(field.categories.as_deref()).and_then(add_counts);
                }
                None => all.push(field.clone()),
            }
        }
    }
}

/// The categories of two parts together, unless they are too many.
fn add_counts((mut all, others): (Vec<Category>, &[Category])) -> Option<Vec<Category>> {
    for other in others {
        match all.binary_search_by(|known| known.value.cmp(&other.value)) {
            Ok(index) => all[index].count += other.count,
            Err(index) => all.insert(index, other.clone()),
        }
    }
    (all.len() <= MAX_CATEGORIES).then_some(all)
}

/// Moves each component's end of a range outwards, to take in another range with as many components.
fn widen(ends: &mut [Option<f64>], others: &[Option<f64>], outer: fn(f64, f64) -> f64) {
    if ends.len() == others.len() {
        for (end, other) in ends.iter_mut().zip(others) {
            *end = end.iter().chain(other).copied().reduce(outer);
        }
    }
}
