//! Notices points whose axes seem to be in different units.
//!
//! Only an axis that dwarfs all others counts, since that axis alone then decides the order. An
//! axis that is much shorter than two others is just flat ground.

use crate::model::Extent;

/// Fewer points say little about their extents.
const MIN_POINTS: usize = 100;
/// A survey of a road or a railway can be a few thousand times as long as it is wide.
const MAX_RATIO_ACROSS: f64 = 8000.0;
const MAX_RATIO_UP: f64 = 500.0;
/// The limit for the third axis where the first two look like longitude and latitude.
const MAX_RATIO_ABOVE_DEGREES: f64 = 50.0;

pub(super) struct DominantAxis {
    pub axis: usize,
    /// Its extent, to that of the next longest axis.
    pub ratio: f64,
    pub may_be_above_degrees: bool,
}

pub(super) fn dominant_axis(sample: &[[f64; 3]]) -> Option<DominantAxis> {
    if sample.len() < MIN_POINTS {
        return None;
    }
    let sorted = [0, 1, 2].map(|axis| ascending(sample.iter().map(|point| point[axis])));
    let at = |axis: usize, percent: usize| sorted[axis][(sample.len() - 1) * percent / 100];
    let width = |axis: usize| at(axis, 98) - at(axis, 2);
    // The empty stretches between a few groups of points do not add to this extent.
    let filled_width = |axis: usize| {
        10.0 * ascending((0..10).map(|tenth| at(axis, 10 * tenth + 10) - at(axis, 10 * tenth)))[5]
    };
    let axis = (0..3).max_by(|&a, &b| width(a).total_cmp(&width(b)))?;
    let next_width = width((axis + 1) % 3).max(width((axis + 2) % 3));
    let may_be_above_degrees = axis == 2 && looks_like_degrees(sample);
    let limit = match axis {
        _ if may_be_above_degrees => MAX_RATIO_ABOVE_DEGREES,
        2 => MAX_RATIO_UP,
        _ => MAX_RATIO_ACROSS,
    };
    let ratio = width(axis) / next_width;
    (next_width > 0.0 && filled_width(axis) / next_width > limit).then_some(DominantAxis {
        axis,
        ratio,
        may_be_above_degrees,
    })
}

fn ascending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// Whether the first two axes lie within the range of degrees, and either go round the globe or lie
/// away from the origin, where a pipe or a beam would be.
fn looks_like_degrees(sample: &[[f64; 3]]) -> bool {
    let Extent { min, max } = Extent::around(sample.iter().copied());
    let [x, y] = [0, 1].map(|axis| max[axis].max(-min[axis]));
    let is_away = |axis: usize| min[axis].max(-max[axis]) > (max[axis] - min[axis]) / 4.0;
    let goes_round = |axis: usize| max[axis] - min[axis] > 340.0;
    x.max(y) <= 360.0 && x.min(y) <= 90.0 && (0..2).any(|axis| is_away(axis) || goes_round(axis))
}
