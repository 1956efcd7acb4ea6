//! A table that is too large for the memory. A column's type depends on all its cells, so the file
//! is read once to judge the types, and again for the pieces.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_cast::cast;
use arrow_schema::DataType;
use rayon::prelude::*;

use super::columns::{TextTable, parse_booleans};
use super::locale::{self, CellMismatch, DecimalMark};
use crate::formats::io::error::{ReadResult, excerpt};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::text::{ColumnBuilder, is_missing};
use crate::model::Progress;

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];

/// The second pass over a large table, which returns its pieces.
pub(super) struct TablePieces {
    stream: InputStream,
    /// The type of each column; `None` for a column that is left out.
    column_types: Vec<Option<ColumnType>>,
}

enum ColumnType {
    /// Numbers of this type, with the decimal mark if the cells are collected as text first.
    Numbers(DataType, Option<DecimalMark>),
    Booleans,
    /// Text, with the reason why the column is not numeric.
    Text(String),
}

/// What a column's cells so far tell of its type.
#[derive(Clone)]
struct TypeEvidence {
    /// The values that decide the type, if all cells are plain numbers.
    plain: ColumnBuilder,
    /// For a column that is collected as text: the deciding values under each of [`MARKS`].
    marked: [Result<ColumnBuilder, CellMismatch>; 2],
    first_comma: Option<usize>,
    /// The cells that a message may quote, with their rows.
    quoted_cells: Vec<(usize, String)>,
    starts_with_numbers: bool,
    is_boolean: bool,
    is_all_missing: bool,
}

impl TypeEvidence {
    fn new() -> Self {
        Self {
            plain: ColumnBuilder::numbers(),
            marked: MARKS.map(|_| Ok(ColumnBuilder::numbers())),
            first_comma: None,
            quoted_cells: Vec::new(),
            starts_with_numbers: false,
            is_boolean: true,
            is_all_missing: true,
        }
    }

    fn add(&mut self, piece: ColumnBuilder, first_row: usize) {
        if !piece.is_text() {
            self.is_all_missing &= piece.is_all_null();
            self.plain.merge_type_evidence(piece);
            return;
        }
        self.is_all_missing = self.is_all_missing && piece.cells().all(is_missing);
        self.is_boolean = self.is_boolean && parse_booleans(&piece).is_some();
        self.starts_with_numbers |= first_row == 0 && locale::starts_with_numbers(&piece);
        let mut quote = |row: usize| {
            let cell = excerpt(piece.cells().nth(row).unwrap_or_default());
            self.quoted_cells.push((first_row + row, cell));
            first_row + row
        };
        self.first_comma = self.first_comma.or_else(|| locale::first_comma(&piece).map(&mut quote));
        for (marked, mark) in self.marked.iter_mut().zip(MARKS) {
            let Ok(numbers) = marked else { continue };
            match locale::read(&piece, mark) {
                Err(mismatch) => {
                    *marked = Err(CellMismatch { row: quote(mismatch.row), ..mismatch })
                }
                Ok(more) => {
                    numbers.merge_type_evidence(more);
                    if numbers.failure().is_some() {
                        *marked = Err(CellMismatch { row: quote(0), cause: locale::INEXACT });
                    }
                }
            }
        }
    }

    fn column_type(self, table: &TextTable, index: usize) -> ReadResult<ColumnType> {
        let of = |numbers: ColumnBuilder, mark| {
            Ok(ColumnType::Numbers(numbers.finish(&table.input)?.data_type().clone(), mark))
        };
        if !table.header.is_text[index] {
            return of(self.plain, None);
        }
        let read = |mark| Ok((self.marked[usize::from(mark != MARKS[0])].clone()?, mark));
        match locale::choose(table.header.mark, read, || self.first_comma) {
            Ok((numbers, mark)) => of(numbers, Some(mark)),
            Err(_) if self.is_boolean => Ok(ColumnType::Booleans),
            Err(mismatch) => {
                let cell = self.quoted_cells.iter().find(|(row, _)| *row == mismatch.row);
                let cell = cell.map_or("", |(_, cell)| cell);
                Ok(ColumnType::Text(table.text_reason(
                    index,
                    mismatch,
                    cell,
                    self.starts_with_numbers,
                )))
            }
        }
    }
}

impl TablePieces {
    /// The first pass: reads all rows to find each column's type.
    pub fn scan_types(
        table: &mut TextTable,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Self> {
        let mut stream = table.stream_at_first_row()?;
        let mut all = vec![TypeEvidence::new(); table.header.is_text.len()];
        let mut done = 0;
        loop {
            let (mut columns, rows) = table.read_rows(&mut stream, limits.for_piece(), progress)?;
            let is_last = stream.peek(1)?.is_empty();
            if is_last {
                table.drop_totals(&mut columns);
            }
            all.par_iter_mut().zip(columns).for_each(|(evidence, piece)| evidence.add(piece, done));
            done += rows as usize;
            if is_last {
                break;
            }
        }
        if table.mark_failed_columns_as_text(all.iter().map(|evidence| &evidence.plain)) {
            return Self::scan_types(table, limits, progress);
        }
        let column_type = |(index, evidence): (usize, TypeEvidence)| {
            let is_kept = !evidence.is_all_missing || !table.header.names[index].is_empty();
            is_kept.then(|| evidence.column_type(table, index)).transpose()
        };
        let column_types =
            all.into_iter().enumerate().map(column_type).collect::<ReadResult<_>>()?;
        Ok(Self { stream: table.stream_at_first_row()?, column_types })
    }

    pub fn next(
        &mut self,
        table: &TextTable,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        const CHANGED: &str = "the file has changed while it was read";
        let (mut columns, _) = table.read_rows(&mut self.stream, limits.for_piece(), progress)?;
        let continues = !self.stream.peek(1)?.is_empty();
        if !continues {
            table.drop_totals(&mut columns);
        }
        let column = |index: usize, mut cells: ColumnBuilder, column_type: &ColumnType| {
            let (values, text_reason): (ArrayRef, _) = match column_type {
                ColumnType::Numbers(data_type, mark) => {
                    if let Some(mark) = mark {
                        cells = locale::read(&cells, *mark).map_err(|_| CHANGED)?;
                    }
                    (cast(&cells.finish(&table.input)?, data_type)?, None)
                }
                ColumnType::Booleans => (Arc::new(parse_booleans(&cells).ok_or(CHANGED)?), None),
                ColumnType::Text(why) => (cells.finish(&table.input)?, Some(why.clone())),
            };
            Ok(table.named_column(index, values, text_reason))
        };
        let columns = columns.into_par_iter().zip(&self.column_types).enumerate();
        let columns = columns.filter_map(|(index, (cells, column_type))| {
            Some(column(index, cells, column_type.as_ref()?))
        });
        let columns = columns.collect::<ReadResult<_>>()?;
        Ok(PointFrame { unnamed: table.header.unnamed, continues, ..PointFrame::of(columns) })
    }
}
