//! The coordinate system of a LAS file, from its WKT record or from GeoTIFF's keys.

use super::header::{GEO_KEYS, LasHeader, WKT, integer};
use crate::formats::io::input::InputFile;
use crate::formats::read::common::element::until_zero;
use crate::metric::is_utm_code;
use crate::model::{Axis, SpaceMetadata};

// The numbers of GeoTIFF's keys.
const MODEL: u64 = 1024;
const GEOGRAPHIC: u64 = 2048;
const ANGULAR_UNIT: u64 = 2054;
const PROJECTED: u64 = 3072;
const PROJECTION: u64 = 3074;
const PROJECTION_METHOD: u64 = 3075;
const LINEAR_UNIT: u64 = 3076;
const VERTICAL: u64 = 4096;
const VERTICAL_DATUM: u64 = 4098;
const VERTICAL_UNIT: u64 = 4099;

// The values of `MODEL`.
const IS_PROJECTED: u64 = 1;
const IS_GEOGRAPHIC: u64 = 2;
const IS_GEOCENTRIC: u64 = 3;

// EPSG's codes of units.
const METRE: u64 = 9001;
const FOOT: u64 = 9002;
const US_SURVEY_FOOT: u64 = 9003;
const RADIAN: u64 = 9101;
const GRAD: u64 = 9105;

/// From this value on, a key stands for something that has no EPSG code.
const USER_DEFINED: u64 = 32767;

/// The coordinate system, as WKT or else by EPSG codes, and the position's unit and axes. Warns of
/// what the file states and the result lacks.
pub(super) fn space_of(header: &LasHeader, input: &InputFile) -> SpaceMetadata {
    let [low, high] = header.footprint;
    let keys = GeoKeys {
        entries: header.records(GEO_KEYS).next().unwrap_or_default().as_chunks().0,
        may_be_degrees: low[0] >= -360.0 && high[0] <= 360.0 && low[1] >= -90.0 && high[1] <= 90.0,
    };
    let space = SpaceMetadata { position_unit: keys.unit(), ..SpaceMetadata::default() };
    let warn = |what: &str, why: &str| input.warn(&format!("{what} is not kept: {why}"));
    let mut texts = header.records(WKT).map(|text| String::from_utf8_lossy(until_zero(text)));
    if let Some(wkt) = texts.find(|text| text.len() > 2) {
        if keys.get(VERTICAL).is_some() && !wkt.to_uppercase().contains("VERT") {
            warn(
                "the vertical coordinate system",
                "the GeoTIFF keys have it, but the WKT does not",
            );
        }
        return SpaceMetadata { crs: Some(wkt.into_owned()), ..space };
    }
    let crs = match (keys.horizontal(), keys.vertical()) {
        (Ok(Some(code)), Ok(Some(vertical))) => Some(format!("EPSG:{code}+{vertical}")),
        (Ok(Some(code)), vertical) => {
            if let Err(why) = vertical {
                warn("the vertical coordinate system", &why);
            }
            Some(format!("EPSG:{code}"))
        }
        (Ok(None), Ok(None)) => None,
        (horizontal, _) => {
            let why =
                horizontal.err().unwrap_or("the GeoTIFF keys give only its vertical part".into());
            warn("the coordinate system", &why);
            None
        }
    };
    let axes = keys.is_geographic().then(|| vec![Axis::Longitude, Axis::Latitude, Axis::Height]);
    SpaceMetadata { crs, axes, ..space }
}

struct GeoKeys<'a> {
    /// The directory's head, and then the keys.
    entries: &'a [[u8; 8]],
    /// Whether the header's bounds lie within those of longitude and latitude.
    may_be_degrees: bool,
}

/// An EPSG code, `None` if no system is stated, or why the stated system has no code.
type SystemCode = Result<Option<u64>, String>;

impl GeoKeys<'_> {
    /// The value of a key that holds its value itself. GeoTIFF's 0 means that there is none.
    fn get(&self, id: u64) -> Option<u64> {
        let key = self.entries.iter().skip(1).find(|key| integer(*key, 0, 4) == id)?;
        Some(integer(key, 6, 2)).filter(|&value| value != 0)
    }

    fn is_projected(&self) -> bool {
        let has_projection =
            [PROJECTED, PROJECTION, PROJECTION_METHOD].iter().any(|&id| self.get(id).is_some());
        match self.get(MODEL) {
            Some(IS_PROJECTED) => true,
            Some(IS_GEOCENTRIC) => false,
            Some(IS_GEOGRAPHIC) => has_projection && !self.may_be_degrees,
            _ => has_projection,
        }
    }

    fn is_geographic(&self) -> bool {
        let is_stated = match self.get(MODEL) {
            None => self.get(GEOGRAPHIC).is_some(),
            Some(model) => model == IS_GEOGRAPHIC,
        };
        is_stated && self.may_be_degrees && !self.is_projected()
    }

    fn horizontal(&self) -> SystemCode {
        let code = |id| self.get(id).filter(|&code| code < USER_DEFINED);
        let no_code =
            |kind| Err(format!("the GeoTIFF keys give no EPSG code for the {kind} system"));
        if self.is_projected() {
            let Some(code) = code(PROJECTED) else { return no_code("projected") };
            // Surveys in feet often name the UTM zone, whose code means metres.
            if is_utm_code(code) && self.get(LINEAR_UNIT).is_some_and(|unit| unit != METRE) {
                return Err(format!(
                    "EPSG:{code} is in metres, but the GeoTIFF keys state another unit"
                ));
            }
            return Ok(Some(code));
        }
        match (self.get(MODEL), code(GEOGRAPHIC)) {
            (Some(IS_GEOCENTRIC), code @ Some(4936 | 4978)) => Ok(code),
            (Some(IS_GEOCENTRIC), _) => no_code("geocentric"),
            (_, Some(code)) if self.may_be_degrees => Ok(Some(code)),
            (_, Some(code)) => {
                Err(format!("EPSG:{code} is in degrees, but the coordinates are not"))
            }
            (None, None) if self.get(GEOGRAPHIC).is_none() => Ok(None),
            (_, None) => no_code("geographic"),
        }
    }

    fn vertical(&self) -> SystemCode {
        let unit = self.get(VERTICAL_UNIT);
        // GeoTIFF 1.0 named the datums NGVD29 and NAVD88, where EPSG has a system for each unit.
        Ok(Some(match (self.get(VERTICAL), unit) {
            (None, _) if self.get(VERTICAL_DATUM).is_none() => return Ok(None),
            (Some(5103 | 5703), Some(METRE)) => 5703,
            (Some(5103 | 5703 | 8228), Some(FOOT)) => 8228,
            (Some(5103 | 5703 | 6360), Some(US_SURVEY_FOOT)) => 6360,
            (Some(5102 | 5702), Some(METRE)) => 7968,
            (Some(5102 | 5702), Some(US_SURVEY_FOOT)) => 5702,
            (None | Some(5001..=5199 | USER_DEFINED..), _) => {
                return Err("the GeoTIFF keys give no EPSG code for it".into());
            }
            (Some(code), None) => code,
            (Some(code), Some(METRE)) if !matches!(code, 6360 | 8228) => code,
            (Some(code), _) => {
                return Err(format!(
                    "EPSG:{code} may have another unit than the GeoTIFF keys state"
                ));
            }
        }))
    }

    /// One unit for all axes, or one for each if the height has its own.
    fn unit(&self) -> Option<String> {
        let name = |id| match self.get(id)? {
            METRE => Some("m"),
            FOOT => Some("ft"),
            US_SURVEY_FOOT => Some("US survey ft"),
            _ => None,
        };
        let up = name(VERTICAL_UNIT);
        let is_up_in_feet = up.is_some_and(|up| up != "m");
        let across = match self.get(ANGULAR_UNIT) {
            _ if self.is_projected() => {
                let is_utm = self.get(PROJECTED).is_some_and(is_utm_code);
                name(LINEAR_UNIT).or((is_utm && is_up_in_feet).then_some("m"))?
            }
            _ if !self.is_geographic() => return None,
            Some(RADIAN) => "rad",
            Some(GRAD) => "grad",
            _ => is_up_in_feet.then_some("deg")?,
        };
        Some(match up {
            Some(up) if up != across => format!("{across}, {across}, {up}"),
            _ => across.into(),
        })
    }
}
