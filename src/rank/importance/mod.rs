//! An importance `φ`: a prefix holds a point with the probability `min(1, scale · φ)`, where the
//! scale makes these probabilities sum to the prefix's length.

mod coverage;
mod entropy;
mod scale;
mod source;

use rayon::prelude::*;

pub(crate) use coverage::{Patch, PatchCounts};
pub(crate) use scale::{ImportanceHistogram, ImportanceScales};
pub(crate) use source::ImportanceSource;

use crate::model::ImportanceEntry;

/// Each point's importance, and the scale of each prefix.
pub(super) struct PointImportance {
    by_curve_index: Vec<f32>,
    scales: ImportanceScales,
}

impl PointImportance {
    /// The values are finite and not negative, and not all 0.
    pub fn new(by_curve_index: Vec<f32>) -> Self {
        let scales = ImportanceScales::new([ImportanceHistogram::of(&by_curve_index)]);
        Self { by_curve_index, scales }
    }

    /// The importance of a tile's points, with the scales of the whole step.
    pub fn with_scales(by_curve_index: Vec<f32>, scales: ImportanceScales) -> Self {
        Self { by_curve_index, scales }
    }

    pub fn scales(&self) -> &ImportanceScales {
        &self.scales
    }

    pub fn by_curve_index(&self) -> &[f32] {
        &self.by_curve_index
    }

    #[inline(always)]
    pub fn at(&self, curve_index: u32) -> f32 {
        self.by_curve_index[curve_index as usize]
    }

    #[inline(always)]
    pub fn probability(&self, curve_index: u32, scale: f64) -> f64 {
        probability(self.at(curve_index), scale)
    }

    /// The scale of the prefix of `count` points.
    pub fn scale(&self, count: usize) -> f64 {
        self.scales.at(count as f64)
    }

    pub fn table(&self) -> Vec<ImportanceEntry> {
        self.scales.table()
    }
}

/// The probability that the prefix of this scale holds a point of this importance.
#[inline(always)]
pub(super) fn probability(importance: f32, scale: f64) -> f64 {
    (scale * f64::from(importance)).min(1.0)
}

/// A point that is waiting to enter a growing prefix. It enters when the scale has grown by
/// `quantile · scale_span`.
pub(super) struct PriorityItem {
    /// From 0 to 1, and evenly distributed over the items.
    pub quantile: f64,
    /// How far the scale has to grow for the point to be certain. Infinite for an importance of 0.
    pub scale_span: f64,
    pub index: u32,
}

impl PriorityItem {
    /// The point of this curve index, waiting to enter a prefix that is still empty.
    #[inline(always)]
    pub fn from_start(quantile: f64, importance: Option<&PointImportance>, index: u32) -> Self {
        let scale_span = importance.map_or(1.0, |importance| 1.0 / f64::from(importance.at(index)));
        Self { quantile, scale_span, index }
    }
}

/// The items' indices, in the order in which the items enter. Items that never become certain come
/// last, in the order of their quantiles.
pub(super) fn sort_by_priority(items: impl ParallelIterator<Item = PriorityItem>) -> Vec<u32> {
    let key = |PriorityItem { quantile, scale_span, index }| {
        // Spans are inverses of float32 values. The key keeps their range, and 23 bits of fraction.
        let entry_scale = quantile * scale_span.clamp(2f64.powi(-160), 2f64.powi(200));
        let bits = entry_scale.to_bits().saturating_sub((1023 - 255) << 52) >> 29;
        (bits << 32) | u64::from(index)
    };
    let mut keys: Vec<u64> = items.map(key).collect();
    crate::spatial::sort(&mut keys);
    keys.into_par_iter().map(|key| key as u32).collect()
}
