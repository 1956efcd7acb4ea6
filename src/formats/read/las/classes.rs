//! The names of the standard classes, from the ASPRS's LAS specification 1.4, revision 15.

/// The name of each class from 0 on. An empty one is reserved.
const CLASSES: [&str; 23] = [
    "never classified",
    "unclassified",
    "ground",
    "low vegetation",
    "medium vegetation",
    "high vegetation",
    "building",
    "low noise",
    "",
    "water",
    "rail",
    "road surface",
    "",
    "wire guard",
    "wire conductor",
    "transmission tower",
    "wire connector",
    "bridge deck",
    "high noise",
    "overhead structure",
    "ignored ground",
    "snow",
    "temporal exclusion",
];
/// The point formats before this one have fewer classes, and two that were later given up.
const FIRST_EXTENDED_FORMAT: u8 = 6;

/// The values of `classification` that have a name.
pub(super) fn class_labels(point_format: u8) -> impl Iterator<Item = (String, &'static str)> {
    let is_legacy = point_format < FIRST_EXTENDED_FORMAT;
    let name = move |class: usize| match class {
        8 if is_legacy => "model key point",
        12 if is_legacy => "overlap",
        10.. if is_legacy => "",
        _ => CLASSES[class],
    };
    (0..CLASSES.len())
        .map(move |class| (class.to_string(), name(class)))
        .filter(|(_, name)| !name.is_empty())
}
