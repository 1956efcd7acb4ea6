//! Points as Arrow columns: the part of the model that ranking a slice does without.

mod categories;
mod components;
mod describe;
pub(crate) mod field_names;
mod points;
mod take;
mod types;

pub(crate) use categories::labels_entry;
pub(crate) use components::{fixed_width_bytes, flat_components};
pub use points::Points;
pub(crate) use take::{batch_bytes, concat_rows, take_batch, take_rows};
pub(crate) use types::{UNIT_KEY, component_type, decoded_type, to_f64s, type_name};
