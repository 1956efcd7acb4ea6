//! Knows ids and times by the names of their fields.

use crate::model::Points;

/// The usual names of a particle's id, in lower case and without separators, the likeliest first.
const ID_NAMES: [&str; 14] = [
    "id",
    "particleids",
    "particleid",
    "idp",
    "ids",
    "pid",
    "iord",
    "particleindex",
    "atomid",
    "globalid",
    "globalids",
    "trackid",
    "trajectoryid",
    "uid",
];
const TIME_WORDS: [&str; 7] =
    ["time", "timestamp", "gpstime", "timestep", "datetime", "date", "epoch"];

/// A name's words in lower case: `GpsTime`, `gps_time` and `GPS time (s)` all have `time`.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for (c, before) in name.chars().zip([' '].into_iter().chain(name.chars())) {
        if c.is_uppercase() && before.is_lowercase() {
            spaced.push(' ');
        }
        spaced.extend(c.to_lowercase());
    }
    spaced
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

/// Whether a name is that of an id or a time. A capital `T` is a temperature.
pub(crate) fn is_id_or_time(name: &str) -> bool {
    let words = words(name);
    let is_id = ID_NAMES.contains(&words.concat().as_str())
        || words.last().is_some_and(|word| ["id", "ids", "index"].contains(&word.as_str()));
    is_id || name == "t" || words.iter().any(|word| TIME_WORDS.contains(&word.as_str()))
}

/// The field with the most usual name for an id.
pub(crate) fn usual_id_field(points: &Points) -> Option<&str> {
    let names = || points.fields().iter().map(|(field, _)| field.name().as_str());
    ID_NAMES.iter().find_map(|usual| names().find(|name| words(name).concat() == *usual))
}

#[cfg(test)]
mod tests {
    use super::is_id_or_time;

    #[test]
    fn ids_and_times_are_known_by_name() {
        for name in ["ID", "ParticleIDs", "Idp", "halo_id", "GpsTime", "gps_time", "Time (s)", "t"]
        {
            assert!(is_id_or_time(name), "{name}");
        }
        for name in ["T", "humid", "velocity", "lifetime", "grid_density"] {
            assert!(!is_id_or_time(name), "{name}");
        }
    }
}
