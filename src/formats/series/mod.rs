//! The steps of some files, one at a time, with the settings for reading applied.

mod choose_position;
pub(super) mod default_name;
pub(super) mod inspect;
pub(super) mod paths;
mod time_split;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::choose_position::choose_position;
use self::default_name::default_name;
use self::time_split::TimeSplitter;
use crate::formats::io::error::{ReadError, ReadResult, comma_list};
use crate::formats::io::input::{InputFile, SeriesContext};
use crate::formats::io::read_limits::{ReadLimits, unsplittable_table_error};
use crate::formats::read::InputFormat;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::merge::{FrameMerger, PartSource};
use crate::formats::read::common::reader::FrameReader;
use crate::model::{DatasetName, Error, Points, Progress, Result, find_name};

/// The steps of some files. A series holds one step or piece at a time, or one table that it splits
/// by time.
pub(crate) struct Series {
    context: Arc<SeriesContext>,
    limits: ReadLimits,
    name: DatasetName,
    files: Vec<PathBuf>,
    /// How many of `files` have been opened or passed over.
    files_started: usize,
    /// The files that were read together with an earlier file, as parts of its step.
    companions_read: HashSet<PathBuf>,
    /// The file that is being read, or was read last.
    input: InputFile,
    /// `None` after the last file.
    reader: Option<Box<dyn FrameReader>>,
    /// A table that still has steps to give.
    splitter: Option<TimeSplitter>,
    merger: FrameMerger,
    /// The names of the columns that the position was made of.
    position_names: Vec<String>,
    /// Whether the names in `--fields` have been checked against a step with points.
    fields_checked: bool,
    step_count: Option<usize>,
    pieces_returned: usize,
}

impl Series {
    pub(super) fn open(
        inputs: &[PathBuf],
        context: Arc<SeriesContext>,
        limits: ReadLimits,
    ) -> Result<Self> {
        let found = paths::expand(inputs, &context)?;
        let files: Vec<PathBuf> = found.into_iter().map(|(path, _)| path).collect();
        let mut series = Self {
            name: default_name(inputs, &files),
            input: context.open(&files[0])?,
            step_count: None,
            context,
            limits,
            files,
            files_started: 0,
            companions_read: HashSet::new(),
            reader: None,
            splitter: None,
            merger: FrameMerger::default(),
            position_names: Vec::new(),
            fields_checked: false,
            pieces_returned: 0,
        };
        series.begin_file().map_err(|error| error.in_file(&series.input.path))?;
        let settings = &series.context.settings;
        let steps_in_first_file = series.reader.as_ref().and_then(|reader| reader.step_count());
        let companions =
            series.files[1..].iter().filter(|file| series.companions_read.contains(*file));
        let readers = series.files.len().div_ceil(1 + companions.count());
        series.step_count = match (&settings.time, settings.merge) {
            (Some(_), _) if !series.reader_splits_by_time() => None,
            (_, true) => Some(1),
            (_, false) => steps_in_first_file.map(|steps| steps.saturating_mul(readers)),
        };
        Ok(series)
    }

    /// A name for the dataset, from the names of the inputs.
    pub fn default_name(&self) -> DatasetName {
        self.name.clone()
    }

    /// How many steps there are in all, if every file has as many as the first.
    pub fn step_count(&self) -> Option<usize> {
        self.step_count
    }

    /// The files that the inputs stand for, in the order in which they are read.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// The next step, or the next piece of one that does not fit, and whether more of that step
    /// follows. A missing position is NaN.
    pub fn next_piece(&mut self, progress: &Progress) -> Result<Option<(Points, bool)>> {
        let step = self
            .next_step_frame(progress)
            .and_then(|frame| frame.map(|f| self.make_points(f)).transpose());
        let step = step.map_err(|error| error.in_file(&self.input.path))?;
        if step.is_some() {
            self.pieces_returned += 1;
        } else if self.pieces_returned == 0 {
            return Err(Error::input(&self.input.path, "the file holds no steps"));
        }
        Ok(step)
    }

    /// The next frame that is one step, or a piece of one step.
    fn next_step_frame(&mut self, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        loop {
            progress.check()?;
            if let Some(mut splitter) = self.splitter.take() {
                let frame = splitter.next_frame()?;
                self.splitter = Some(splitter).filter(|splitter| splitter.steps_left() > 0);
                if frame.is_some() {
                    return Ok(frame);
                }
            }
            let Some(table) = self.next_table(progress)? else { return Ok(None) };
            let settings = &self.context.settings;
            let own_time_column = table.time_column.clone().filter(|_| !settings.merge);
            let Some(name) = settings.time.clone().or(own_time_column) else {
                return Ok(Some(table));
            };
            if table.continues && !table.has_one_time {
                return Err(unsplittable_table_error());
            }
            let splitter = TimeSplitter::new(table, &name)?;
            if !splitter.fits(self.limits) {
                return Err(unsplittable_table_error());
            }
            let in_file = self.reader.as_ref().and_then(|reader| reader.frame_count());
            if self.files.len() == 1 && in_file == Some(1) {
                self.step_count = Some(splitter.steps_left());
            }
            self.splitter = Some(splitter);
        }
    }

    /// The next frame before any splitting by time: from one file, or with `--merge` from all
    /// files.
    fn next_table(&mut self, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        let settings = &self.context.settings;
        let limits =
            self.limits.for_table(settings.time.is_some() && !self.reader_splits_by_time());
        if !settings.merge {
            return self.next_part(limits, progress);
        }
        let mut merger = std::mem::take(&mut self.merger);
        let frame = merger.next_piece(self, limits, progress);
        self.merger = merger;
        frame
    }

    fn reader_splits_by_time(&self) -> bool {
        self.reader.as_ref().is_some_and(|reader| reader.splits_by_time())
    }

    /// Opens the reader of the next file that has not been read with an earlier file.
    fn begin_file(&mut self) -> ReadResult<()> {
        self.reader = None;
        self.context.quota.reset(self.limits);
        while let Some(path) = self.files.get(self.files_started) {
            self.files_started += 1;
            if !self.companions_read.contains(Path::new(path)) {
                self.input = self.context.open(path)?;
                let reader = InputFormat::detect(&self.input)?.open(&self.input)?;
                self.companions_read.extend(reader.companion_files());
                self.reader = Some(reader);
                break;
            }
        }
        Ok(())
    }

    fn make_points(&mut self, frame: PointFrame) -> ReadResult<(Points, bool)> {
        let continues = frame.continues;
        let mut points = frame.into_points()?;
        self.keep_fields(&mut points)?;
        Ok((points, continues))
    }

    /// Applies `--fields`. A name must be in the first step that has points; later steps may lack
    /// it.
    fn keep_fields(&mut self, points: &mut Points) -> ReadResult<()> {
        let Some(wanted) = &self.context.settings.fields else { return Ok(()) };
        let names: Vec<_> = points.fields().iter().map(|(field, _)| field.name().clone()).collect();
        let check = !self.fields_checked && points.len() > 0;
        let mut kept = HashSet::new();
        for name in &wanted.0 {
            let is_position = name == "position" || self.position_names.contains(name);
            match find_name(names.iter().map(String::as_str), name) {
                Some(index) => {
                    kept.insert(names[index].as_str());
                }
                None if is_position || !check => {}
                None => {
                    return Err(ReadError::BadSetting(format!(
                        "there is no field {name:?} for --fields; the fields are: {}",
                        comma_list(&names)
                    )));
                }
            }
        }
        self.fields_checked |= check;
        points.retain_fields(|name| kept.contains(name));
        Ok(())
    }
}

impl PartSource for Series {
    fn input(&self) -> &InputFile {
        &self.input
    }

    fn next_part(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        while let Some(reader) = &mut self.reader {
            self.context.quota.reset(limits);
            if let Some(mut frame) = reader.next_piece(limits, progress)? {
                frame.check()?;
                self.position_names = choose_position(&mut frame, &self.input)?;
                return Ok(Some(frame));
            }
            self.begin_file()?;
        }
        Ok(None)
    }

    fn skip_part(&mut self) -> ReadResult<()> {
        let is_last = self.reader.as_ref().is_some_and(|reader| reader.frame_count() == Some(1));
        if is_last { self.begin_file() } else { Ok(()) }
    }

    fn rewind(&mut self) -> ReadResult<()> {
        self.files_started = 0;
        self.companions_read.clear();
        self.begin_file()
    }
}
