//! The units of lengths and angles, as files spell them.

use crate::model::factors_between;

/// Stands for an axis without a unit, in a list of the axes' units.
pub(crate) const UNSTATED_UNIT: &str = "?";

pub(super) const FOOT: f64 = 0.3048;
pub(super) const US_SURVEY_FOOT: f64 = 1200.0 / 3937.0;
pub(super) const DEGREES_PER_RADIAN: f64 = 180.0 / std::f64::consts::PI;
pub(super) const DEGREES_PER_HOUR: f64 = 15.0;

/// Each axis's unit, from one unit for all or a list such as `m, m, ft`.
pub(super) fn axis_units(unit: Option<&str>) -> [Option<&str>; 3] {
    let listed: Vec<_> = unit.into_iter().flat_map(|unit| unit.split(", ")).collect();
    std::array::from_fn(|axis| {
        let unit = if listed.len() == 1 { listed.first() } else { listed.get(axis) };
        unit.copied().filter(|unit| !unit.is_empty() && *unit != UNSTATED_UNIT)
    })
}

/// The metres in a unit, if it is a length.
pub(crate) fn metres_per(unit: &str) -> Option<f64> {
    Some(match letters(unit).trim_end_matches('s') {
        _ if unit.contains(|c: char| c.is_ascii_digit() || c == '/') => return in_metres(unit),
        "meter" | "metre" => 1.0,
        "kilometer" | "kilometre" | "km" => 1e3,
        "centimeter" | "centimetre" => 1e-2,
        "millimeter" | "millimetre" => 1e-3,
        "micrometer" | "micrometre" | "micron" => 1e-6,
        "nanometer" | "nanometre" => 1e-9,
        "ft" | "foot" | "feet" | "internationalfoot" => FOOT,
        "ftu" | "usft" | "footu" | "ussurveyft" | "ussurveyfoot" | "ussurveyfeet" => US_SURVEY_FOOT,
        "mi" | "mile" => 1609.344,
        _ => return in_metres(unit),
    })
}

fn in_metres(unit: &str) -> Option<f64> {
    factors_between(unit.trim(), "m")?.first().copied()
}

/// The degrees in a unit, if it is an angle.
pub(crate) fn degrees_per(unit: &str) -> Option<f64> {
    Some(match letters(unit).as_str() {
        _ if unit.trim_start().starts_with(['°', 'º']) => 1.0,
        "degc" | "degf" | "degk" | "degreec" | "degreesc" => return None,
        name if name.starts_with("deg") || name.starts_with("decimaldeg") => 1.0,
        "rad" | "radian" | "radians" => DEGREES_PER_RADIAN,
        "grad" | "grads" | "gon" => 0.9,
        "h" | "hr" | "hour" | "hours" | "hourangle" => DEGREES_PER_HOUR,
        "arcmin" => 1.0 / 60.0,
        "arcsec" => 1.0 / 3600.0,
        _ => return None,
    })
}

fn letters(unit: &str) -> String {
    unit.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect()
}
