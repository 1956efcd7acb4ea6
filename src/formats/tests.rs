//! Tests of damaged files, of reading in pieces, and of the confinement to roots. The Python tests
//! check the values that are read.

use std::fs;
use std::path::{Path, PathBuf};

use arrow_array::Array;
use arrow_data::ArrayData;
use arrow_select::concat::concat;
use rayon::prelude::*;

use super::{ReadLimits, open_within};
use crate::model::{Error, Points, Progress, Result, Settings};

/// Each step, as the pieces in which it came.
fn pieces(mut series: super::Series) -> Result<Vec<Vec<Points>>> {
    let mut steps = Vec::new();
    let mut step = Vec::new();
    while let Some(piece) = series.next_piece(&Progress::default())? {
        step.push(piece.points);
        if !piece.continues {
            steps.push(std::mem::take(&mut step));
        }
    }
    assert!(step.is_empty());
    Ok(steps)
}

fn steps(series: super::Series) -> Result<Vec<Points>> {
    Ok(pieces(series)?.concat())
}

fn in_pieces(path: &Path) -> Result<Vec<Vec<Points>>> {
    open_within(&[path.to_owned()], &Settings::default(), None, ReadLimits::TINY_PIECES)
        .and_then(pieces)
}

/// The names and values of a step, unless its pieces differ in their types.
fn columns(pieces: &[Points]) -> Option<Vec<(&str, ArrayData)>> {
    fn of(points: &Points) -> Vec<(&str, &dyn Array)> {
        let fields = points.fields().iter().map(|(field, values)| (&**field.name(), &**values));
        fields.chain([("", points.position() as _)]).collect()
    }
    let pieces: Vec<_> = pieces.iter().map(of).collect();
    let join = |index: usize| {
        let parts: Vec<_> = pieces.iter().map(|piece| piece[index].1).collect();
        Some((pieces[0][index].0, concat(&parts).ok()?.to_data()))
    };
    (0..pieces[0].len()).map(join).collect()
}

/// Reads these bytes as a file, and checks that any error names the file.
fn read(path: &Path, bytes: &[u8]) -> Option<Vec<Points>> {
    // Truncating a file in place makes some file systems write it out.
    let _ = fs::remove_file(path);
    fs::write(path, bytes).unwrap();
    let result = open_within(&[path.to_owned()], &Settings::default(), None, ReadLimits::UNLIMITED)
        .and_then(steps);
    if let Err(error) = &result {
        assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
    }
    result.ok()
}

fn for_each_sample(test: impl Fn(&Path, &[u8]) + Sync) {
    let samples = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples")).unwrap();
    let samples: Vec<_> = samples.flatten().collect();
    let folder = tempfile::tempdir().unwrap();
    assert!(samples.len() > 20);
    samples.par_iter().for_each(|sample| {
        test(&folder.path().join(sample.file_name()), &fs::read(sample.path()).unwrap());
    });
}

#[test]
fn a_file_cut_off_at_any_length_is_refused_or_gives_its_first_points() {
    for_each_sample(|path, bytes| {
        let whole = read(path, bytes).unwrap_or_else(|| panic!("{path:?} is not read"));
        // These formats have no mark at their end, so a cut between two parts leaves a valid file.
        // LAS and LAZ give the points that they still hold.
        let ending = path.extension().unwrap().to_str().unwrap();
        let is_open_ended = ["csv", "txt", "dump", "xyz", "vtk", "las", "laz"].contains(&ending)
            || bytes.is_ascii() && ending == "ply";
        for length in 0..bytes.len() {
            let Some(found) = read(path, &bytes[..length]) else { continue };
            assert!(is_open_ended || found.len() == whole.len(), "{path:?} at {length}");
            for (found, whole) in found.iter().zip(&whole) {
                let sure = if is_open_ended { found.len().saturating_sub(1) } else { whole.len() };
                let first = |points: &Points| points.position().slice(0, sure).values().to_data();
                assert!(sure == 0 || first(found) == first(whole), "{path:?} at {length}");
                assert!(is_open_ended || found.fields() == whole.fields(), "{path:?} at {length}");
            }
        }
    });
}

#[test]
fn a_file_in_pieces_gives_the_same_points() {
    for_each_sample(|path, bytes| {
        let whole = read(path, bytes).unwrap();
        let pieced = in_pieces(path).unwrap();
        let found: Vec<_> = pieced.iter().map(|step| columns(step).unwrap()).collect();
        let expected: Vec<_> = whole.chunks(1).flat_map(columns).collect();
        assert_eq!(found, expected, "{path:?}");
        let name = path.file_name().unwrap().to_str().unwrap();
        let divisible =
            ["table.", "atoms.dump", "text.ply", "binary.ply", "records", "plain", "gad"];
        if divisible.iter().any(|start| name.starts_with(start)) && whole[0].len() > 1 {
            assert!(pieced[0].len() > 1, "{name}");
        }
    });
}

#[test]
fn changed_bytes_give_an_error_or_the_same_points_whole_and_in_pieces() {
    let rounds =
        std::env::var("BLUERANK_DAMAGE_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    for_each_sample(|path, bytes| {
        let mut state = 1u64;
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) as usize % limit
        };
        let mut refused = 0;
        for _ in 0..rounds {
            let mut changed = bytes.to_vec();
            for _ in 0..=below(3) {
                let any = below(256) as u8;
                changed[below(bytes.len())] = [0, 0xff, 0x7f, b'9', b'\n', any, any][below(7)];
            }
            let whole = read(path, &changed);
            let pieced = in_pieces(path);
            refused += usize::from(whole.is_none());
            for (whole, pieces) in
                whole.iter().flat_map(|w| w.chunks(1)).zip(pieced.iter().flatten())
            {
                let is_same = columns(pieces).is_none_or(|found| Some(found) == columns(whole));
                assert!(is_same, "{path:?}: {}", changed.escape_ascii());
            }
        }
        assert!(refused > 0, "{path:?}");
    });
}

#[cfg(unix)]
#[test]
fn nothing_outside_the_roots_is_read_or_told_of() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    for name in ["root", "root/links", "rootless"] {
        fs::create_dir(at(name)).unwrap();
    }
    for name in ["root/a.csv", "rootless/secret.csv"] {
        fs::write(at(name), "x,y\n1,2\n").unwrap();
    }
    for (link, target) in [
        ("root/in.csv", "root/a.csv"),
        ("root/links/out.csv", "rootless/secret.csv"),
        ("root/dangling.csv", "rootless/none.csv"),
        ("root/door", "rootless"),
    ] {
        std::os::unix::fs::symlink(at(target), at(link)).unwrap();
    }
    let list = |name: &str, file: PathBuf| {
        let text = format!(r#"{{"files": [{{"name": {file:?}}}]}}"#);
        fs::write(at(name), text).unwrap();
    };
    list("root/in.series", "a.csv".into());
    list("root/up.series", "../rootless/secret.csv".into());
    list("root/absolute.series", at("rootless/secret.csv"));
    let read = |name: &str| {
        open_within(&[at(name)], &Settings::default(), Some(&[at("root")]), ReadLimits::UNLIMITED)
            .and_then(steps)
    };
    for name in ["root/a.csv", "root/in.csv", "root/a.*", "root/in.series"] {
        assert_eq!(read(name).unwrap().len(), 1, "{name}");
    }
    for name in [
        "rootless/secret.csv",
        "rootless/none.csv",
        "root/../rootless/secret.csv",
        "root/none/../../rootless/secret.csv",
        "root/links/out.csv",
        "root/links",
        "root/dangling.csv",
        "root/door/secret.csv",
        "root/links/*",
        "root*/*.csv",
        "root/up.series",
        "root/absolute.series",
    ] {
        let error = read(name).unwrap_err();
        assert!(
            matches!(error, Error::Invalid(_)) && error.to_string().contains("outside"),
            "{name}: {error}"
        );
    }
    for name in ["root/do*/s*", "root/do*/none*"] {
        assert!(read(name).unwrap_err().to_string().ends_with("no file matches"), "{name}");
    }
}
