//! The interface of a layout, which is a convention for where an HDF5 file keeps its points.

use std::path::PathBuf;

use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::outline::FileEnd;
use crate::model::{Progress, SpaceMetadata};

/// One group's points of a step, as far as they are in one file.
#[derive(Clone, Copy)]
pub(super) struct StepPart<'a> {
    pub step: usize,
    pub group: &'a str,
    /// The index among the files of the step.
    pub file: usize,
}

/// A convention for where the points are.
pub(super) trait Hdf5Layout: Send {
    /// The layout's name in the output of `inspect`.
    fn name(&self) -> &'static str;

    /// The kinds of particle; at least one.
    fn groups(&self) -> Vec<String>;

    /// The number of steps, with a last one that may be cut off.
    fn step_count(&self) -> usize;

    fn time(&self, step: usize) -> ReadResult<Option<f64>>;

    /// The simulation's count of iterations at a step, where the layout has one.
    fn iteration(&self, _step: usize) -> Option<f64> {
        None
    }

    /// What the file says of its space even if none of its groups is read.
    fn metadata(&self) -> SpaceMetadata {
        SpaceMetadata::default()
    }

    /// Whether the last step has all its arrays and files.
    fn end(&self) -> ReadResult<FileEnd> {
        Ok(FileEnd::Whole)
    }

    /// The number of files that a step is spread over.
    fn file_count(&self) -> usize {
        1
    }

    /// A whole part, or the part's next piece if the part does not fit and the layout can divide
    /// it.
    fn read_part(
        &mut self,
        part: StepPart,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame>;

    /// Gives up a part whose last piece has not been read.
    fn abandon_part(&mut self) {}

    /// The groups that the settings ask for.
    fn choose(&self, input: &InputFile) -> GroupChoice {
        GroupChoice::of(&self.groups(), input.settings(), |_| None)
    }

    /// The other files that a step is spread over.
    fn companion_files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}

/// The layout of a file, or `None` if the file does not follow the convention that was tried.
pub(super) type LayoutMatch = ReadResult<Option<Box<dyn Hdf5Layout>>>;
