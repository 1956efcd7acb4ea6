//! A step's rows as *cells*, so that a box costs little whatever the size of the step.
//!
//! The ranks are cut into *levels* that grow by a factor, and each level into cells of neighbouring
//! points. A cell is a row group of a Parquet file, so each of its columns can be read alone.
//!
//! | part | job |
//! | --- | --- |
//! | `grid`, `pages`, `leaves`, `columns` | a step's columns as Parquet's column chunks, with nothing lost |
//! | `list` | the list of a step's files, and the table of a file's cells |
//! | `spill` | rows that wait on a disk, in numbered groups |
//! | `grouping`, `file_writer`, `encoder`, `writer` | from rows in rank order to the files |
//! | `reader`, `lazy` | the open files, and when a step opens them |
//! | `sorted`, `search` | from the files to rows in rank order |

mod columns;
mod encoder;
mod file_writer;
mod grid;
mod grouping;
mod lazy;
mod leaves;
mod list;
mod pages;
mod reader;
mod search;
mod sorted;
mod spill;
mod writer;

pub(super) use lazy::LazyCells;
pub(crate) use search::{CellSearch, RankedRows};
pub(super) use writer::{CellWriter, FIRST_LEVEL_ROWS};
