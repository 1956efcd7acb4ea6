//! What the names and units of the position's columns say of its axes.

use crate::formats::read::common::frame::FrameColumn;
use crate::formats::read::common::position_names::split_unit;
use crate::metric::{UNSTATED_UNIT, degrees_per, is_geographic_crs, metres_per};
use crate::model::{Axis, Metric, SpaceMetadata};

/// The words that name the two angles of a position, on the Earth and on the sky.
const ANGLE_WORDS: [(Axis, &[&str]); 4] = [
    (
        Axis::Longitude,
        &["longitude", "longitudes", "lon", "lons", "long", "lng", "decimallongitude"],
    ),
    (Axis::Latitude, &["latitude", "latitudes", "lat", "lats", "decimallatitude"]),
    (Axis::RightAscension, &["ra", "raj", "radeg", "rightascension", "ascension", "glon", "elon"]),
    (
        Axis::Declination,
        &["dec", "de", "decl", "dej", "decj", "dedeg", "decdeg", "declination", "glat", "elat"],
    ),
];
const HEIGHT_WORDS: [&str; 11] = [
    "height",
    "altitude",
    "alt",
    "elevation",
    "elev",
    "ele",
    "z",
    "h",
    "hae",
    "msl",
    "geoaltitude",
];
const DEPTH_WORDS: [&str; 2] = ["depth", "dep"];
const DISTANCE_WORDS: [&str; 9] =
    ["distance", "dist", "redshift", "z", "cz", "zspec", "zphot", "specz", "photoz"];
/// The words for what people often put beside two angles, and is no length.
const OTHER_WORDS: [&str; 8] =
    ["pressure", "pres", "press", "plev", "level", "time", "mag", "magnitude"];

/// Sets the axes and the unit of a position that is made of these columns. The coordinate system
/// must be settled.
pub(super) fn describe_axes(metadata: &mut SpaceMetadata, chosen: &[FrameColumn], metric: Metric) {
    let declared: Vec<_> = chosen.iter().map(declared_unit).collect();
    let mut unit = declared[0].clone();
    if let [first, second, ..] = chosen {
        let units: Vec<_> = (chosen.iter().zip(declared))
            .map(|(column, declared)| declared.or_else(|| unit_in_suffix(&column.name)))
            .collect();
        let is_x_and_y =
            first.name.eq_ignore_ascii_case("x") && second.name.eq_ignore_ascii_case("y");
        let is_geographic = metric == Metric::Geographic
            || metadata.axes.is_some() && is_x_and_y
            || metadata.crs.as_deref().is_some_and(is_geographic_crs);
        // A vehicle's lateral and longitudinal offsets are lengths.
        let are_lengths = units[..2].iter().flatten().any(|unit| metres_per(unit).is_some());
        let angles = named_angles(&first.name, &second.name).filter(|_| !are_lengths);
        let angles = angles.or(is_geographic.then_some([Axis::Longitude, Axis::Latitude]));
        metadata.axes = angles.map(|angles| {
            let is_sky = angles.contains(&Axis::Declination);
            let third = chosen.get(2).map(|column| third_axis(&column.name, is_sky, metric));
            angles.into_iter().chain(third).collect()
        });
        let stated: Vec<_> = units.iter().flatten().collect();
        let differ = stated.iter().any(|unit| *unit != stated[0]);
        if differ || angles.is_some() && units[0].is_none() && !stated.is_empty() {
            let listed = units.iter().map(|unit| unit.as_deref().unwrap_or(UNSTATED_UNIT));
            unit = Some(Vec::from_iter(listed).join(", "));
        } else if angles.is_some() {
            unit.clone_from(&units[0]);
        }
    }
    metadata.position_unit = unit.or(metadata.position_unit.take());
}

fn declared_unit(column: &FrameColumn) -> Option<String> {
    column.unit().or(split_unit(&column.name).1.map(String::from))
}

/// The unit at the end of a name such as `depth_km` or `lat_rad`.
fn unit_in_suffix(name: &str) -> Option<String> {
    let (_, suffix) = name.trim().rsplit_once(['_', ' ', '.', '/'])?;
    let suffix = if suffix == "Mpc" { suffix.into() } else { suffix.to_lowercase() };
    // A lone `h` is as likely the Hubble parameter or a height as an hour.
    let is_unit = metres_per(&suffix).is_some() || degrees_per(&suffix).is_some() && suffix != "h";
    is_unit.then_some(suffix)
}

fn named_angles(first: &str, second: &str) -> Option<[Axis; 2]> {
    use Axis::{Declination, Latitude, Longitude, RightAscension};
    let names = |name: &str, axis: Axis| {
        ANGLE_WORDS.iter().any(|(named, words)| *named == axis && has_word(name, words))
    };
    let pairs = [[Longitude, Latitude], [RightAscension, Declination]];
    let mut pairs = pairs.into_iter().flat_map(|[a, b]| [[a, b], [b, a]]);
    pairs.find(|&[a, b]| names(first, a) && names(second, b))
}

fn third_axis(name: &str, is_sky: bool, metric: Metric) -> Axis {
    match is_sky {
        _ if has_word(name, &OTHER_WORDS) && !has_word(name, &HEIGHT_WORDS[..5]) => Axis::Other,
        true if has_word(name, &DISTANCE_WORDS) => Axis::Distance,
        true => Axis::Other,
        false if has_word(name, &DEPTH_WORDS) => Axis::Depth,
        false if has_word(name, &HEIGHT_WORDS) || metric == Metric::Geographic => Axis::Height,
        false => Axis::Other,
    }
}

/// Whether one of these words is in a name, between punctuation, digits or changes of case.
fn has_word(name: &str, words: &[&str]) -> bool {
    let name = split_unit(name).0;
    let mut spaced = String::new();
    let mut follows_lower_case = false;
    for c in name.chars() {
        if c.is_uppercase() && follows_lower_case {
            spaced.push(' ');
        }
        follows_lower_case = c.is_lowercase();
        spaced.push(c);
    }
    let parts =
        [name, &spaced].into_iter().flat_map(|text| text.split(|c: char| !c.is_alphabetic()));
    parts.into_iter().any(|part| words.iter().any(|word| word.eq_ignore_ascii_case(part)))
}
