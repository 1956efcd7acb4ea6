//! The weights of the rows in a prefix that follows an importance. A row weighs the inverse of its
//! inclusion probability.

use crate::model::ImportanceEntry;

/// What a step's weights are worked out from.
#[derive(Clone, Copy)]
pub(crate) struct ImportanceWeighting<'a> {
    /// Each row's importance.
    pub importance: &'a [f32],
    pub scales: &'a [ImportanceEntry],
    pub source_points: u64,
}

/// The weights in one prefix.
#[derive(Clone, Copy)]
pub(super) struct PrefixWeights {
    /// The least importance that is certain to be in the prefix, and so weighs 1.
    pub min_certain_importance: f64,
    /// The other rows' probability, per unit of [`relative_importance`].
    pub scale: f64,
}

impl ImportanceWeighting<'_> {
    /// The weights in the prefix of `count` rows.
    pub(super) fn prefix_weights(&self, count: usize) -> PrefixWeights {
        let count = count as u64;
        let positive_count = self.scales.last().map_or(0, |entry| entry.count);
        if count > positive_count {
            let rest = self.source_points.saturating_sub(positive_count).max(1);
            return PrefixWeights {
                min_certain_importance: f64::MIN_POSITIVE,
                scale: (count - positive_count) as f64 / rest as f64,
            };
        }
        let scale = ImportanceEntry::scale_at(self.scales, count);
        PrefixWeights { min_certain_importance: 1.0 / scale, scale }
    }

    pub(super) fn weight(&self, prefix_weights: PrefixWeights, row: u32) -> f32 {
        match f64::from(self.importance[row as usize]) {
            importance if importance >= prefix_weights.min_certain_importance => 1.0,
            importance => (1.0 / (prefix_weights.scale * relative_importance(importance))) as f32,
        }
    }
}

/// The importance, or 1 for the rows of no importance, which are equally likely among themselves.
pub(super) fn relative_importance(importance: f64) -> f64 {
    if importance > 0.0 { importance } else { 1.0 }
}
