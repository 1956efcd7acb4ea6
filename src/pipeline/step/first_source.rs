//! A stored step that holds only a sample of its source, and is ranked again.
//!
//! The new step stands for that *first* source. A row of weight `w` in the stored step is in a new
//! prefix with the probability `min(1, scale · φ)`, and so weighs `w / min(1, scale · φ)`. That is
//! the usual `1 / min(1, scale · _importance)` with `_importance = φ / w`, but never less than `w`,
//! which is stored as `_min_weight`. Without a new importance, φ is 1 and the scale is at most 1, so
//! the usual rule holds as it is.

use std::collections::BTreeMap;

use arrow_array::Float32Array;
use serde::{Deserialize, Serialize};

use super::piece::StepPiece;
use crate::model::{Bounds, FieldInfo, ImportanceEntry, StepInfo};

/// What an importance of 0 becomes in rows that have weights, since the rule for such rows knows of
/// no earlier weight. They still come after all others.
pub(super) const MIN_IMPORTANCE: f32 = 1e-25;

/// What a stored step's description says of its source.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::pipeline) struct FirstSource {
    pub points: u64,
    pub skipped_points: u64,
    pub bounds: Bounds,
    pub fields: Vec<FieldInfo>,
    /// How many of the points are stored.
    pub stored_points: u64,
    /// Each field's error in the stored points as a whole, where it was measured.
    pub errors: BTreeMap<String, f64>,
}

impl FirstSource {
    /// `fields` has the ranges of this step alone.
    pub fn of(step: &StepInfo, fields: Vec<FieldInfo>) -> Self {
        let whole = step.error_curve.last().filter(|entry| entry.count == step.points);
        Self {
            points: step.source_points,
            skipped_points: step.skipped_points,
            bounds: step.bounds.clone(),
            fields,
            stored_points: step.points,
            errors: whole.map(|entry| entry.fields.clone()).unwrap_or_default(),
        }
    }
}

impl StepPiece {
    /// Sets the columns from which weights are worked out, given the importance that the rows were
    /// ranked by.
    pub fn set_importance(&mut self, importance: Option<Vec<f32>>) {
        let per_weight = |value: f32, weight: f32| (value / weight).max(f32::MIN_POSITIVE);
        self.importance = match (importance, &self.weights) {
            (importance, None) => importance.map(Into::into),
            (None, Some(_)) => self.weights.take().map(|all| all.unary(|w| per_weight(1.0, w))),
            (Some(importance), Some(weights)) => Some(Float32Array::from_iter_values(
                importance.iter().zip(weights.values()).map(|(&value, &w)| per_weight(value, w)),
            )),
        };
    }
}

/// The scales for `points` rows that have weights, and are ranked without a new importance.
pub(super) fn even_scales(points: usize) -> Vec<ImportanceEntry> {
    let entry =
        |count| ImportanceEntry { count: count as u64, scale: count as f64 / points as f64 };
    (1..points.min(2)).chain((points > 0).then_some(points)).map(entry).collect()
}
