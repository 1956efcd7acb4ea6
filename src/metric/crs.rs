//! What a coordinate system says of its axes, in WKT, in PROJJSON or by EPSG codes.
//!
//! The order of the axes is not read. LAS and GeoParquet put the longitude first in every system.

use super::units::{DEGREES_PER_RADIAN, FOOT, US_SURVEY_FOOT, degrees_per, metres_per};
use super::wkt::WktNode;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct CrsAxes {
    pub horizontal: Option<HorizontalUnit>,
    /// The metres that a unit of the third axis rises; negative for a depth.
    pub vertical_metres: Option<f64>,
}

/// The size of a unit of the first two axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum HorizontalUnit {
    Degrees(f64),
    Metres(f64),
}

pub(crate) fn is_geographic_crs(crs: &str) -> bool {
    matches!(CrsAxes::of(crs).horizontal, Some(HorizontalUnit::Degrees(_)))
}

/// Whether an EPSG code is one of the common UTM zones, which are in metres.
pub(crate) fn is_utm_code(code: u64) -> bool {
    matches!(code, 25828..=25838 | 26701..=26722 | 26901..=26923 | 32601..=32660 | 32701..=32760 | 6328..=6348)
}

/// Whether an EPSG code is known to be in degrees: the blocks that hold only such systems, and the
/// common ones among those that have been numbered since.
fn is_geographic_code(code: u64) -> bool {
    let is_in_block =
        matches!(code, 4120..=4216 | 4218..=4327 | 4600..=4646 | 4657..=4765 | 8972..=9000);
    let is_common = matches!(
        code,
        3824 | 4480
            | 4490
            | 4937
            | 4955
            | 4959
            | 4979
            | 4989
            | 5340
            | 6318
            | 6319
            | 6365
            | 6667
            | 6668
            | 6706
            | 6783
            | 7843
            | 7844
            | 7912
            | 8252
            | 9053..=9057 | 9755 | 9990
    );
    is_in_block || is_common
}

impl CrsAxes {
    /// What is not understood is left open.
    pub fn of(crs: &str) -> Self {
        match crs.trim() {
            #[cfg(feature = "_arrow")]
            json if json.starts_with('{') => {
                projjson::axes(&serde_json::from_str(json).unwrap_or_default())
            }
            wkt if wkt.contains(['[', '(']) => Self::of_wkt(&WktNode::parse(wkt)),
            name => Self::of_name(&name.to_ascii_lowercase()),
        }
    }

    /// Reads `EPSG:4269+6360`, `OGC:CRS84`, and their URNs and URLs.
    fn of_name(name: &str) -> Self {
        let degrees = Some(HorizontalUnit::Degrees(1.0));
        let last_part = name.rsplit([':', '/']).next().unwrap_or_default();
        if matches!(last_part, "crs84" | "crs84h" | "crs83" | "crs27")
            || name.contains("+proj=longlat")
        {
            return Self { horizontal: degrees, vertical_metres: None };
        }
        if !name.contains("epsg") && !name.starts_with("srid:") {
            return Self::default();
        }
        let mut codes = name.split('+').map(|part| part.rsplit([':', '/']).next()?.parse().ok());
        let horizontal = match codes.next().flatten() {
            Some(code) if is_geographic_code(code) => degrees,
            Some(code) if is_utm_code(code) => Some(HorizontalUnit::Metres(1.0)),
            _ => None,
        };
        // Surveys in feet often name a vertical system in metres, so only the feet are believed.
        let vertical_metres = match codes.next().flatten() {
            Some(5702 | 6360 | 8052) => Some(US_SURVEY_FOOT),
            Some(8050 | 8228) => Some(FOOT),
            _ => None,
        };
        Self { horizontal, vertical_metres }
    }

    fn of_wkt(root: &WktNode) -> Self {
        const GEOGRAPHIC: [&str; 3] = ["GEOGCS", "GEOGCRS", "GEOGRAPHICCRS"];
        const OTHER_HORIZONTAL: [&str; 8] = [
            "PROJCS",
            "PROJCRS",
            "PROJECTEDCRS",
            "GEOCCS",
            "GEODCRS",
            "GEODETICCRS",
            "LOCAL_CS",
            "ENGCRS",
        ];
        const VERTICAL: [&str; 4] = ["VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS"];
        let system = root.find(&[&GEOGRAPHIC[..], &OTHER_HORIZONTAL].concat());
        let horizontal = system.and_then(|system| {
            let unit = wkt_unit(system, system.children(&["AXIS"]).next());
            let is_ellipsoidal = system.children(&["CS"]).any(|cs| cs.has_value(0, "ellipsoidal"));
            if system.is(&GEOGRAPHIC) || is_ellipsoidal {
                let degrees = unit.and_then(|(name, factor)| degrees_of(name, factor));
                return Some(HorizontalUnit::Degrees(degrees.unwrap_or(1.0)));
            }
            unit.and_then(|(name, factor)| metres_of(name, factor)).map(HorizontalUnit::Metres)
        });
        let vertical = match root.find(&VERTICAL) {
            Some(vertical) => Some((vertical, vertical.children(&["AXIS"]).next())),
            None => system.and_then(|own| Some((own, Some(own.children(&["AXIS"]).nth(2)?)))),
        };
        let vertical_metres = vertical.and_then(|(system, axis)| {
            let (name, factor) = wkt_unit(system, axis)?;
            let sign = if axis.is_some_and(|axis| axis.has_value(1, "down")) { -1.0 } else { 1.0 };
            Some(sign * metres_of(name, factor).filter(|_| degrees_per(name).is_none())?)
        });
        Self { horizontal, vertical_metres }
    }
}

/// The name and the factor of an axis's own unit, or else of its system's.
fn wkt_unit<'a>(system: &'a WktNode, axis: Option<&'a WktNode>) -> Option<(&'a str, Option<f64>)> {
    let unit_of = |node: &'a WktNode| node.children(&["UNIT", "LENGTHUNIT", "ANGLEUNIT"]).next();
    let values = &axis.and_then(unit_of).or(unit_of(system))?.values;
    Some((values.first()?, values.get(1).and_then(|factor| factor.parse().ok())))
}

/// A unit's name goes before its factor, which some writers of LAS files set to 1 for feet.
fn metres_of(name: &str, factor: Option<f64>) -> Option<f64> {
    metres_per(name).or(factor.filter(|factor| (1e-6..1e6).contains(factor)))
}

fn degrees_of(name: &str, radians: Option<f64>) -> Option<f64> {
    let radians = radians.filter(|radians| (1e-12..1e1).contains(radians));
    degrees_per(name).or(radians.map(|radians| radians * DEGREES_PER_RADIAN))
}

#[cfg(feature = "_arrow")]
mod projjson {
    use serde_json::Value;

    use super::{CrsAxes, HorizontalUnit, degrees_of, metres_of};

    pub(super) fn axes(crs: &Value) -> CrsAxes {
        if let Some(source) = crs.get("source_crs") {
            return axes(source);
        }
        if let Some(components) = crs["components"].as_array() {
            return components.iter().map(axes).fold(CrsAxes::default(), |all, part| CrsAxes {
                horizontal: all.horizontal.or(part.horizontal),
                vertical_metres: all.vertical_metres.or(part.vertical_metres),
            });
        }
        let system = &crs["coordinate_system"];
        let size = |axis: usize, of_unit: fn(&str, Option<f64>) -> Option<f64>| {
            let unit = &system["axis"][axis]["unit"];
            of_unit(unit.as_str().or(unit["name"].as_str())?, unit["conversion_factor"].as_f64())
        };
        let rise = |axis: usize| {
            let sign = if system["axis"][axis]["direction"] == "down" { -1.0 } else { 1.0 };
            Some(sign * size(axis, metres_of)?)
        };
        if system["subtype"] == "vertical" {
            return CrsAxes { horizontal: None, vertical_metres: rise(0) };
        }
        let horizontal = if system["subtype"] == "ellipsoidal" || crs["type"] == "GeographicCRS" {
            Some(HorizontalUnit::Degrees(size(0, degrees_of).unwrap_or(1.0)))
        } else if system.is_null() && crs["id"]["authority"].is_string() {
            let name = format!("{}:{}", crs["id"]["authority"], crs["id"]["code"]);
            return CrsAxes::of_name(&name.replace('"', "").to_ascii_lowercase());
        } else {
            size(0, metres_of).map(HorizontalUnit::Metres)
        };
        CrsAxes { horizontal, vertical_metres: rise(2) }
    }
}
