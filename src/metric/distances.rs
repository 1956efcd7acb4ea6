//! Converts positions to coordinates in which distances are straight lines.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::model::{Bounds, Coordinate, Metric, Positions, Scale, SpaceMetadata, with_positions};

/// The Earth's mean radius, in metres.
pub(super) const EARTH_RADIUS: f64 = 6_371_008.8;

/// How a step's distances are measured. The default takes positions as they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Distances {
    /// `None` in a step without points.
    pub(super) scale: Option<Scale>,
    pub(super) sphere: Option<Sphere>,
}

/// Places scaled coordinates on a sphere: two angles in degrees, and a height above the sphere.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sphere {
    pub radius: f64,
    pub is_latitude_first: bool,
    /// East, north and up in the midst of the points. Along these axes a region lies flat, so the
    /// boxes of searches and tiles fit it closely.
    pub directions: [[f64; 3]; 3],
}

/// Positions as the ranking sees them.
pub(crate) enum ConvertedPositions<'a> {
    Unchanged(Positions<'a>),
    Plane(Vec<[f64; 2]>),
    Space(Vec<[f64; 3]>),
}

impl ConvertedPositions<'_> {
    /// The memory that a point of a copy takes at most.
    pub const BYTES_PER_POINT: u64 = size_of::<[f64; 3]>() as u64;

    pub fn positions(&self) -> Positions<'_> {
        match self {
            Self::Unchanged(positions) => *positions,
            Self::Plane(points) => points[..].into(),
            Self::Space(points) => points[..].into(),
        }
    }
}

impl Distances {
    /// Whether positions are ranked as they are, with no copy.
    pub fn is_plain(&self) -> bool {
        self.sphere.is_none() && self.scale.as_ref().is_none_or(Scale::is_one)
    }

    pub fn is_on_sphere(&self) -> bool {
        self.sphere.is_some()
    }

    pub fn record_in(&self, metadata: &mut SpaceMetadata) {
        let metric = if self.is_on_sphere() { Metric::Geographic } else { Metric::Euclidean };
        metadata.metric = self.scale.as_ref().map(|_| metric.name().into());
        metadata.scale.clone_from(&self.scale);
    }

    pub fn convert<'a>(&self, positions: Positions<'a>) -> ConvertedPositions<'a> {
        if self.is_plain() {
            return ConvertedPositions::Unchanged(positions);
        }
        with_positions!(positions, points => {
            let converted = points.par_iter().map(|point| self.convert_point(point.xyz()));
            if positions.dims() == 2 && !self.is_on_sphere() {
                ConvertedPositions::Plane(converted.map(|[x, y, _]| [x, y]).collect())
            } else {
                ConvertedPositions::Space(converted.collect())
            }
        })
    }

    /// A finite point stays finite.
    #[inline]
    pub fn convert_point(&self, point: [f64; 3]) -> [f64; 3] {
        let point = self.scaled(point);
        let Some(sphere) = &self.sphere else { return point };
        let direction = sphere.direction(point);
        let radius = (sphere.radius + point[2]).clamp(-f64::MAX / 2.0, f64::MAX / 2.0);
        sphere.directions.map(|axis| radius * (0..3).map(|i| axis[i] * direction[i]).sum::<f64>())
    }

    /// The ranges to which converted coordinates are scaled when they count as values, given their
    /// bounds. Without heights, the third is only the sphere's bulge, and is not stretched.
    pub fn value_ranges(&self, bounds: &Bounds) -> Vec<(f64, f64)> {
        let mut ranges: Vec<_> = bounds.min.iter().copied().zip(bounds.max.clone()).collect();
        if let ([east, north, up], 0.0) = (&mut ranges[..], self.scaled([0.0, 0.0, 1.0])[2]) {
            up.1 = up.1.max(up.0 + (east.1 - east.0).max(north.1 - north.0));
        }
        ranges
    }

    /// Turns the sphere so that a sample of the points lies at its top.
    pub(super) fn centre_on(&mut self, sample: &[[f64; 3]]) {
        let Some(sphere) = &self.sphere else { return };
        let directions = sample.iter().map(|&point| sphere.direction(self.scaled(point)));
        let [x, y, z] = directions.fold([0.0; 3], |sum, v| [0, 1, 2].map(|i| sum[i] + v[i]));
        let (sin_lon, cos_lon) = libm::sincos(libm::atan2(y, x));
        let (sin_lat, cos_lat) = libm::sincos(libm::atan2(z, libm::hypot(x, y)));
        let directions = [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ];
        self.sphere = Some(Sphere { directions, ..*sphere });
    }

    #[inline]
    pub(super) fn scaled(&self, point: [f64; 3]) -> [f64; 3] {
        let Some(scale) = &self.scale else { return point };
        let factor = |axis: usize| scale.factors().get(axis).copied().unwrap_or(0.0);
        std::array::from_fn(|axis| (point[axis] * factor(axis)).clamp(f64::MIN, f64::MAX))
    }
}

impl Sphere {
    pub fn new(radius: f64, is_latitude_first: bool) -> Self {
        let directions = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        Self { radius, is_latitude_first, directions }
    }

    #[inline]
    pub fn longitude_and_latitude(&self, [first, second, _]: [f64; 3]) -> [f64; 2] {
        if self.is_latitude_first { [second, first] } else { [first, second] }
    }

    /// The unit vector towards a point. The system's own sines may differ from one processor to
    /// the next, and a seed's order with them.
    #[inline]
    fn direction(&self, point: [f64; 3]) -> [f64; 3] {
        let [(sin_lon, cos_lon), (sin_lat, cos_lat)] =
            self.longitude_and_latitude(point).map(|angle| libm::sincos(angle.to_radians()));
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    }
}
