//! The order of a series' files.

use std::path::Path;

use super::FoundFile;
use crate::formats::io::file_names::{natural_key, stem_and_ending};

/// Sorts the files by their paths, with numbers by their value, and drops a path that is repeated.
pub(super) fn sort_naturally(found: &mut Vec<FoundFile>) {
    found.sort_by_cached_key(|file| (natural_key(&file.path.to_string_lossy()), file.path.clone()));
    found.dedup_by(|a, b| a.path == b.path);
    sort_by_fraction(found);
}

/// Puts `t0.25` before `t0.5` where names differ only in a decimal, but not `v1.10` before `v1.9`.
fn sort_by_fraction(found: &mut [FoundFile]) {
    /// A path whose stem ends in a decimal number.
    struct DecimalName {
        prefix: String,
        whole: String,
        fraction: String,
    }

    fn split(path: &Path) -> Option<DecimalName> {
        let stem = stem_and_ending(path).0;
        let (head, fraction) = stem.rsplit_once('.')?;
        let prefix = head.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_number = prefix.len() < head.len() && fraction.bytes().all(|b| b.is_ascii_digit());
        let prefix_path = path.with_file_name(prefix).to_string_lossy().into_owned();
        is_number.then(|| DecimalName {
            prefix: prefix_path,
            whole: head[prefix.len()..].to_owned(),
            fraction: fraction.to_owned(),
        })
    }
    let Some(parts) = found.iter().map(|file| split(&file.path)).collect::<Option<Vec<_>>>() else {
        return;
    };
    // Shortest decimals end in 0 only as `1.0`, whereas a count that has passed 9 has a `.10`.
    let is_counter =
        parts.iter().any(|name| name.fraction.len() > 1 && name.fraction.ends_with('0'));
    if !is_counter && parts.iter().all(|name| name.prefix == parts[0].prefix) {
        found.sort_by_cached_key(|file| {
            split(&file.path).map(|name| (natural_key(&name.whole), name.fraction))
        });
    }
}
