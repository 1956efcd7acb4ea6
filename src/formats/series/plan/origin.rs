//! The hashes by which a stored step is found again among a run's files.

use std::path::Path;

use super::PlannedStep;
use crate::formats::io::file_names::file_name;
use crate::formats::io::file_state::FileState;
use crate::formats::series::source_file::{FramePlace, SourceFile};
use crate::model::StepOrigin;

const HASH_DIGITS: usize = 16;

pub(crate) fn origin_of(step: &PlannedStep, files: &[SourceFile]) -> StepOrigin {
    let first = step.frames[0];
    let path = &files[first.file].path;
    let (folder, frame) = match &step.folder_place {
        Some((folder, number)) => (folder.clone(), number.to_string()),
        None => (path.with_file_name(""), format!("{} {}", file_name(path), first.frame)),
    };
    let folder = std::path::absolute(Path::new(".").join(&folder).join("")).unwrap_or(folder);
    let contents: Option<Vec<_>> =
        step.frames.iter().map(|&frame| content_of(frame, files)).collect();
    StepOrigin {
        folder: short_hash(&folder.to_string_lossy()),
        frame: short_hash(&frame),
        content: contents.map(|contents| short_hash(&contents.join("\n"))),
    }
}

/// A text that changes with a frame's content, but not when the run is moved to another folder.
fn content_of(place: FramePlace, files: &[SourceFile]) -> Option<String> {
    let file = &files[place.file];
    let frame = file.frames().get(place.frame)?;
    let state = |state: FileState| format!("{} {}", state.length, state.modified.as_nanos());
    let content = match frame.checksum {
        Some(checksum) => format!("{} {checksum}", place.frame),
        None if file.frames().len() == 1 => Vec::from_iter(file.states().map(state)).join(" "),
        None => return None,
    };
    Some(format!("{} {} {content}", file_name(&file.path), frame.time.unwrap_or(0.0)))
}

fn short_hash(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..HASH_DIGITS].to_owned()
}
