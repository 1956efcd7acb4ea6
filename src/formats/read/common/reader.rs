//! The interface of every format's reader.

use super::frame::PointFrame;
use super::outline::{FileEnd, FileOutline, FrameOutline};
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::model::Progress;

/// Returns the frames of one file, from first to last.
pub(crate) trait FrameReader: Send {
    /// The next frame, or the next piece of a frame that does not fit the limits. The pieces of a
    /// frame have the same columns and types. A reader that cannot divide frames is stopped by its
    /// [`InputFile::budget`].
    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>>;

    /// The next frame, whole.
    fn next_frame(&mut self, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        self.next_piece(ReadLimits::UNLIMITED, progress)
    }

    /// What the headers and the end of the file tell. It is asked of a reader that has read nothing,
    /// and must cost much less than reading. `known` are the frames that the file had before it
    /// last changed. A file without a whole frame may also give `ReadError::CutOff`.
    fn outline(&mut self, _known: &[FrameOutline]) -> ReadResult<FileOutline> {
        Ok(FileOutline::of_times([None], FileEnd::Unchecked))
    }

    /// Goes on to a later frame of the outline, or to the next one, also from within a frame.
    fn seek(&mut self, _index: usize, _frame: &FrameOutline) -> ReadResult<()> {
        Ok(())
    }

    /// How many frames there are, where that is known without reading them.
    fn frame_count(&self) -> Option<usize> {
        None
    }

    /// How many steps the frames make. This differs from the number of frames where the file names
    /// its own time column.
    fn step_count(&self) -> Option<usize> {
        self.frame_count()
    }

    /// Whether the reader divides its rows at the ends of steps itself, so that a table need not be
    /// held whole to be split by time.
    fn splits_by_time(&self) -> bool {
        false
    }

    /// The convention that the file follows within its format.
    fn layout(&self) -> Option<&'static str> {
        None
    }

    /// The groups that `--group` may name.
    fn groups(&self) -> Vec<String> {
        Vec::new()
    }
}

type ReadFrame = fn(&InputFile, &Progress) -> ReadResult<PointFrame>;
type OutlineFile = fn(&InputFile) -> ReadResult<FileOutline>;

/// The reader of a format that holds one frame.
pub(crate) fn single_frame_reader(
    input: &InputFile,
    read: ReadFrame,
    outline: OutlineFile,
) -> Box<dyn FrameReader> {
    struct SingleFrameReader {
        /// `None` once the frame has been read.
        input: Option<InputFile>,
        read: ReadFrame,
        outline: OutlineFile,
    }

    impl FrameReader for SingleFrameReader {
        fn next_piece(
            &mut self,
            _: ReadLimits,
            progress: &Progress,
        ) -> ReadResult<Option<PointFrame>> {
            self.input.take().map(|input| (self.read)(&input, progress)).transpose()
        }

        fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
            (self.outline)(self.input.as_ref().ok_or("the file has been read")?)
        }

        fn frame_count(&self) -> Option<usize> {
            Some(1)
        }
    }
    Box::new(SingleFrameReader { input: Some(input.clone()), read, outline })
}
