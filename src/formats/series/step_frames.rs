//! Reads the frames of one step as one frame.

use std::path::Path;
use std::sync::Arc;

use super::open_files::OpenFiles;
use super::source_file::{FramePlace, SourceFile};
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::{InputFile, SeriesContext};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::merge::{FrameMerger, PartSource};
use crate::model::Progress;

pub(super) struct StepFrames {
    context: Arc<SeriesContext>,
    files: Vec<SourceFile>,
    pub open_files: OpenFiles,
    /// The file that is being read, or was read last.
    file: usize,
    /// Set while a step of several frames comes in pieces.
    unfinished: Option<(FrameMerger, MergePosition)>,
}

struct MergePosition {
    /// The file of the latest frame, which a message about the joining names.
    input: InputFile,
    frames_done: usize,
}

impl StepFrames {
    pub fn new(files: Vec<SourceFile>, context: &Arc<SeriesContext>) -> Self {
        let open_files = OpenFiles::new(context);
        Self { context: context.clone(), files, open_files, file: 0, unfinished: None }
    }

    pub fn files(&self) -> &[SourceFile] {
        &self.files
    }

    /// The file that an error of the last call is about.
    pub fn path(&self) -> &Path {
        self.files.get(self.file).map_or(Path::new(""), |file| &file.path)
    }

    /// The step that is made of `frames`, or its next piece.
    pub fn next_piece(
        &mut self,
        frames: &[FramePlace],
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        if let &[only] = frames {
            return self.read(only, limits, progress);
        }
        let (mut merger, position) = match self.unfinished.take() {
            Some(unfinished) => unfinished,
            None => {
                let input = self.context.open(&self.files[frames[0].file].path)?;
                (FrameMerger::default(), MergePosition { input, frames_done: 0 })
            }
        };
        let mut parts = StepParts { reader: self, frames, position };
        let frame = merger.next_piece(&mut parts, limits, progress)?;
        let position = parts.position;
        if frame.as_ref().is_some_and(|frame| frame.continues) {
            self.unfinished = Some((merger, position));
        }
        Ok(frame)
    }

    /// Gives up a step whose last piece has not been read.
    pub fn abandon_step(&mut self) {
        self.unfinished = None;
        self.open_files.abandon_frame();
    }

    fn read(
        &mut self,
        place: FramePlace,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        self.file = place.file;
        self.open_files.next_piece(&self.files, place, limits, progress)
    }
}

struct StepParts<'a> {
    reader: &'a mut StepFrames,
    frames: &'a [FramePlace],
    position: MergePosition,
}

impl PartSource for StepParts<'_> {
    fn input(&self) -> &InputFile {
        &self.position.input
    }

    fn next_part(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let Some(&place) = self.frames.get(self.position.frames_done) else { return Ok(None) };
        let frame = self.reader.read(place, limits, progress)?;
        self.position.input.path = self.reader.path().to_owned();
        if !frame.as_ref().is_some_and(|frame| frame.continues) {
            self.position.frames_done += 1;
        }
        Ok(frame)
    }

    fn skip_part(&mut self) -> ReadResult<()> {
        self.reader.open_files.abandon_frame();
        self.position.frames_done += 1;
        Ok(())
    }

    fn rewind(&mut self) -> ReadResult<()> {
        self.reader.open_files.abandon_frame();
        self.position.frames_done = 0;
        Ok(())
    }
}
