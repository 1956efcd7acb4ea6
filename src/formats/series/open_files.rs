//! Reads any frame of any file of a series, and keeps files open that have more frames to give.

use std::sync::Arc;

use arrow_array::{ArrayRef, DictionaryArray, UInt32Array};

use super::choose_position::choose_position;
use super::source_file::{FramePlace, SourceFile};
use super::time_split::TableSteps;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::{InputFile, SeriesContext};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::InputFormat;
use crate::formats::read::common::element::string_array;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::groups::GROUP_FIELD;
use crate::formats::read::common::reader::FrameReader;
use crate::model::{Progress, find_name};

/// More files than this are opened again for each of their frames.
const MAX_OPEN_FILES: usize = 16;

pub(super) struct OpenFiles {
    context: Arc<SeriesContext>,
    /// The last is the one that was read last.
    open: Vec<OpenFile>,
    /// The names of the columns that the latest frame's position was made of.
    pub position_names: Vec<String>,
}

struct OpenFile {
    /// The file's number in the series.
    file: usize,
    input: InputFile,
    reader: Box<dyn FrameReader>,
    table_steps: TableSteps,
    /// The frame that comes next, or whose next piece does.
    next_frame: usize,
    is_within_frame: bool,
}

impl OpenFiles {
    pub fn new(context: &Arc<SeriesContext>) -> Self {
        Self { context: context.clone(), open: Vec::new(), position_names: Vec::new() }
    }

    /// The frame at `place` with its position chosen, or its next piece if the last call left it
    /// unfinished. `None` if a table has fewer steps than that.
    pub fn next_piece(
        &mut self,
        files: &[SourceFile],
        place: FramePlace,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let source = &files[place.file];
        let kept = self.open.iter().position(|open| open.file == place.file);
        let kept = kept.map(|index| self.open.remove(index));
        while self.open.len() >= MAX_OPEN_FILES || self.held_bytes() > limits.max_bytes / 4 {
            self.open.pop();
        }
        let limits = limits.minus(self.held_bytes());
        self.context.quota.reset(limits);
        let mut open = match kept.filter(|open| open.next_frame <= place.frame) {
            Some(open) => open,
            None => OpenFile::new(&self.context, source, place.file)?,
        };
        let is_resumed = open.is_within_frame && open.next_frame == place.frame;
        if !source.facts.is_split && !is_resumed {
            open.reader.seek(place.frame, place.outline(files))?;
            open.next_frame = place.frame;
        }
        let frame = loop {
            let is_wanted = open.next_frame == place.frame;
            let frame = open.next_piece(source, &mut self.position_names, limits, progress)?;
            if is_wanted || frame.is_none() {
                break frame;
            }
        };
        if frame.is_none() && place.frame < source.frames().len() {
            bail!("the file has changed while it was read");
        }
        let is_listed = !source.frames().is_empty();
        if frame.is_some() && (!is_listed || open.next_frame < source.frames().len()) {
            self.open.push(open);
        }
        Ok(frame)
    }

    /// Gives up the frame whose last piece has not been read, if there is one.
    pub fn abandon_frame(&mut self) {
        self.open.retain(|open| !open.is_within_frame);
    }

    /// How many steps the table that was read last has in all, as far as that is known.
    pub fn table_step_count(&self) -> Option<usize> {
        let open = self.open.last()?;
        match open.reader.splits_by_time() && open.reader.frame_count().is_none() {
            true => open.reader.step_count(),
            false => (open.reader.frame_count() == Some(1))
                .then(|| open.next_frame + open.table_steps.steps_left()),
        }
    }

    fn held_bytes(&self) -> u64 {
        self.open.iter().map(|open| open.table_steps.bytes()).sum()
    }
}

impl OpenFile {
    fn new(context: &Arc<SeriesContext>, source: &SourceFile, file: usize) -> ReadResult<Self> {
        let mut input = context.open(&source.path)?;
        if let Some(length) = source.facts.length {
            input.bytes = input.bytes.slice(0, length)?;
        }
        let format = source.facts.format.map_or_else(|| InputFormat::detect(&input), Ok)?;
        Ok(Self {
            file,
            reader: format.open(&input)?,
            input,
            table_steps: TableSteps::default(),
            next_frame: 0,
            is_within_frame: false,
        })
    }

    fn next_piece(
        &mut self,
        source: &SourceFile,
        position_names: &mut Vec<String>,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let Self { input, reader, table_steps, .. } = self;
        let time_field = input.settings().time.as_deref();
        let is_sorted_here =
            source.facts.is_split && time_field.is_some() && !reader.splits_by_time();
        let table_limits = limits.for_table(is_sorted_here);
        let mut next_table = || {
            progress.check()?;
            input.context.quota.reset(table_limits);
            let Some(mut frame) = reader.next_piece(table_limits, progress)? else {
                return Ok(None);
            };
            frame.check()?;
            *position_names = choose_position(&mut frame, input)?;
            add_path_fields(&mut frame, source)?;
            Ok(Some(frame))
        };
        let frame = match source.facts.is_split {
            true => table_steps.next_piece(time_field, limits, next_table)?,
            false => next_table()?,
        };
        self.is_within_frame = frame.as_ref().is_some_and(|frame| frame.continues);
        self.next_frame += usize::from(!self.is_within_frame);
        Ok(frame)
    }
}

/// Adds the partition keys that the file has no column for, and the group.
fn add_path_fields(frame: &mut PointFrame, source: &SourceFile) -> ReadResult<()> {
    let rows = frame.len();
    let repeated = |value: &ArrayRef| -> ReadResult<ArrayRef> {
        let first_row = UInt32Array::from_value(0, rows);
        Ok(match value.data_type().is_string() && !value.is_null(0) {
            true => Arc::new(DictionaryArray::try_new(first_row, value.clone())?),
            false => arrow_select::take::take(value, &first_row, None)?,
        })
    };
    for (key, value) in &source.labels.keys {
        if find_name(frame.columns.iter().map(|column| column.name.as_str()), key).is_none() {
            frame.columns.push(FrameColumn::new(key, repeated(value)?));
        }
    }
    if let Some(group) = &source.labels.group {
        // In front, so that a column of the file that has the same name is the one to be renamed.
        let groups = repeated(&string_array([group].iter())?)?;
        frame.columns.insert(0, FrameColumn::new(GROUP_FIELD, groups));
    }
    Ok(())
}
