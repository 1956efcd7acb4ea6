//! Axis-aligned boxes: the extent of a step, and a box that a user asks for.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Error, Result};

/// The smallest box around some points. Both lists are empty where there are no points.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct Bounds {
    /// The least coordinate on each axis.
    pub min: Vec<f64>,
    /// The greatest coordinate on each axis.
    pub max: Vec<f64>,
}

impl Bounds {
    /// Grows the box to hold `other` too.
    pub(crate) fn unite(&mut self, other: &Self) {
        if self.min.is_empty() {
            self.clone_from(other);
        }
        self.min.iter_mut().zip(&other.min).for_each(|(own, other)| *own = own.min(*other));
        self.max.iter_mut().zip(&other.max).for_each(|(own, other)| *own = own.max(*other));
    }
}

/// A box as users give it: all minima, then all maxima, both inclusive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(try_from = "Vec<f64>")]
pub struct Bbox(Vec<f64>);

impl Bbox {
    /// The box between two corners, in 2D or 3D.
    ///
    /// # Errors
    ///
    /// If a coordinate is not finite, or a minimum lies above its maximum.
    pub fn new<const DIMS: usize>(min: [f64; DIMS], max: [f64; DIMS]) -> Result<Self> {
        Self::try_from([min, max].concat()).map_err(Error::Invalid)
    }

    pub(crate) fn dims(&self) -> usize {
        self.0.len() / 2
    }

    /// The least coordinate on each axis.
    pub fn min(&self) -> &[f64] {
        &self.0[..self.dims()]
    }

    /// The greatest coordinate on each axis.
    pub fn max(&self) -> &[f64] {
        &self.0[self.dims()..]
    }

    pub(crate) fn contains(&self, point: &[f64]) -> bool {
        point.iter().zip(self.min()).zip(self.max()).all(|((p, min), max)| min <= p && p <= max)
    }

    /// Refuses a box that has more axes than the points. One that has fewer leaves the height open.
    pub(crate) fn check_dims(&self, dims: usize) -> Result<()> {
        if self.dims() <= dims {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "bbox has {} numbers, but the points are {dims}D and need {}",
            self.0.len(),
            2 * dims
        )))
    }
}

impl TryFrom<Vec<f64>> for Bbox {
    type Error = String;

    fn try_from(numbers: Vec<f64>) -> Result<Self, String> {
        if !matches!(numbers.len(), 4 | 6) || numbers.iter().any(|n| !n.is_finite()) {
            return Err("bbox needs 4 or 6 finite numbers: all minima, then all maxima".into());
        }
        let bbox = Self(numbers);
        match bbox.min().iter().zip(bbox.max()).find(|(min, max)| min > max) {
            Some((min, max)) => Err(format!(
                "bbox has the minimum {min} above its maximum {max}; give all minima, then all maxima"
            )),
            None => Ok(bbox),
        }
    }
}

impl FromStr for Bbox {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number =
            |word: &str| word.trim().parse().map_err(|_| format!("bbox: {word:?} is not a number"));
        text.split(',').map(number).collect::<Result<Vec<f64>, _>>()?.try_into()
    }
}
