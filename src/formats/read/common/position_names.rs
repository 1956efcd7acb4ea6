//! Tells from their names which columns are the position.

use std::collections::BTreeMap;

use crate::formats::io::error::{ReadResult, bail, comma_list};

/// What is known of a column before it is read, which is enough to guess the position.
#[derive(Clone, Copy)]
pub(crate) struct ColumnOutline<'a> {
    pub name: &'a str,
    /// Whether a row holds 2 or 3 numbers.
    pub is_vector: bool,
}

/// What a position is called, alone or before or after an axis.
const POSITION_WORDS: [&str; 21] = [
    "position",
    "positions",
    "pos",
    "points",
    "point",
    "coordinates",
    "coordinate",
    "coords",
    "coord",
    "xyz",
    "xy",
    "x",
    "r",
    "location",
    "loc",
    "centroid",
    "center",
    "centre",
    "vertices",
    "geometry",
    "particleposition",
];
const LENGTH_UNITS: [&str; 12] =
    ["m", "km", "cm", "mm", "um", "µm", "nm", "ft", "au", "pc", "kpc", "mpc"];
/// The names of x, y and z in surveying, geography and astronomy. Degrees get no third axis, which
/// would be in another unit.
const NAMED_AXES: [[&[&str]; 3]; 3] = [
    [
        &["easting", "east"],
        &["northing", "north"],
        &["elevation", "elev", "height", "altitude", "z"],
    ],
    [
        &["longitude", "lon", "long", "lng", "decimallongitude", "londeg", "longitudedeg"],
        &["latitude", "lat", "decimallatitude", "latdeg", "latitudedeg"],
        &[],
    ],
    [
        &["ra", "radeg", "raj2000", "raicrs", "rightascension"],
        &["dec", "decdeg", "dedeg", "dej2000", "decj2000", "deicrs", "declination"],
        &[],
    ],
];

/// The sets of columns that are named like a position. The kinds of name are tried from the surest
/// to the least sure, and all sets of the first kind that occurs are returned.
pub(crate) fn position_candidates(columns: &[ColumnOutline]) -> Vec<Vec<usize>> {
    let keys: Vec<String> = columns.iter().map(|column| normalized_name(column.name)).collect();
    let vectors_named = |accept: &dyn Fn(&str) -> bool| -> Vec<Vec<usize>> {
        let found = (0..keys.len()).filter(|&i| columns[i].is_vector && accept(&keys[i]));
        found.map(|index| vec![index]).collect()
    };
    let scalars = || keys.iter().enumerate().filter(|(index, _)| !columns[*index].is_vector);
    // For each stem, and whether its axes are numbered: the columns of each axis.
    let mut stems: BTreeMap<(&str, bool), [Vec<usize>; 4]> = BTreeMap::new();
    for (index, key) in scalars() {
        for (stem, numbered, axis) in stem_and_axis_readings(key) {
            stems.entry((stem, numbered)).or_default()[axis].push(index);
        }
    }
    let axes = |accept: &dyn Fn(&str, bool) -> bool| -> Vec<Vec<usize>> {
        let found = stems.iter().filter(|((stem, numbered), _)| accept(stem, *numbered));
        // Numbered axes count from 0 or from 1.
        let first_axis =
            |axes: &[Vec<usize>], numbered| usize::from(numbered && axes[0].is_empty());
        found
            .flat_map(|((_, numbered), axes)| axis_sets(&axes[first_axis(axes, *numbered)..][..3]))
            .collect()
    };
    let named_axes = |names: &[&[&str]; 3]| {
        let find = |names: &[&str]| {
            scalars()
                .filter(|(_, key)| names.contains(&key.as_str()))
                .map(|(index, _)| index)
                .collect()
        };
        axis_sets(&names.map(find))
    };
    let is_word = |word: &str| POSITION_WORDS.contains(&word);
    let tiers = [
        vectors_named(&|key| key == "position"),
        axes(&|stem, numbered| stem.is_empty() && !numbered),
        [vectors_named(&is_word), axes(&|stem, _| is_word(stem))].concat(),
        axes(&|stem, numbered| !numbered && LENGTH_UNITS.contains(&stem)),
    ];
    let mut tiers = tiers.into_iter().chain(NAMED_AXES.iter().map(named_axes));
    tiers.find(|tier| !tier.is_empty()).unwrap_or_default()
}

/// The columns of the position: the one candidate, or else the only vector.
pub(crate) fn guess_position(columns: &[ColumnOutline]) -> ReadResult<Option<Vec<usize>>> {
    let mut found = position_candidates(columns);
    if found.is_empty() {
        found = (0..columns.len()).filter(|&i| columns[i].is_vector).map(|i| vec![i]).collect();
    }
    if found.len() > 1 {
        let spell = |set: &Vec<usize>| {
            let names: Vec<_> = set.iter().map(|&index| columns[index].name).collect();
            format!("--position {}", names.join(","))
        };
        bail!(UnclearPosition: "the position is ambiguous; give one of: {}", comma_list(found.iter().map(spell)));
    }
    Ok(found.pop())
}

/// A name without its case, its punctuation and a unit in brackets.
fn normalized_name(name: &str) -> String {
    let bare = split_unit(name).0;
    bare.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Splits `x [m]` and `x (m)` into name and unit. The index in `c[1]` is part of the name.
pub(crate) fn split_unit(name: &str) -> (&str, Option<&str>) {
    let split =
        name.trim_end().strip_suffix([']', ')']).and_then(|rest| rest.rsplit_once(['[', '(']));
    match split {
        Some((bare, unit)) if unit.parse::<u32>().is_err() && !matches!(unit, "x" | "y" | "z") => {
            (bare, Some(unit))
        }
        _ => (name, None),
    }
}

/// The ways to read a normalized name as a stem and an axis. Each reading is the stem, whether the
/// axis is a digit rather than a letter, and the axis.
fn stem_and_axis_readings(key: &str) -> Vec<(&str, bool, usize)> {
    let mut found = Vec::new();
    for (axis, letter) in ['x', 'y', 'z'].into_iter().enumerate() {
        let before = key.strip_prefix(letter).filter(|stem| !stem.is_empty());
        found.extend(key.strip_suffix(letter).or(before).map(|stem| (stem, false, axis)));
    }
    for (axis, digit) in ['0', '1', '2', '3'].into_iter().enumerate() {
        found.extend(key.strip_suffix(digit).map(|stem| (stem, true, axis)));
    }
    found
}

/// Combines the columns found for three axes into positions: several, if an axis has several
/// columns.
fn axis_sets(axes: &[Vec<usize>]) -> Vec<Vec<usize>> {
    if axes[0].is_empty() || axes[1].is_empty() {
        return Vec::new();
    }
    let set =
        |nth| axes.iter().filter_map(|axis| axis.get(nth).or(axis.first())).copied().collect();
    (0..axes.iter().map(Vec::len).max().unwrap_or(0)).map(set).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guessed(names: &str) -> ReadResult<Option<Vec<usize>>> {
        let outline = |name| ColumnOutline { name, is_vector: false };
        guess_position(&names.split(',').map(outline).collect::<Vec<_>>())
    }

    #[test]
    fn usual_names_are_found_in_the_order_of_their_axes() {
        for (names, columns) in [
            ("id,Z,Y,X,vx,vy,vz", &[3, 2, 1][..]),
            ("Vel:0,Vel:1,Points:0,Points:1,Points:2", &[2, 3, 4]),
            ("Pos.x [m],Pos.y [m],Pos.z [m]", &[0, 1, 2]),
            ("x1,x2,x3", &[0, 1, 2]),
            ("x_mm,y_mm", &[0, 1]),
            ("Latitude,Longitude,Depth", &[1, 0]),
            ("Northing,Easting,Elevation", &[1, 0, 2]),
        ] {
            assert_eq!(guessed(names).unwrap().unwrap(), columns, "{names}");
        }
    }

    #[test]
    fn other_names_are_not_guessed_at() {
        assert_eq!(guessed("px,py,pz,vx,vy").unwrap(), None);
        assert!(guessed("x,y,X,Y").is_err());
        assert!(guessed("pos_x,pos_y,center_x,center_y").is_err());
    }
}
