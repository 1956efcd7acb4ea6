//! Parquet. Its columns are decoded side by side, each straight into one array.

mod file;
mod pages;

use std::ops::Range;

use arrow_schema::Field;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use rayon::prelude::*;

use self::file::{DecodedSize, ParquetFile};
use super::arrow::frame_with_schema_metadata;
use super::common::frame::{FrameColumn, PointFrame};
use super::common::geoparquet::add_native_geometries;
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::position::{is_vector, needed_columns};
use super::common::position_names::ColumnOutline;
use super::common::reader::FrameReader;
use super::common::times::{TIME_COLUMN_KEY, TimeColumn};
use crate::formats::io::error::{ReadResult, bail, catch_decoder_panic};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_expansion;
use crate::formats::io::read_limits::ReadLimits;
use crate::model::{Progress, find_name};

/// Small steps of a table that is sorted by time are read together, up to this many rows.
const FRAME_ROWS: u64 = 1 << 18;
/// With more steps than this, the list of their ends would take much of the memory.
const MAX_STEPS: usize = 1 << 22;
/// The columns' readers that stay open from piece to piece may take as much memory as this many
/// pieces. Further columns are opened again for each piece, and decode their current page again.
const OPEN_READERS_IN_PIECES: u64 = 2;
/// To make up for that, pieces are then this many times as large.
const REOPENED_PIECE_FACTOR: usize = 3;

pub(super) struct ParquetReader {
    file: ParquetFile,
    /// Whether the settings need each column.
    needed: Vec<bool>,
    /// Whether the rows are to be split into steps by a time column.
    has_time: bool,
    /// The row at which each step ends, if there are times and they ascend.
    step_ends: Option<Vec<usize>>,
    /// The row at which the latest frame ends; `None` before the first frame.
    frame_end: Option<usize>,
    unfinished: Option<UnfinishedFrame>,
}

/// A frame whose pieces are being read.
struct UnfinishedFrame {
    columns: Vec<ColumnReader>,
    /// The frame's rows in the file.
    rows: Range<usize>,
    /// The rows that have not been returned yet.
    left: usize,
    piece_rows: usize,
    has_one_time: bool,
}

enum ColumnReader {
    /// The column is not needed, or holds only nulls.
    Unread,
    /// The reader is opened for the frame's first piece, and is kept until its last.
    Kept(Option<ParquetRecordBatchReader>),
    Reopened,
}

impl ParquetReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let file = ParquetFile::open(input)?;
        let settings = input.settings();
        let fields = file.schema().fields();
        let outlines = fields.iter().map(|field| ColumnOutline {
            name: field.name(),
            is_vector: is_vector(field.name(), field.data_type()),
        });
        let mut needed = needed_columns(&outlines.collect::<Vec<_>>(), None, settings);
        let name = settings.time.as_ref().or(file.schema().metadata().get(TIME_COLUMN_KEY));
        let names = fields.iter().map(|field| field.name().as_str());
        let time = name.and_then(|name| find_name(names, name)).filter(|_| !settings.merge);
        let mut step_ends = None;
        if let Some(column) = time {
            needed[column] = true;
            step_ends = catch_decoder_panic(|| find_step_ends(&file, column))?;
        }
        Ok(Self {
            file,
            needed,
            has_time: time.is_some(),
            step_ends,
            frame_end: None,
            unfinished: None,
        })
    }

    /// The rows of the next frame, and whether they are one step.
    fn next_rows(&self, limits: ReadLimits) -> Option<(Range<usize>, bool)> {
        let Some(ends) = &self.step_ends else {
            return self.frame_end.is_none().then(|| (0..self.file.rows(), false));
        };
        let start = self.frame_end.unwrap_or(0);
        let ends = &ends[ends.partition_point(|&end| end <= start)..];
        let DecodedSize { bytes, rows } =
            self.file.decoded_size(&self.needed, &(start..*ends.first()?));
        // The bytes count twice, because each step is copied out of its frame.
        let bytes = bytes.div_ceil(rows.max(1)).saturating_mul(2 * FRAME_ROWS);
        let max_rows = limits.rows_per_piece(FRAME_ROWS, bytes) as usize;
        let steps = ends.partition_point(|&end| end - start <= max_rows).max(1);
        Some((start..ends[steps - 1], steps == 1))
    }

    fn begin(
        &self,
        rows: Range<usize>,
        has_one_time: bool,
        limits: ReadLimits,
    ) -> ReadResult<UnfinishedFrame> {
        let DecodedSize { bytes, rows: claimed_rows } = self.file.decoded_size(&self.needed, &rows);
        self.file.input.budget().count_expansion(bytes.saturating_add(rows.len() as u64), 1)?;
        let bytes = (bytes as f64 * rows.len() as f64 / claimed_rows.max(1) as f64) as u64;
        let limits = limits.for_table(self.has_time && !has_one_time);
        let mut piece_rows = (limits.rows_per_piece(rows.len() as u64, bytes) as usize).max(1);
        let mut room = limits.piece_bytes.saturating_mul(OPEN_READERS_IN_PIECES);
        let fields = self.file.schema().fields().iter().zip(&self.needed);
        let columns =
            fields.zip(self.file.reader_sizes(&rows)).map(|((field, &is_needed), size)| {
                if !is_needed || field.data_type().is_null() {
                    ColumnReader::Unread
                } else if size <= room {
                    room -= size;
                    ColumnReader::Kept(None)
                } else {
                    ColumnReader::Reopened
                }
            });
        let columns: Vec<_> = columns.collect();
        if columns.iter().any(|column| matches!(column, ColumnReader::Reopened)) {
            piece_rows = piece_rows.saturating_mul(REOPENED_PIECE_FACTOR).min(rows.len().max(1));
        }
        Ok(UnfinishedFrame { columns, left: rows.len(), rows, piece_rows, has_one_time })
    }
}

/// The row at which each step ends; `None` unless the times ascend.
fn find_step_ends(file: &ParquetFile, column: usize) -> ReadResult<Option<Vec<usize>>> {
    check_expansion(file.rows() as u64, file.input.bytes.len(), 1 << 25)?;
    let mut ends = Vec::new();
    let mut last = None;
    for batch in file.batches(column, 0..file.rows(), 1 << 16)? {
        let values = batch?.column(0).clone();
        let count = values.len();
        // A bad time is reported later, with its row in the whole table.
        let Ok(times) = TimeColumn::of(&FrameColumn::new("", values)) else { return Ok(None) };
        for key in (0..count).map(|index| Some(times.key(index))) {
            if key < last || ends.len() > MAX_STEPS {
                return Ok(None);
            }
            let row = if key == last { ends.pop() } else { ends.last().copied() };
            ends.push(row.unwrap_or(0) + 1);
            last = key;
        }
    }
    // If the column has another number of rows than the footer states, reading the table whole
    // reports that.
    Ok((ends.last() == Some(&file.rows())).then_some(ends))
}

fn read_column(
    field: &Field,
    batches: &mut ParquetRecordBatchReader,
    rows: usize,
) -> ReadResult<FrameColumn> {
    let empty = || arrow_array::new_empty_array(field.data_type());
    let values = batches.next().transpose()?.map_or_else(empty, |batch| batch.column(0).clone());
    if values.len() != rows {
        bail!("it has {} of {rows} rows; the file is damaged", values.len());
    }
    Ok(FrameColumn::of_field(field, values))
}

impl FrameReader for ParquetReader {
    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let own_column = frame_with_schema_metadata(self.file.schema(), Vec::new()).time_column;
        let has_time_column = own_column.is_some();
        Ok(FileOutline { has_time_column, ..FileOutline::of_times([None], FileEnd::Whole) })
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let mut unfinished = match self.unfinished.take() {
            Some(unfinished) => unfinished,
            None => {
                let Some((rows, has_one_time)) = self.next_rows(limits) else { return Ok(None) };
                self.frame_end = Some(rows.end);
                self.begin(rows, has_one_time, limits)?
            }
        };
        let schema = self.file.schema();
        let rows = unfinished.piece_rows.min(unfinished.left);
        let UnfinishedFrame { piece_rows, rows: Range { end, .. }, .. } = unfinished;
        let start = end - unfinished.left;
        unfinished.left -= rows;
        let continues = unfinished.left > 0;
        let share = rows as f64 / (unfinished.rows.len() * unfinished.columns.len()).max(1) as f64;
        let columns = unfinished.columns.par_iter_mut().enumerate().with_max_len(1);
        let columns = columns.map(|(index, reader)| {
            let field = schema.field(index);
            progress.advance(share)?;
            let open = |rows: Range<usize>| self.file.batches(index, rows, piece_rows);
            let column = catch_decoder_panic(|| match reader {
                ColumnReader::Unread => Ok(FrameColumn::unread(field.name(), rows)),
                ColumnReader::Reopened => read_column(field, &mut open(start..start + rows)?, rows),
                ColumnReader::Kept(kept) => {
                    let mut batches = kept.take().map_or_else(|| open(start..end), Ok)?;
                    let column = read_column(field, &mut batches, rows);
                    *kept = continues.then_some(batches);
                    column
                }
            });
            column.map_err(|error| error.at(format_args!("the column {:?}", field.name())))
        });
        let mut frame = frame_with_schema_metadata(schema, columns.collect::<ReadResult<_>>()?);
        add_native_geometries(&mut frame, self.file.stored_schema(), schema);
        let has_one_time = unfinished.has_one_time;
        // The reader lives on while a step in pieces is ranked, which needs the memory.
        if !continues && end == self.file.rows() && unfinished.rows.len() > piece_rows {
            self.file.forget_row_groups()?;
        }
        self.unfinished = continues.then_some(unfinished);
        Ok(Some(PointFrame { continues, has_one_time, ..frame }))
    }

    fn splits_by_time(&self) -> bool {
        self.has_time
    }

    fn frame_count(&self) -> Option<usize> {
        self.step_ends.is_none().then_some(1)
    }

    fn step_count(&self) -> Option<usize> {
        if self.has_time { self.step_ends.as_ref().map(Vec::len) } else { Some(1) }
    }
}
