//! The values by which a file marks that there is no value, as nulls.

use arrow_array::{Array, ArrayRef, make_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::cast;

use crate::formats::io::error::ReadResult;
use crate::model::to_f64s;

/// Which of these plain numbers equal `mark`, which is one number of any type. `None` if the
/// values' type cannot hold the mark.
pub(crate) fn find_mark(values: &ArrayRef, mark: &ArrayRef) -> ReadResult<Option<BooleanBuffer>> {
    let data_type = values.data_type();
    let Some(width) = data_type.primitive_width().filter(|_| data_type.is_numeric()) else {
        return Ok(None);
    };
    let typed = cast(mark, data_type)?;
    if typed.is_null(0) || data_type.is_integer() && *cast(&typed, mark.data_type())? != **mark {
        return Ok(None);
    }
    if to_f64s(&typed)?[0].is_nan() {
        return Ok(Some(to_f64s(values)?.into_iter().map(f64::is_nan).collect()));
    }
    let (values, typed) = (values.to_data(), typed.to_data());
    let mark = &typed.buffers()[0][typed.offset() * width..][..width];
    let bytes = &values.buffers()[0][values.offset() * width..][..values.len() * width];
    Ok(Some(bytes.chunks_exact(width).map(|cell| cell == mark).collect()))
}

/// Plain values, with a null wherever `is_missing` is set.
pub(crate) fn with_nulls(values: ArrayRef, is_missing: &BooleanBuffer) -> ReadResult<ArrayRef> {
    if is_missing.count_set_bits() == 0 {
        return Ok(values);
    }
    let nulls = NullBuffer::union(values.nulls(), Some(&NullBuffer::new(!is_missing)));
    Ok(make_array(values.to_data().into_builder().nulls(nulls).build()?))
}
