//! Puts points in an order in which every prefix is a faithful, evenly spread sample.
//!
//! [`rank()`] orders a slice of positions. `Store::append` ranks `Points` and stores them as the
//! next step of a dataset, which a running `bluerank serve` then offers. `Store::step` opens a
//! step, and `Step::read` gives a range of its ranks.
//!
//! # Features
//!
//! All are on by default. With none, the crate is [`rank()`] on the CPU, in pure Rust.
//!
//! | feature | adds |
//! | --- | --- |
//! | `gpu` | [`Backend::Gpu`] |
//! | `store` | `Store`, `Step` and `Points`, in a folder |
//! | `s3` | stores in a bucket |
//! | `formats`, `server`, `cli` | the parts of the `bluerank` command, with no API of their own |
//!
//! That some types implement traits of clap and utoipa serves the command, and may change.

// The command with the GPU's code uses every item of the crate, and fewer features only some.
#![cfg_attr(not(all(feature = "cli", feature = "gpu")), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(feature = "cli")]
mod allocator;
#[cfg(feature = "store")]
mod blocking;
#[cfg(feature = "s3")]
mod bucket;
#[cfg(feature = "cli")]
mod client;
#[cfg(feature = "store")]
mod expression;
#[cfg(feature = "formats")]
mod formats;
#[cfg(feature = "cli")]
mod generate;
#[cfg(feature = "server")]
mod jobs;
#[cfg(feature = "store")]
mod memory;
mod metric;
mod model;
#[cfg(feature = "s3")]
mod net;
#[cfg(any(feature = "gpu", feature = "formats"))]
mod panics;
#[cfg(feature = "store")]
mod pipeline;
#[cfg(feature = "server")]
mod query;
mod rank;
#[cfg(feature = "server")]
mod server;
mod slice;
mod spatial;
#[cfg(feature = "store")]
mod store;

#[cfg(feature = "store")]
pub use model::Points;
pub use model::{
    Backend, Bbox, Bounds, Compression, DatasetInfo, Error, FieldInfo, Importance, Layout, Method,
    Metric, NameList, Positions, Result, Scale, Settings, StepInfo, StepSlice,
};
pub use slice::rank;
#[cfg(feature = "store")]
pub use store::{Step, Store};

#[cfg(fuzzing)]
pub use formats::read_and_drop;
