//! Reads frames before the ranking, where headers do not tell enough for a plan.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::formats::io::error::{ReadError, ReadResult};
use crate::formats::io::input::SeriesContext;
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::InputFormat;
use crate::formats::read::common::outline::{FileEnd, FrameOutline};
use crate::formats::series::open_files::OpenFiles;
use crate::formats::series::particles::ParticleSketch;
use crate::formats::series::plan::{RunState, StepLayout, Writers};
use crate::formats::series::source_file::{FileFacts, FramePlace, SourceFile};
use crate::model::{Progress, Result, find_name};

pub(super) struct ContentReader<'a> {
    context: &'a Arc<SeriesContext>,
    open_files: OpenFiles,
    limits: ReadLimits,
    writers: &'a Writers,
    progress: Progress,
}

impl<'a> ContentReader<'a> {
    pub fn new(
        context: &'a Arc<SeriesContext>,
        limits: ReadLimits,
        writers: &'a Writers,
        progress: &Progress,
    ) -> Self {
        let open_files = OpenFiles::new(context);
        Self { context, open_files, limits, writers, progress: progress.cancellation_only() }
    }

    /// Makes the steps of each table that is split by time its frames. One table that is read from
    /// first to last, or merged with others, is spared that first reading.
    pub fn list_steps_of_tables(
        &mut self,
        files: &mut [SourceFile],
        run: RunState,
    ) -> Result<StepLayout> {
        let settings = &self.context.settings;
        let is_split = |file: &SourceFile| match &settings.time {
            _ if file.frames().is_empty() => false,
            Some(name) => find_name(file.labels.keys.iter().map(|(key, _)| &**key), name).is_none(),
            None => file.facts.outline.has_time_column && !settings.merge,
        };
        let reads_all = settings.steps.is_none() && run == RunState::Finished;
        if reads_all && settings.merge && files.iter().all(is_split) {
            return Ok(StepLayout::MergedTable);
        }
        if let [table] = files
            && reads_all
            && is_split(table)
            && !matches!(table.end(), FileEnd::Unfinished(_))
        {
            table.facts.is_split = true;
            table.facts.outline.frames.clear();
            return Ok(StepLayout::OneTable);
        }
        for file in 0..files.len() {
            if is_split(&files[file]) && !files[file].facts.is_split {
                let listed = self.list_table(files, file);
                listed.map_err(|error| error.in_file(&files[file].path))?;
            }
        }
        Ok(StepLayout::Listed)
    }

    /// Of a text table whose last row is cut off, the steps before that row are listed.
    fn list_table(&mut self, files: &mut [SourceFile], file: usize) -> ReadResult<()> {
        let source = &files[file];
        let is_text = source.facts.format == Some(InputFormat::Table);
        let has_open_line = is_text && matches!(source.end(), FileEnd::Unfinished(_));
        let state = source.facts.state;
        files[file].facts.length = is_text.then_some(state.length);
        let listed = match has_open_line && self.writers.may_resume(state) {
            true => Err(ReadError::CutOff("its last line has no end".into())),
            false => self.list_frames(files, file),
        };
        match listed {
            Err(ReadError::CutOff(cause)) if has_open_line => {
                files[file].facts.length = Some(self.length_of_whole_lines(&files[file])?);
                self.list_frames(files, file)?;
                // The cut row starts a new step only if the step before it is as long as ever.
                let whole = match files[file].frames() {
                    all @ [.., before, last] if last.rows >= before.rows => all.len(),
                    all => all.len().saturating_sub(1),
                };
                files[file].facts.cut_at(whole, cause);
                Ok(())
            }
            Err(ReadError::CutOff(cause)) => {
                files[file].facts.cut_at(0, cause);
                Ok(())
            }
            listed => listed,
        }
    }

    fn list_frames(&mut self, files: &mut [SourceFile], file: usize) -> ReadResult<()> {
        files[file].facts.is_split = true;
        files[file].facts.outline.frames.clear();
        self.open_files = OpenFiles::new(self.context);
        let mut frames = Vec::new();
        while let Some((time, sketch)) =
            self.read(files, FramePlace { file, frame: frames.len() })?
        {
            let frame = FrameOutline {
                time,
                rows: Some(sketch.count),
                checksum: Some(sketch.checksum),
                ..FrameOutline::default()
            };
            files[file].facts.particles.insert(frames.len(), sketch);
            frames.push(frame);
        }
        files[file].facts.outline.frames = frames;
        Ok(())
    }

    fn length_of_whole_lines(&self, file: &SourceFile) -> ReadResult<u64> {
        let length = file.facts.state.length;
        let start = length.saturating_sub(MAX_LINE_BYTES as u64);
        let tail = self.context.open(&file.path)?.bytes.read_at(start, length - start)?;
        Ok(start + memchr::memrchr(b'\n', &tail).map_or(0, |last| last as u64 + 1))
    }

    /// Gives a checksum to the frames of files that have several, such as H5MD files. If a file's
    /// first frame is as it was `earlier`, so are the others that were not its last.
    pub fn add_checksums(
        &mut self,
        files: &mut [SourceFile],
        earlier: &HashMap<PathBuf, FileFacts>,
    ) -> Result<()> {
        for file in 0..files.len() {
            let mut known = earlier.get(&files[file].path).map_or(&[][..], |f| &f.outline.frames);
            let mut frame = 0;
            while let all @ [_, _, ..] = files[file].frames()
                && all.get(frame).is_some_and(|outline| outline.checksum.is_none())
            {
                let is_known = frame > 0 && frame + 1 < known.len();
                let checksum = match known.get(frame).and_then(|known| known.checksum) {
                    Some(checksum) if is_known => checksum,
                    _ if !self.sketch(files, FramePlace { file, frame })? => break,
                    _ => files[file].facts.particles[&frame].checksum,
                };
                if frame == 0 && known.first().is_some_and(|first| first.checksum != Some(checksum))
                {
                    known = &[];
                }
                files[file].facts.outline.frames[frame].checksum = Some(checksum);
                frame += 1;
            }
        }
        Ok(())
    }

    /// Adds a frame's particles to its file's facts, and returns true. If the frame turns out to be
    /// cut off, it adds that fact instead.
    pub fn sketch(&mut self, files: &mut [SourceFile], place: FramePlace) -> Result<bool> {
        if files[place.file].facts.particles.contains_key(&place.frame) {
            return Ok(true);
        }
        let result = self.read(files, place);
        let is_last = place.is_last_of_file(files);
        let SourceFile { path, facts, .. } = &mut files[place.file];
        match result {
            Ok(read) => {
                facts.particles.insert(place.frame, read.unwrap_or_default().1);
                return Ok(true);
            }
            Err(ReadError::CutOff(cause)) if is_last => facts.cut_at(place.frame, cause),
            Err(ReadError::BadFile(cause)) if self.writers.may_be_writing(path, facts.state) => {
                facts.cut_at(place.frame, cause);
            }
            Err(error) => return Err(error.in_file(path)),
        }
        Ok(false)
    }

    /// A frame's time and particles, or `None` after a table's last step.
    fn read(
        &mut self,
        files: &[SourceFile],
        place: FramePlace,
    ) -> ReadResult<Option<(Option<f64>, ParticleSketch)>> {
        let mut sketch = ParticleSketch::default();
        while let Some(frame) =
            self.open_files.next_piece(files, place, self.limits, &self.progress)?
        {
            let continues = frame.continues;
            let points = frame.into_points()?;
            sketch.add(&points, self.context.settings.id.as_deref())?;
            if !continues {
                return Ok(Some((points.time, sketch)));
            }
        }
        Ok(None)
    }
}
