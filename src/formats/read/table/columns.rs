//! Turns a table's rows into named, typed columns.

use std::io::BufRead;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray};
use rayon::prelude::*;

use super::header::TableHeader;
use super::locale::{self, CellMismatch};
use crate::formats::io::error::{ReadResult, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::text::{ColumnBuilder, is_missing, read_table_rows};
use crate::model::Progress;

/// A table's file and header, from which rows can be read more than once.
pub(super) struct TextTable {
    pub input: InputFile,
    pub header: TableHeader,
    /// The line of the first row, if each row is one line and no other lines come between them.
    first_line: Option<u64>,
}

impl TextTable {
    pub fn new(input: &InputFile, header: TableHeader) -> Self {
        Self { input: input.clone(), header, first_line: None }
    }
    /// All rows as one frame, or `None` if they do not fit the limits.
    pub fn read_whole(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let mut stream = self.stream_at_first_row()?;
        let first_line = stream.next_line_number();
        let (mut columns, rows) = self.read_rows(&mut stream, limits, progress)?;
        if self.mark_failed_columns_as_text(columns.iter()) {
            drop(columns);
            return self.read_whole(limits, progress);
        }
        if !stream.peek(1)?.is_empty() {
            return Ok(None);
        }
        let lines = stream.next_line_number() - first_line + u64::from(!stream.is_after_space());
        self.first_line = (lines == rows).then_some(first_line);
        self.drop_totals(&mut columns);
        let finish = |(index, builder)| self.finish_column(index, builder);
        let mut columns =
            columns.into_par_iter().enumerate().map(finish).collect::<ReadResult<Vec<_>>>()?;
        // A column without a name or a value comes from a separator at the end of each line.
        let mut names = self.header.names.iter();
        let is_all_missing =
            |column: &FrameColumn| column.values.null_count() == column.values.len();
        columns.retain(|column| {
            names.next().is_some_and(|name| !name.is_empty()) || !is_all_missing(column)
        });
        Ok(Some(PointFrame { unnamed: self.header.unnamed, ..PointFrame::of(columns) }))
    }

    pub fn stream_at_first_row(&self) -> ReadResult<InputStream> {
        let mut stream = super::scan_counts::open_text(&self.input)?;
        let above = stream.peek(self.header.start)?.len();
        stream.consume(above);
        Ok(stream)
    }

    /// As many of the next rows as fit, and their number.
    pub fn read_rows(
        &self,
        stream: &mut InputStream,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<(Vec<ColumnBuilder>, u64)> {
        let begin = |&is_text: &bool| {
            if is_text { ColumnBuilder::text() } else { ColumnBuilder::numbers() }
        };
        let mut columns: Vec<ColumnBuilder> = self.header.is_text.iter().map(begin).collect();
        let rows = read_table_rows(stream, self.header.separator, &mut columns, limits, progress)?;
        Ok((columns, rows))
    }

    /// Marks the columns that turned out not to be numeric as text, and returns whether there are
    /// any. Their numbers have lost their spelling by then, so the rows have to be read again.
    pub fn mark_failed_columns_as_text<'a>(
        &mut self,
        columns: impl Iterator<Item = &'a ColumnBuilder>,
    ) -> bool {
        let mut any_failed = false;
        for (is_text, column) in self.header.is_text.iter_mut().zip(columns) {
            if column.failure().is_some() {
                *is_text = true;
                any_failed = true;
            }
        }
        any_failed
    }

    pub fn drop_totals(&self, columns: &mut [ColumnBuilder]) {
        if let Some(label) = totals_label(columns) {
            self.input
                .warn(&format!("leaving out the last row, {label}, which is a sum and no point"));
            columns.iter_mut().for_each(ColumnBuilder::pop);
        }
    }

    /// Finishes a column. One that was collected as text becomes numbers or booleans if all its
    /// cells allow that.
    fn finish_column(&self, index: usize, mut builder: ColumnBuilder) -> ReadResult<FrameColumn> {
        if !builder.is_text() {
            return Ok(self.named_column(index, builder.finish(&self.input)?, None));
        }
        let read = |mark| locale::read(&builder, mark);
        let mut text_reason = None;
        match locale::choose(self.header.mark, read, || locale::first_comma(&builder)) {
            Ok(numbers) => builder = numbers,
            Err(mismatch) => {
                if let Some(flags) = parse_booleans(&builder) {
                    return Ok(self.named_column(index, Arc::new(flags), None));
                }
                let cell = excerpt(builder.cells().nth(mismatch.row).unwrap_or_default());
                let is_surprising = locale::starts_with_numbers(&builder);
                text_reason = Some(self.text_reason(index, mismatch, &cell, is_surprising));
            }
        }
        Ok(self.named_column(index, builder.finish(&self.input)?, text_reason))
    }

    /// Says which cell makes a column text. Also warns if that is surprising, as in a column that
    /// starts with numbers.
    pub fn text_reason(
        &self,
        index: usize,
        mismatch: CellMismatch,
        cell: &str,
        is_surprising: bool,
    ) -> String {
        let CellMismatch { row, cause } = mismatch;
        let why = match self.first_line {
            Some(first) => format!("line {}: {cell} {cause}", first + row as u64),
            None => format!("data row {}: {cell} {cause}", row + 1),
        };
        if is_surprising {
            self.input
                .warn(&format!("{why}, so the column {:?} is read as text", self.name(index)));
        }
        why
    }

    fn name(&self, index: usize) -> String {
        let name = Some(self.header.names[index].clone()).filter(|name| !name.is_empty());
        // Beside named columns, a bare number could be taken for the name of another.
        let has_names = self.header.names.iter().any(|name| !name.is_empty());
        name.unwrap_or_else(|| format!("{}{index}", if has_names { "column_" } else { "" }))
    }

    pub fn named_column(
        &self,
        index: usize,
        values: ArrayRef,
        text_reason: Option<String>,
    ) -> FrameColumn {
        let column = FrameColumn { text_reason, ..FrameColumn::new(self.name(index), values) };
        column.with_unit(self.header.units.get(index).cloned())
    }
}

/// The quoted first cell of the last row, if that cell marks a spreadsheet's row of totals.
fn totals_label(columns: &[ColumnBuilder]) -> Option<String> {
    let label = columns.first()?.cells().last()?.to_ascii_lowercase();
    let label = label.strip_suffix(b":").unwrap_or(&label);
    matches!(label, b"total" | b"totals" | b"grand total" | b"sum").then(|| excerpt(label))
}

/// A text column as booleans, if each of its cells is `true`, `false` or missing.
pub(super) fn parse_booleans(column: &ColumnBuilder) -> Option<BooleanArray> {
    let flag = |cell: &[u8]| match cell {
        _ if is_missing(cell) => Some(None),
        _ if cell.eq_ignore_ascii_case(b"true") => Some(Some(true)),
        _ => cell.eq_ignore_ascii_case(b"false").then_some(Some(false)),
    };
    column.cells().map(flag).collect()
}
