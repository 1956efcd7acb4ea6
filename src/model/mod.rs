//! Plain types that every other layer shares. Nothing here touches a file or a socket.

mod bounds;
#[cfg(feature = "_arrow")]
mod columns;
mod description;
mod error;
mod field;
mod importance;
mod metric;
mod names;
mod positions;
mod progress;
mod settings;
#[cfg(feature = "_arrow")]
mod step_origin;
mod step_slice;
mod unit_factor;
pub(crate) mod units;

pub use bounds::{Bbox, Bounds};
#[cfg(feature = "_arrow")]
pub use columns::Points;
#[cfg(feature = "_arrow")]
pub(crate) use columns::{
    UNIT_KEY, batch_bytes, component_type, concat_rows, decoded_type, field_names,
    fixed_width_bytes, flat_components, labels_entry, take_batch, take_rows, to_f64s, type_name,
};
pub use description::{DatasetInfo, StepInfo};
pub(crate) use description::{
    DatasetSummary, ErrorEntry, ImportanceEntry, PeriodicBox, SpaceMetadata,
};
pub use error::{Error, Result};
pub use field::FieldInfo;
pub(crate) use field::{Category, CategoryValue, FieldGroup, MAX_CATEGORIES};
pub use importance::Importance;
pub(crate) use metric::Axis;
pub use metric::{Metric, Scale};
pub use names::NameList;
pub(crate) use names::{DatasetName, column, find_name};
pub use positions::Positions;
pub(crate) use positions::{Coordinate, Extent, with_positions};
pub(crate) use progress::{Progress, Stage};
pub use settings::{Backend, Compression, Layout, Method, Settings};
pub(crate) use settings::{COVERED_PERCENT, WriteMode};
#[cfg(feature = "_arrow")]
pub(crate) use step_origin::StepOrigin;
pub use step_slice::StepSlice;
pub(crate) use unit_factor::factors_between;
