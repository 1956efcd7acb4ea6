//! The end of every ranking, whole or tiled: how many points are kept, and their error curve.

use crate::model::ErrorEntry;

/// A ranking's length and error curve, once `max_error` has been applied.
pub(crate) struct ErrorCut {
    /// The errors never rise, and the last entry is that of all kept points.
    pub curve: Vec<ErrorEntry>,
    pub kept_points: usize,
    /// Whether an entry was as good as `max_error`.
    pub meets_max_error: bool,
}

impl ErrorCut {
    /// Cuts a ranking of `ranked` points at the first entry whose error is at most `max_error`, and
    /// that has at least `min_count` points. A ranking without such an entry is kept in full.
    pub(in crate::rank) fn new(
        mut curve: Vec<ErrorEntry>,
        max_error: Option<f64>,
        min_count: usize,
        ranked: usize,
    ) -> Self {
        let first_good = max_error.and_then(|max| {
            curve.iter().position(|entry| entry.error <= max && entry.count >= min_count as u64)
        });
        if let Some(first_good) = first_good {
            curve.truncate(first_good + 1);
        }
        drop_rising_entries(&mut curve);
        let kept_points = curve.last().map_or(ranked, |entry| entry.count as usize);
        Self { curve, kept_points, meets_max_error: first_good.is_some() }
    }
}

/// Drops the entries that would make a curve rise. The last entry stays.
///
/// The first samples of a level can add a little error, and so can chance.
fn drop_rising_entries(curve: &mut Vec<ErrorEntry>) {
    let floor = curve.last().map_or(0.0, |last| last.error);
    let mut best = f64::INFINITY;
    curve.retain(|entry| {
        let is_kept = (floor..=best).contains(&entry.error);
        if is_kept {
            best = entry.error;
        }
        is_kept
    });
}
