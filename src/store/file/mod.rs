//! One step's files: an Arrow IPC file in rank order, and for a large step a region index.

mod ipc;
mod lazy_index;
mod mapped;
mod plain;
mod read_ahead;
mod reader;
mod region_index;
mod region_writer;
mod writeback;
mod writer;

pub(crate) use ipc::{BatchMessage, END_OF_STREAM, schema_message};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use reader::StepFile;
pub(crate) use region_index::RegionIndex;
pub(super) use region_writer::write_region_index;
pub(super) use writer::{RowSource, StepRows, WrittenStep, write_step_file};
#[cfg(feature = "s3")]
pub(super) use {
    mapped::MappedFile,
    read_ahead::{RangeReader, RemotePart},
};
