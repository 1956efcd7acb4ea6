//! Chooses how a step's distances are measured, and converts its positions so that the ranking can
//! measure them in straight lines.
//!
//! - `units`: the units of lengths and angles, as files spell them.
//! - `wkt`, `crs`: what a coordinate system says of its axes.
//! - `distances`: the conversion.
//! - `extents`: notices axes that seem to be in different units.
//! - `rule`: the choice, from the settings, the source's metadata and the values.

mod crs;
mod distances;
mod extents;
mod rule;
mod units;
mod wkt;

pub(crate) use crs::{is_geographic_crs, is_utm_code};
pub(crate) use distances::{ConvertedPositions, Distances};
pub(crate) use rule::{DistanceRule, Remark, SAMPLE_POINTS, sample_of};
pub(crate) use units::{UNSTATED_UNIT, degrees_per, metres_per};
