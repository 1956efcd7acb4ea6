//! What a file's name says: its stem, its ending, and its place in the natural order.

use std::path::Path;

use super::decode::COMPRESSED_ENDINGS;

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// A file's name as stem and lower-case ending, both without a compressor's ending. A number is
/// no ending.
pub(crate) fn stem_and_ending(path: &Path) -> (String, String) {
    let name = file_name(path);
    let split = |name: &str| match name.rsplit_once('.') {
        Some((stem, ending)) if ending.contains(char::is_alphabetic) => {
            (stem.to_owned(), ending.to_lowercase())
        }
        _ => (name.to_owned(), String::new()),
    };
    match split(&name) {
        (stem, ending) if COMPRESSED_ENDINGS.contains(&ending.as_str()) => split(&stem),
        plain => plain,
    }
}

/// A file's ending in lower case, without a compressor's ending.
pub(crate) fn ending(path: &Path) -> String {
    stem_and_ending(path).1
}

/// A sort key that ignores case and compares runs of digits by their value, so that `t9` comes
/// before `t10`.
pub(crate) fn natural_key(name: &str) -> Vec<(String, usize, String)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |run: &[u8]| {
        let text = String::from_utf8_lossy(run);
        if !run[0].is_ascii_digit() {
            return (text.to_lowercase(), 0, String::new());
        }
        let digits = text.trim_start_matches('0');
        (String::new(), digits.len(), digits.to_owned())
    };
    runs.map(key).collect()
}
