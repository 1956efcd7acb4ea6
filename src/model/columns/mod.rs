//! Points as Arrow columns: the part of the model that ranking a slice does without.

mod describe;
pub(crate) mod field_names;
mod points;
mod take;
mod types;

pub use points::Points;
pub(crate) use take::take_rows;
pub(crate) use types::{UNIT_KEY, component_type, to_f64s, type_name};
