//! A file of a series, with all that the survey has learnt of it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::find::PathLabels;
use super::particles::ParticleSketch;
use crate::formats::io::file_state::FileState;
use crate::formats::read::InputFormat;
use crate::formats::read::common::outline::{FileEnd, FileOutline, FrameOutline};

pub(super) struct SourceFile {
    pub path: PathBuf,
    pub labels: PathLabels,
    pub facts: FileFacts,
}

/// What holds for a file for as long as neither it nor its companions change.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct FileFacts {
    pub state: FileState,
    pub companion_states: Vec<FileState>,
    /// `None` if the file is too short to have a format.
    pub format: Option<InputFormat>,
    pub outline: FileOutline,
    /// Whether the file's frames are the steps of a table that is split by time.
    pub is_split: bool,
    /// Where reading stops, in a table whose last row is cut off.
    pub length: Option<u64>,
    /// The particles of those frames that had to be read, by the frame's number.
    pub particles: BTreeMap<usize, ParticleSketch>,
}

/// One frame of one file, by their numbers. A step is made of one or more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct FramePlace {
    pub file: usize,
    pub frame: usize,
}

impl FramePlace {
    pub fn outline(self, files: &[SourceFile]) -> &FrameOutline {
        &files[self.file].frames()[self.frame]
    }

    pub fn is_last_of_file(self, files: &[SourceFile]) -> bool {
        self.frame + 1 == files[self.file].frames().len()
    }

    /// The frame's rows or else its bytes, to compare it with other frames of its format.
    pub fn size(self, files: &[SourceFile]) -> u64 {
        let file = &files[self.file];
        let FrameOutline { rows, bytes, .. } = self.outline(files);
        rows.or(*bytes).unwrap_or(file.facts.state.length / file.frames().len() as u64)
    }
}

impl SourceFile {
    pub fn frames(&self) -> &[FrameOutline] {
        &self.facts.outline.frames
    }

    pub fn end(&self) -> &FileEnd {
        &self.facts.outline.end
    }

    /// The states of the file and of its companions.
    pub fn states(&self) -> impl Iterator<Item = FileState> {
        [self.facts.state].into_iter().chain(self.facts.companion_states.iter().copied())
    }
}

impl FileFacts {
    /// Records that the frame of this number has turned out to be cut off.
    pub fn cut_at(&mut self, frame: usize, cause: String) {
        let time = self.outline.frames.get(frame).and_then(|frame| frame.time);
        self.outline.frames.truncate(frame);
        self.outline.end = FileEnd::CutOff { cause, time };
    }
}
