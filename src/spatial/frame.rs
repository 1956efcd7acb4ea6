//! Local single-precision coordinates, in which every squared distance is a normal number.

use serde::{Deserialize, Serialize};

use crate::model::{Coordinate, Extent};

/// No local coordinate is larger in magnitude.
pub(super) const MAX_COORDINATE: f32 = (1u64 << 60) as f32;
/// The binary exponent that the median distance from the origin is scaled to.
const MEDIAN_EXPONENT: i32 = 30;
/// Adding and subtracting this number rounds to a multiple of 2⁻²⁰.
const ROUNDER: f64 = (3u64 << 31) as f64;
/// The origin and the scale are estimated from this many points.
const SAMPLE_POINTS: usize = 255;

/// An origin amid the points and a scale, neither of which an outlier moves.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct LocalFrame {
    origin: [f64; 3],
    /// A power of two, so that scaling is exact.
    scale: f64,
}

impl LocalFrame {
    /// The frame whose origin is the points' median.
    pub fn around<P: Coordinate>(points: &[P]) -> Self {
        let stride = points.len().div_ceil(SAMPLE_POINTS).max(1);
        let sample = || points.iter().step_by(stride).map(|point| point.xyz());
        let origin = [0, 1, 2].map(|axis| median(sample().map(|p| p[axis])).unwrap_or(0.0));
        let distance =
            |p: [f64; 3]| (0..3).map(|axis| (p[axis] - origin[axis]).abs()).fold(0.0, f64::max);
        let median_distance =
            median(sample().map(distance).filter(|&d| d > 0.0)).unwrap_or_else(|| {
                let extent = Extent::around(points.iter().map(|point| point.xyz()));
                distance(extent.min).max(distance(extent.max))
            });
        let exponent = (median_distance.to_bits() >> 52) as i32 - 1023;
        let shift = (MEDIAN_EXPONENT - exponent).clamp(-1000, 1000);
        Self { origin, scale: f64::from_bits(((shift + 1023) as u64) << 52) }
    }

    /// A point's local coordinates.
    #[inline(always)]
    pub fn local(&self, point: impl Coordinate) -> [f32; 3] {
        let point = point.xyz();
        std::array::from_fn(|axis| {
            let scaled = (point[axis] - self.origin[axis]) * self.scale;
            (((scaled + ROUNDER) - ROUNDER) as f32).clamp(-MAX_COORDINATE, MAX_COORDINATE)
        })
    }

    /// Local units per unit of the source.
    pub fn scale(&self) -> f64 {
        self.scale
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn millimetres_stay_apart_in_survey_coordinates_beside_an_outlier() {
        let mut points: Vec<_> = (0..1000).map(|i| [5.4e6 + f64::from(i) * 1e-3, 3e5]).collect();
        points[0] = [-1e300, 1e300];
        let frame = LocalFrame::around(&points);
        assert!(points.windows(2).all(|pair| frame.local(pair[0])[0] < frame.local(pair[1])[0]));
        assert_eq!(frame.local(points[0]), [-MAX_COORDINATE, MAX_COORDINATE, 0.0]);
    }
}
