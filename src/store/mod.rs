//! Datasets in a folder or a bucket: immutable step files, and for each dataset one manifest that
//! is replaced atomically. `docs/reference/store-format.md` specifies the files.
//!
//! A part imports only those above it in this table.
//!
//! | part | job |
//! | --- | --- |
//! | `checksum`, `cache`, `disk` | the hash, an LRU cache, and durable writes to a local disk |
//! | `format`, `step_list` | the JSON files, and the list of steps across a manifest's pages |
//! | `file` | one step's Arrow file and its cells |
//! | `staging` | the store's lock, staging folders, and the cleanup after a killed writer |
//! | `backend`, `address` | all that differs between a folder and a bucket, and the choice of one |
//! | `dataset`, `catalog` | reading: [`Dataset`], [`Step`] and [`Store`] |
//! | `transaction`, `indexing` | writing: new steps, and cells for committed steps |

mod address;
mod backend;
mod cache;
mod catalog;
mod checksum;
mod dataset;
mod disk;
mod file;
mod format;
mod indexing;
mod new_names;
mod saved_surveys;
mod staging;
mod step_list;
#[cfg(test)]
pub(crate) mod tests;
mod transaction;

pub(crate) use address::StoreAddress;
pub(crate) use backend::MANIFEST_LEASE;
pub(crate) use cache::LruCache;
pub use catalog::Store;
pub(crate) use checksum::Checksum;
pub use dataset::Step;
pub(crate) use dataset::{Curves, Dataset, StepFields};
pub(crate) use disk::{replace_file, sync};
pub(crate) use file::{
    BatchMessage, CellSearch, END_OF_STREAM, RankedRows, ReadAhead, RowFilter, StepFile,
    schema_message,
};
pub(crate) use staging::is_linked_at;
pub(crate) use transaction::{CommittedDataset, DetachedStep, NewStep, Transaction};
