//! Gives a field of text as numbers. Each different text is a class, which a hash stands for, so
//! that tiles and workers agree without a list of the classes.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt16Array};
use arrow_cast::cast;
use arrow_schema::DataType;

use crate::model::Result;
use crate::rank::{FieldNumbers, ScaledField, hash_bytes};

/// Two classes have the same indicators with a probability of 2⁻⁸.
const INDICATORS: usize = 8;

pub(super) fn is_text(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => is_text(values),
        Null | Utf8 | LargeUtf8 | Utf8View => true,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => true,
        _ => false,
    }
}

/// One component, which puts the classes in an arbitrary order. Balancing needs no more.
pub(super) fn text_as_codes(name: &str, values: &ArrayRef) -> Result<ScaledField<'static>> {
    let codes = codes(values)?;
    let number_at = move |row| if codes.is_valid(row) { codes.value(row).into() } else { f64::NAN };
    // A range that is a power of two leaves the codes exact when they are scaled.
    let range = (0.0, f64::from(u16::MAX) + 1.0);
    Ok(ScaledField::new(name, FieldNumbers::Converted(Box::new(number_at)), [range].into_iter()))
}

/// Components of 0 or 1, each of which divides the classes into two groups. The error of such a
/// component is that of a group's share, and no distance between the codes enters it.
pub(super) fn text_as_indicators(name: &str, values: &ArrayRef) -> Result<ScaledField<'static>> {
    let codes = codes(values)?;
    let number_at = move |index: usize| {
        let (row, bit) = (index / INDICATORS, index % INDICATORS);
        if codes.is_valid(row) { (codes.value(row) >> bit & 1).into() } else { f64::NAN }
    };
    let ranges = [(0.0, 1.0); INDICATORS].into_iter();
    Ok(ScaledField::new(name, FieldNumbers::Converted(Box::new(number_at)), ranges))
}

fn codes(values: &ArrayRef) -> Result<UInt16Array> {
    /// Casting copies the text, so it takes this many rows at a time.
    const ROWS_PER_CAST: usize = 1 << 14;
    let mut codes = UInt16Array::builder(values.len());
    for start in (0..values.len()).step_by(ROWS_PER_CAST) {
        let rows = values.slice(start, ROWS_PER_CAST.min(values.len() - start));
        let texts = cast(&rows, &DataType::LargeBinary)?;
        codes.extend(texts.as_binary::<i64>().iter().map(|text| Some(hash_bytes(text?) as u16)));
    }
    Ok(codes.finish())
}
