//! What the readers share: their interface, the frames that they return, and the ways from text
//! and binary values to columns. Nothing here imports a reader.

pub(crate) mod arrays;
pub(crate) mod crs;
mod dates;
pub(crate) mod element;
pub(crate) mod frame;
pub(crate) mod geoparquet;
pub(crate) mod groups;
pub(crate) mod listed;
pub(crate) mod merge;
pub(crate) mod missing;
pub(crate) mod outline;
pub(crate) mod position;
pub(crate) mod position_names;
pub(crate) mod reader;
pub(crate) mod reconcile;
pub(crate) mod text;
pub(crate) mod times;
