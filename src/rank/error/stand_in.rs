//! The errors of a ranking whose points are themselves only a sample of the source.

use std::collections::BTreeMap;

use crate::model::ErrorEntry;

/// A stored sample that is ranked in place of its source.
#[derive(Clone, Copy)]
pub(crate) struct StandIn<'a> {
    pub points: usize,
    pub source_points: u64,
    /// The whole sample's error against the source, for the fields where it was measured.
    pub errors: &'a BTreeMap<String, f64>,
}

impl StandIn<'_> {
    /// Turns errors against the sample into errors against the source. The sample's own error is
    /// independent of a prefix's, so their squares add.
    pub(in crate::rank) fn add_own_error(&self, curve: &mut [ErrorEntry]) {
        let Some(first) = curve.first() else { return };
        let own_error = |field: &String| match self.errors.get(field) {
            Some(&error) => error,
            None => self.extrapolate(curve, field),
        };
        let own_errors = Vec::from_iter(first.fields.keys().map(own_error));
        for entry in curve {
            let fields = std::mem::take(&mut entry.fields).into_iter().zip(&own_errors);
            let sums =
                fields.map(|((field, error), own)| (field, (error * error + own * own).sqrt()));
            *entry = ErrorEntry::new(entry.count, sums);
        }
    }

    /// Estimates the sample's own error from that of about its first half. The square of a subset's
    /// error is proportional to `1 / size − 1 / size of the whole`.
    fn extrapolate(&self, curve: &[ErrorEntry], field: &String) -> f64 {
        /// Values are scaled to their range, so no error is greater.
        const MAX_ERROR: f64 = 1.0;
        let variance = |size: u64, whole: u64| 1.0 / size as f64 - 1.0 / whole as f64;
        let points = self.points as u64;
        let entry = curve.iter().rfind(|entry| entry.count <= points / 2).unwrap_or(&curve[0]);
        if entry.count >= points {
            return MAX_ERROR;
        }
        let ratio = variance(points, self.source_points) / variance(entry.count, points);
        (entry.fields[field] * ratio.sqrt()).min(MAX_ERROR)
    }
}
