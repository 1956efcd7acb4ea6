//! One step's files: an Arrow IPC file in rank order, and for a large or compact step its cells.

mod cells;
mod filter;
mod ipc;
mod mapped;
mod plain;
mod read_ahead;
mod reader;
mod writeback;
mod writer;

pub(crate) use cells::{CellSearch, RankedRows};
pub(crate) use filter::RowFilter;
pub(crate) use ipc::{BatchMessage, END_OF_STREAM, schema_message};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use reader::StepFile;
pub(super) use writer::{
    RowSource, StepRows, StorageChoices, WrittenStep, write_cells, write_step_file,
};
#[cfg(feature = "s3")]
pub(super) use {
    mapped::MappedFile,
    read_ahead::{RangeReader, RemotePart},
};
