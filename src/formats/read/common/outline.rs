//! What a file's headers and end tell without its points being read.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::formats::io::stream::StreamPosition;

/// The whole frames of a file, and how the file ends.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FileOutline {
    pub frames: Vec<FrameOutline>,
    pub end: FileEnd,
    /// Whether the file names its own time column, by which its rows are split into steps.
    pub has_time_column: bool,
    /// The files that are read through this one, such as the other parts of a snapshot. They are no
    /// steps of their own. Of files that name each other, the first is read.
    pub companions: Vec<PathBuf>,
    /// The groups that `--group` may name.
    pub groups: Vec<String>,
    /// The names in `--group` that this file lacks.
    pub missing_groups: Vec<String>,
    /// The lowest and the highest x and y, where a header states them.
    pub footprint: Option<[[f64; 2]; 2]>,
}

impl FileOutline {
    /// The outline of a file with a frame for each of these times.
    pub fn of_times(times: impl IntoIterator<Item = Option<f64>>, end: FileEnd) -> Self {
        let frames = times.into_iter().map(|time| FrameOutline { time, ..FrameOutline::default() });
        Self { frames: frames.collect(), end, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FrameOutline {
    /// The time that reading the frame gives.
    pub time: Option<f64>,
    /// The simulation's count of iterations, where the file states one beside the time.
    pub iteration: Option<f64>,
    /// The number of points, if that is known.
    pub rows: Option<u64>,
    /// Where the frame starts, in a file that is read from front to back.
    pub start: Option<StreamPosition>,
    /// How many bytes the frame takes in a file of several frames, if that is known.
    pub bytes: Option<u64>,
    /// A number that changes with the frame's content, and not when the file gains other frames.
    pub checksum: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum FileEnd {
    /// The file has all that its format announces.
    Whole,
    /// Only reading the file tells whether it is cut off.
    #[default]
    Unchecked,
    /// The format has no mark for its end, so more rows may yet follow.
    Unmarked,
    /// All frames look whole, but the file says that its writer has not closed it.
    Unclosed,
    /// The last frame can be read, but its writer has not finished it, for this reason.
    Unfinished(String),
    /// One more frame begins after the whole ones, and is cut off.
    CutOff { cause: String, time: Option<f64> },
}
