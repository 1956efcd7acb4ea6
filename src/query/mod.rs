//! A request for rows, and its answer as a stream. HTTP, gRPC, Flight and `export` all come here.
//!
//! A [`Query`] is what the client asked for, and `request` declares its parameters. A [`Selection`]
//! is a query that has been checked against the store. A [`RowReader`] reads a selection in
//! batches, and [`ArrowStream`] and [`JsonStream`] turn the batches into bytes.

mod arrow_stream;
mod block;
mod json;
mod message_limit;
mod pack;
mod parameter_value;
mod prefetch;
mod prefix;
mod projection;
mod request;
mod rows;
mod schema;
mod selection;
mod series;
mod steps_ahead;
mod ticket;

pub(crate) use crate::model::{fixed_width_bytes, flat_components};
pub(crate) use arrow_stream::ArrowStream;
pub(crate) use json::{JsonStream, json_values};
pub(crate) use message_limit::encode_within_limit;
pub(crate) use pack::Packing;
pub(crate) use parameter_value::{parse_whole_number, spell_floats};
pub(crate) use prefix::WeightRule;
pub(crate) use request::{
    ParameterScope, Query, QueryParameter, QuerySteps, for_each_row_parameter, whole_number_schema,
};
pub(crate) use rows::RowReader;
pub(crate) use selection::Selection;
pub(crate) use series::SeriesSelector;

/// An iterator that can tell whether its next item is cheap to make. The server makes a cheap item
/// on the thread that serves the socket, and hands any other to a thread pool.
pub(crate) trait PacedIterator: Iterator + Send + 'static {
    /// Whether the next item needs little work, and no waiting for a disk.
    fn is_quick(&self) -> bool;
}
