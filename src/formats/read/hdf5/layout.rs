//! The interface of a layout, which is a convention for where an HDF5 file keeps its points.

use std::path::PathBuf;

use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::reader::choose_groups;
use crate::model::Progress;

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

    fn step_count(&self) -> usize;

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

    /// The indices of the groups that the settings ask for.
    fn choose(&self, input: &InputFile) -> ReadResult<Vec<usize>> {
        choose_groups(&self.groups(), input)
    }

    /// The files that a step is spread over, if there are several.
    fn companion_files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}

/// The layout of a file, or `None` if the file does not follow the convention that was tried.
pub(super) type LayoutMatch = ReadResult<Option<Box<dyn Hdf5Layout>>>;
