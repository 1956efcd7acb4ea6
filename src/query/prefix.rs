//! Where a prefix ends, and what each of its rows stands for.

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, Float64Array};

use super::Query;
use crate::model::{ImportanceEntry, StepInfo};

/// The prefix of a step that a query's `to` or `max_error` stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ResolvedPrefix {
    /// How many points the prefix has.
    pub count: u64,
    /// With `max_error`: the error of this prefix, if the curve tells it.
    pub error: Option<f64>,
    /// With `max_error`: whether the prefix's error is at most `max_error`.
    pub reached: Option<bool>,
}

impl ResolvedPrefix {
    pub(super) fn of(query: &Query, step: &StepInfo) -> Self {
        let Some(max_error) = query.max_error else {
            let count = query.to.unwrap_or(u64::MAX).min(step.points);
            return Self { count, error: None, reached: None };
        };
        let stored = step.error_curve.iter().filter(|entry| entry.count <= step.points);
        // A step that holds all of its source has no error at its end.
        let whole = (step.points == step.source_points).then_some((step.points, 0.0));
        let curve = stored.map(|entry| (entry.count, entry.error)).chain(whole);
        match curve.clone().find(|(_, error)| *error <= max_error) {
            Some((count, error)) => Self { count, error: Some(error), reached: Some(true) },
            None => {
                let error = curve.filter(|(count, _)| *count == step.points).map(|e| e.1).next();
                Self { count: step.points, error, reached: Some(false) }
            }
        }
    }
}

/// The rule for `_weight` in one prefix.
#[derive(Clone, Copy, Debug)]
pub(crate) enum WeightRule {
    Equal(f64),
    ByImportance {
        scale: f64,
        /// The weight of the points of zero importance, which come last and are an even sample of
        /// their kind.
        unimportant: f64,
    },
}

impl WeightRule {
    /// The rule for the prefix of `count` points.
    pub fn of(step: &StepInfo, count: u64) -> Self {
        let share = |points: u64, rows: u64| points as f64 / rows.max(1) as f64;
        match step.importance_scale.last().map(|last| last.count) {
            None => Self::Equal(share(step.source_points, count)),
            // The scale ends with the last point whose importance is above 0. A longer prefix holds
            // all such points, so each weighs 1.
            Some(important) if important < count => Self::ByImportance {
                scale: f64::MAX,
                unimportant: share(step.source_points.saturating_sub(important), count - important),
            },
            Some(_) => Self::ByImportance {
                scale: ImportanceEntry::scale_at(&step.importance_scale, count),
                unimportant: f64::NAN,
            },
        }
    }

    /// The weights of `rows` rows, whose `_importance` and `_min_weight` are given if the step has
    /// those columns.
    pub fn column(
        self,
        rows: usize,
        importance: Option<&ArrayRef>,
        min_weights: Option<&ArrayRef>,
    ) -> Float64Array {
        let weights = match (self, importance) {
            (Self::ByImportance { scale, unimportant }, Some(importance)) => {
                importance.as_primitive::<Float32Type>().unary(|importance| match importance {
                    0.0 => unimportant,
                    _ => 1.0 / (scale * f64::from(importance)).min(1.0),
                })
            }
            (Self::Equal(weight), _) => Float64Array::from_value(weight, rows),
            (_, None) => Float64Array::new_null(rows),
        };
        let Some(min_weights) = min_weights.and_then(|all| all.as_primitive_opt::<Float32Type>())
        else {
            return weights;
        };
        let pairs = weights.values().iter().zip(min_weights.values());
        Float64Array::from_iter_values(pairs.map(|(weight, &min)| weight.max(f64::from(min))))
    }
}
