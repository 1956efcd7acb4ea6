//! Chooses a step's metric and scale: first from the settings and the source's metadata, and then
//! in view of the step's values.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::crs::{CrsAxes, HorizontalUnit};
use super::distances::{Distances, EARTH_RADIUS, Sphere};
use super::extents::dominant_axis;
use super::units::{DEGREES_PER_HOUR, DEGREES_PER_RADIAN, axis_units, degrees_per, metres_per};
use crate::model::{
    Axis, Bounds, Error, Metric, Positions, Result, Scale, Settings, SpaceMetadata, factors_between,
};

/// How many points [`DistanceRule::settle`] wants as a sample.
pub(crate) const SAMPLE_POINTS: usize = 1024;

/// Factors that differ by a smaller share are the same, as those of the two kinds of foot are.
const FACTOR_TOLERANCE: f64 = 1e-4;
/// Angles may pass their limits by so much, through rounding.
const ANGLE_TOLERANCE: f64 = 1e-3;

/// What a user should know about the choice.
pub(crate) struct Remark {
    /// The remarks of a kind differ only in their numbers.
    pub kind: &'static str,
    pub is_warning: bool,
    pub text: String,
}

/// The distances that the settings and the metadata call for, before any value is seen.
pub(crate) struct DistanceRule {
    distances: Distances,
    /// The Euclidean scale for values that cannot be degrees. Without it, those are an error.
    fallback: Option<Scale>,
    /// Whether the axes' units are only presumed: to be degrees, or all the same.
    presumes_units: bool,
    is_sky: bool,
    remarks: Vec<Remark>,
}

/// What a source states of its axes.
struct StatedAxes<'a> {
    dims: usize,
    kinds: &'a [Axis],
    units: [Option<&'a str>; 3],
    has_unit_per_axis: bool,
    crs: CrsAxes,
}

/// Finite points from all over the rows, at strides that no grid shares.
pub(crate) fn sample_of(positions: Positions) -> Vec<[f64; 3]> {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let len = positions.len();
    let row = |nth: usize| match len {
        ..=SAMPLE_POINTS => nth,
        _ => ((u128::from((nth as u64).wrapping_mul(GOLDEN_RATIO)) * len as u128) >> 64) as usize,
    };
    let points = (0..len.min(SAMPLE_POINTS)).map(|nth| positions.xyz(row(nth)));
    points.filter(|point| point.iter().all(|value| value.is_finite())).collect()
}

impl DistanceRule {
    /// A metric and a scale that `space` records from an earlier ranking hold unless the settings
    /// give others.
    pub fn new(settings: &Settings, space: &SpaceMetadata, dims: usize) -> Result<Self> {
        if let Some(scale) = settings.scale.as_ref().filter(|s| s.factors().len() != dims) {
            return Err(Error::Invalid(format!(
                "scale has {} factors, but the points are {dims}D and need {dims}",
                scale.factors().len()
            )));
        }
        let stated = StatedAxes::of(space, dims);
        let recorded = [Metric::Euclidean, Metric::Geographic]
            .into_iter()
            .find(|metric| space.metric.as_deref() == Some(metric.name()));
        let is_geographic = match settings.metric {
            Metric::Auto => {
                recorded.map_or(stated.are_angles(), |metric| metric == Metric::Geographic)
                    && settings.scale.as_ref().is_none_or(|scale| stated.keeps_angles(scale))
            }
            metric => metric == Metric::Geographic,
        };
        let metric = if is_geographic { Metric::Geographic } else { Metric::Euclidean };
        let recorded_scale = space.scale.as_ref().filter(|scale| scale.factors().len() == dims);
        let given = settings.scale.as_ref().or(recorded_scale.filter(|_| recorded == Some(metric)));
        let is_guess = settings.metric.is_auto() && given.is_none();
        let ones = stated.scale([1.0; 3])?;
        let mut rule = Self {
            distances: Distances::default(),
            fallback: (settings.metric.is_auto())
                .then(|| settings.scale.clone().unwrap_or(ones.clone())),
            presumes_units: is_guess,
            is_sky: stated.kinds.contains(&Axis::Declination),
            remarks: Vec::new(),
        };
        if is_geographic {
            rule.choose_sphere(&stated, given)?;
            rule.presumes_units &= stated.degrees(0).is_none();
        } else {
            let from_units = stated.length_factors().and_then(|factors| stated.scale(factors).ok());
            rule.presumes_units &= from_units.is_none();
            rule.distances.scale = Some(given.cloned().or(from_units).unwrap_or(ones));
        }
        Ok(rule)
    }

    /// The distances that a stored step with these positions was ranked by.
    pub fn recorded(space: &SpaceMetadata, positions: Positions) -> Result<Distances> {
        if space.metric.is_none() {
            return Ok(Distances::default());
        }
        let mut distances = Self::new(&Settings::default(), space, positions.dims())?.distances;
        distances.centre_on(&sample_of(positions));
        Ok(distances)
    }

    /// Whether the ranking may need a copy of the positions.
    pub fn may_convert(&self) -> bool {
        !self.distances.is_plain()
    }

    /// The distances of a step that has these bounds, and of which this is a fair sample.
    pub fn settle(
        mut self,
        settings: &Settings,
        bounds: impl FnOnce() -> Bounds,
        sample: &[[f64; 3]],
    ) -> Result<(Distances, Vec<Remark>)> {
        if sample.is_empty() {
            return Ok(Default::default());
        }
        if self.distances.is_on_sphere() {
            self.check_angles(&bounds())?;
            self.distances.centre_on(sample);
        } else if self.presumes_units {
            self.check_extents(sample);
        }
        if settings.metric.is_auto() {
            self.tell_choice(settings);
        }
        Ok((self.distances, self.remarks))
    }

    fn choose_sphere(&mut self, stated: &StatedAxes, given: Option<&Scale>) -> Result<()> {
        let scale = match given {
            Some(scale) => scale.clone(),
            None => {
                let [first, second] = [0, 1].map(|axis| stated.degrees(axis).unwrap_or(1.0));
                let third = if stated.dims == 3 { self.third_factor(stated) } else { 0.0 };
                stated.scale([first, second, third])?
            }
        };
        if scale.factors()[..2].contains(&0.0) {
            let cause = "with the geographic metric, scale cannot leave out an angle";
            return Err(Error::Invalid(cause.into()));
        }
        let radius = match scale.factors().get(2) {
            _ if !self.is_sky => EARTH_RADIUS,
            None | Some(0.0) => DEGREES_PER_RADIAN,
            Some(_) => 0.0,
        };
        let is_latitude_first = matches!(stated.kinds, [Axis::Latitude | Axis::Declination, ..]);
        let sphere = Some(Sphere::new(radius, is_latitude_first));
        self.distances = Distances { scale: Some(scale), sphere };
        Ok(())
    }

    /// The factor that makes the third axis a height in metres or, on the sky, a distance. It is 0
    /// for an axis that is neither.
    fn third_factor(&mut self, stated: &StatedAxes) -> f64 {
        let kind = stated.kinds.get(2).copied().unwrap_or(Axis::Height);
        // A single unit of angle is only that of the first two axes.
        let unit =
            stated.units[2].filter(|unit| stated.has_unit_per_axis || degrees_per(unit).is_none());
        let metres = unit.and_then(metres_per);
        match (kind, metres, stated.crs.vertical_metres) {
            (Axis::Distance, ..) | (_, Some(_), _) if self.is_sky => 1.0,
            (Axis::Depth, Some(metres), _) => -metres,
            (_, Some(metres), rise) => metres.copysign(rise.unwrap_or(1.0)),
            (Axis::Depth, None, Some(rise)) => -rise.abs(),
            (Axis::Height, None, Some(rise)) => rise,
            (Axis::Height, ..) if unit.is_none() => 1.0,
            (Axis::Depth, ..) if unit.is_none() => {
                let text = "the depth states no unit, and is taken to be in metres; for \
                    kilometres, give --scale 1,1,-1000";
                self.warn("depth", text.into());
                -1.0
            }
            _ => {
                let meaning = if self.is_sky { "a distance" } else { "a height in metres" };
                let text = format!(
                    "the third coordinate is not known to be a length, so distances leave it out; \
                     --scale 1,1,F counts F times its value as {meaning}"
                );
                self.warn("third axis", text);
                0.0
            }
        }
    }

    fn check_angles(&mut self, bounds: &Bounds) -> Result<()> {
        let Some(sphere) = &self.distances.sphere else { return Ok(()) };
        let corner = |corner: &[f64]| {
            let point = [0, 1, 2].map(|axis| corner.get(axis).copied().unwrap_or(0.0));
            let point = self.distances.scaled(point);
            let [longitude, latitude] = sphere.longitude_and_latitude(point);
            [longitude, latitude, point[2]]
        };
        let (a, b) = (corner(&bounds.min), corner(&bounds.max));
        let [longitude, latitude, height] = [0, 1, 2].map(|i| [a[i].min(b[i]), a[i].max(b[i])]);
        let within = |[min, max]: [f64; 2], limit: f64| max.max(-min) <= limit + ANGLE_TOLERANCE;
        let span = |[min, max]: [f64; 2]| max - min - ANGLE_TOLERANCE;
        let range = |[min, max]: [f64; 2]| format!("from {min:?} to {max:?}");
        let [longitudes, latitudes] = match self.is_sky {
            true => ["right ascensions", "declinations"],
            false => ["longitudes", "latitudes"],
        };
        // The grids of ocean models start at any meridian, and end a full turn later.
        let is_longitude =
            within(longitude, 360.0) || within(longitude, 450.0) && span(longitude) <= 360.0;
        let fault = if !within(latitude, 90.0) {
            format!("the {latitudes} go {}, beyond 90 degrees", range(latitude))
        } else if !is_longitude {
            format!("the {longitudes} go {}, beyond 360 degrees", range(longitude))
        } else if !self.is_sky && height[0] < -EARTH_RADIUS {
            format!("the heights go {} m, beyond the Earth's centre", range(height))
        } else {
            let may_be_radians = within(longitude, TAU) && within(latitude, FRAC_PI_2);
            let may_be_hours = self.is_sky
                && within(longitude, 24.0)
                && span(longitude) > 20.0
                && span(latitude) > 60.0;
            if self.presumes_units && (may_be_radians || may_be_hours) {
                self.warn_of_other_angles(may_be_radians);
            }
            return Ok(());
        };
        let way_out =
            match within(longitude, 90.0) && !within(latitude, 90.0) && within(latitude, 360.0) {
                true => "if the two angles are swapped, exchange them with --position",
                false => "if only some points are wrong, leave them out with --bbox",
            };
        let Some(scale) = self.fallback.take() else {
            return Err(Error::Failed(format!(
                "the geographic metric does not fit the position: {fault}; {way_out}, or else give \
                 --metric euclidean"
            )));
        };
        self.distances = Distances { scale: Some(scale), sphere: None };
        self.remarks.clear();
        let text = format!(
            "the position is declared or named as degrees, but {fault}, so distances are \
             Euclidean; {way_out}, or else give --metric euclidean"
        );
        self.warn("no degrees", text);
        Ok(())
    }

    fn warn_of_other_angles(&mut self, may_be_radians: bool) {
        let Distances { scale: Some(scale), sphere: Some(sphere) } = &self.distances else {
            return;
        };
        let (unit, angles) = match (may_be_radians, sphere.is_latitude_first) {
            (true, _) => ("radians", "57.29578,57.29578"),
            (false, false) => ("hours of right ascension", "15,1"),
            (false, true) => ("hours of right ascension", "1,15"),
        };
        let third = scale.factors().get(2).map_or_else(String::new, |third| format!(",{third}"));
        let text = format!(
            "the angles are taken to be degrees, but may be {unit}; for those give --scale \
             {angles}{third}, and for degrees --metric geographic"
        );
        self.warn("angle unit", text);
    }

    fn check_extents(&mut self, sample: &[[f64; 3]]) {
        let Some(dominant) = dominant_axis(sample) else { return };
        let for_degrees = match dominant.may_be_above_degrees {
            true => "for longitude, latitude and a height, give --metric geographic; ",
            false => "",
        };
        let text = format!(
            "the points extend {:.1e} times as far along {} as along any other axis, so that axis \
             alone decides the order; {for_degrees}for axes in different units, give a factor for \
             each with --scale; if the distances are right, give --metric euclidean",
            dominant.ratio,
            ["x", "y", "z"][dominant.axis]
        );
        self.warn("extents", text);
    }

    /// Tells of distances that the settings did not ask for.
    fn tell_choice(&mut self, settings: &Settings) {
        let scale = self.distances.scale.as_ref();
        let scale = scale.filter(|scale| !scale.is_one() && settings.scale.is_none());
        let text = match (self.distances.is_on_sphere(), scale) {
            (false, None) => return,
            (false, Some(scale)) => format!("taking the scale {scale}; --scale sets another"),
            (true, None) => "taking the geographic metric; --metric sets another".into(),
            (true, Some(scale)) => format!(
                "taking the geographic metric and the scale {scale}; --metric and --scale set others"
            ),
        };
        self.remarks.insert(0, Remark { kind: "choice", is_warning: false, text });
    }

    fn warn(&mut self, kind: &'static str, text: String) {
        self.remarks.push(Remark { kind, is_warning: true, text });
    }
}

impl Remark {
    pub fn log(&self) {
        if self.is_warning {
            tracing::warn!("{}", self.text);
        } else {
            tracing::info!("{}", self.text);
        }
    }
}

impl<'a> StatedAxes<'a> {
    fn of(space: &'a SpaceMetadata, dims: usize) -> Self {
        let unit = space.position_unit.as_deref();
        Self {
            dims,
            kinds: space.axes.as_deref().unwrap_or_default(),
            units: axis_units(unit),
            has_unit_per_axis: unit.is_some_and(|unit| unit.contains(", ")),
            crs: space.crs.as_deref().map(CrsAxes::of).unwrap_or_default(),
        }
    }

    fn scale(&self, factors: [f64; 3]) -> Result<Scale> {
        factors[..self.dims].to_vec().try_into().map_err(Error::Failed)
    }

    fn are_angles(&self) -> bool {
        match self.crs.horizontal {
            Some(unit) => matches!(unit, HorizontalUnit::Degrees(_)),
            None => !self.kinds.is_empty(),
        }
    }

    /// The degrees in a unit of one of the first two axes, if that is stated.
    fn degrees(&self, axis: usize) -> Option<f64> {
        self.units[axis].and_then(degrees_per).or(match self.crs.horizontal {
            Some(HorizontalUnit::Degrees(degrees)) => Some(degrees),
            _ => None,
        })
    }

    /// Whether a scale brings the angles to degrees, and is not one that flattens them to lengths.
    fn keeps_angles(&self, scale: &Scale) -> bool {
        (0..2).all(|axis| {
            let stated = self.degrees(axis).unwrap_or(1.0);
            [stated, 1.0, DEGREES_PER_RADIAN, DEGREES_PER_HOUR]
                .iter()
                .any(|degrees| (scale.factors()[axis] / degrees - 1.0).abs() < ANGLE_TOLERANCE)
        })
    }

    /// The factors that bring all axes to the unit of the first, if their units are known.
    fn length_factors(&self) -> Option<[f64; 3]> {
        let across = match self.crs.horizontal {
            Some(HorizontalUnit::Metres(metres)) => Some(metres),
            _ => None,
        };
        let metres = |axis: usize| self.units[axis].and_then(metres_per).or(across);
        let factor = |axis: usize| {
            let (first, own) = (self.units[0], self.units[axis]);
            let rise = self.crs.vertical_metres.filter(|_| axis == 2);
            let factor = match (rise, own) {
                _ if axis >= self.dims => 1.0,
                (Some(rise), own) if own.is_none() || !self.has_unit_per_axis => {
                    rise.abs() / metres(0)?
                }
                (_, Some(unit)) if own == first && degrees_per(unit).is_none() => 1.0,
                (_, Some(unit)) if metres_per(unit).is_none() => {
                    let is_angle = degrees_per(unit).is_some();
                    *factors_between(unit, first?).filter(|_| !is_angle)?.first()?
                }
                _ => metres(axis)? / metres(0)?,
            };
            Some(if (factor - 1.0).abs() < FACTOR_TOLERANCE { 1.0 } else { factor })
        };
        Some([factor(0)?, factor(1)?, factor(2)?])
    }
}
