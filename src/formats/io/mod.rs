//! Getting at a file's bytes safely: opening, decompression, streams, limits and errors. Nothing
//! here knows a format.

pub(super) mod decode;
pub(super) mod error;
pub(super) mod file_names;
pub(super) mod file_slice;
pub(super) mod file_state;
pub(super) mod input;
pub(super) mod limits;
pub(super) mod messages;
pub(super) mod read_limits;
pub(super) mod stream;
