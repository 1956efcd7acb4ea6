//! Rows of numbers and words, as tables, LAMMPS, XYZ, PLY and VTK write them.

mod cells;
mod column;
pub(crate) mod frames;
mod number;
mod rows;
mod values;
mod words;

pub(crate) use cells::CellCursor;
pub(crate) use column::ColumnBuilder;
pub(crate) use number::{is_missing, number};
pub(crate) use rows::{COMMENT_MARKS, may_be_cell, read_counted_rows, read_table_rows};

pub(crate) use words::{check_line_end, count, parse_numbers, peek_words, words};
