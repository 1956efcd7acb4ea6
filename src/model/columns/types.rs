//! The types of columns: their components, their names, and their values as plain numbers.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, TimeUnit};

use crate::model::Result;

/// The key of an Arrow field's metadata that holds its unit.
pub(crate) const UNIT_KEY: &str = "unit";

/// A numeric or boolean column as float64, its components interleaved. A null is NaN.
pub(crate) fn to_f64s(values: &ArrayRef) -> Result<Vec<f64>> {
    let mut numbers = match values.as_fixed_size_list_opt() {
        Some(list) => to_f64s(list.values())?,
        None => {
            let doubles = arrow_cast::cast(values, &DataType::Float64)?;
            doubles.as_primitive::<Float64Type>().values().to_vec()
        }
    };
    if let Some(nulls) = values.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        let components = numbers.len() / values.len();
        for row in (0..values.len()).filter(|&row| nulls.is_null(row)) {
            numbers[row * components..][..components].fill(f64::NAN);
        }
    }
    Ok(numbers)
}

/// The type of one component of a column, and how many components a row has.
pub(crate) fn component_type(data_type: &DataType) -> (&DataType, usize) {
    match data_type {
        DataType::FixedSizeList(item, size) => {
            let (leaf, components) = component_type(item.data_type());
            (leaf, components.saturating_mul(*size as usize))
        }
        leaf => (leaf, 1),
    }
}

/// The type of the values of a dictionary or a run-end encoding, or else the type itself.
pub(crate) fn decoded_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => decoded_type(values),
        DataType::RunEndEncoded(_, values) => decoded_type(values.data_type()),
        plain => plain,
    }
}

/// The name that descriptions and gRPC columns give to the type of a component.
pub(crate) fn type_name(leaf: &DataType) -> String {
    use DataType::*;
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::Second => "s",
        TimeUnit::Millisecond => "ms",
        TimeUnit::Microsecond => "us",
        TimeUnit::Nanosecond => "ns",
    };
    match leaf {
        Boolean => "bool".into(),
        Utf8 | LargeUtf8 | Utf8View => "text".into(),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "binary".into(),
        Timestamp(u, _) => format!("timestamp[{}]", unit(u)),
        Duration(u) => format!("duration[{}]", unit(u)),
        Time32(u) => format!("time32[{}]", unit(u)),
        Time64(u) => format!("time64[{}]", unit(u)),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            format!("list<{}>", type_name(component_type(item.data_type()).0))
        }
        Dictionary(_, values) => type_name(values),
        Struct(_) => "struct".into(),
        Map(..) => "map".into(),
        other => other.to_string().to_lowercase().replace(' ', ""),
    }
}
