//! How distances are measured: the settings `metric` and `scale`, and what a position's axes mean.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Error, Result};

/// How the distance between two positions is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::ValueEnum, utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// As the coordinate system or the columns' names tell, and else Euclidean
    #[default]
    Auto,
    /// Straight lines in the coordinates
    Euclidean,
    /// Degrees of longitude and latitude, and perhaps a height in metres
    Geographic,
}

impl Metric {
    pub(crate) fn is_auto(&self) -> bool {
        *self == Self::Auto
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Euclidean => "euclidean",
            Self::Geographic => "geographic",
        }
    }
}

/// A factor for each axis, by which coordinates are multiplied before distances are measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(try_from = "Vec<f64>")]
pub struct Scale(Vec<f64>);

impl Scale {
    /// The factors of 2 or 3 axes. A factor of 0 leaves its axis out of the distances.
    ///
    /// # Errors
    ///
    /// If all factors are 0, or another one's size is not between 10⁻¹⁰⁰ and 10¹⁰⁰.
    pub fn new<const DIMS: usize>(factors: [f64; DIMS]) -> Result<Self> {
        Self::try_from(factors.to_vec()).map_err(Error::Invalid)
    }

    /// The factors, in the order of the axes.
    pub fn factors(&self) -> &[f64] {
        &self.0
    }

    pub(crate) fn is_one(&self) -> bool {
        self.0.iter().all(|&factor| factor == 1.0)
    }
}

impl TryFrom<Vec<f64>> for Scale {
    type Error = String;

    fn try_from(factors: Vec<f64>) -> Result<Self, String> {
        let is_usable = |factor: &f64| *factor == 0.0 || (1e-100..=1e100).contains(&factor.abs());
        if !matches!(factors.len(), 2 | 3) {
            Err("scale needs a factor for each of 2 or 3 axes, such as 1,1,0.001".into())
        } else if !factors.iter().all(is_usable) {
            Err("each factor of scale must be 0, or have a size from 1e-100 to 1e100".into())
        } else if factors.iter().all(|&factor| factor == 0.0) {
            Err("scale needs a factor that is not 0".into())
        } else {
            Ok(Self(factors))
        }
    }
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |word: &str| {
            word.trim().parse().map_err(|_| format!("scale: {word:?} is not a number"))
        };
        text.split(',').map(number).collect::<Result<Vec<f64>, _>>()?.try_into()
    }
}

impl fmt::Display for Scale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |factor: &f64| format!("{factor:?}").trim_end_matches(".0").to_owned();
        f.write_str(&Vec::from_iter(self.0.iter().map(spell)).join(","))
    }
}

/// What one axis of a position on the Earth or on the sky measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum Axis {
    Longitude,
    Latitude,
    /// Or another longitude on the sky, such as the galactic one.
    RightAscension,
    /// Or another latitude on the sky.
    Declination,
    Height,
    Depth,
    /// The distance from the observer, or a redshift.
    Distance,
    /// Something that is not known to be a length.
    #[serde(other)]
    Other,
}
