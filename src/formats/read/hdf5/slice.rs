//! Reads some rows of a dataset as the bytes that are stored. The library slices only into Rust
//! types, so [`RawElement`] poses as a type of any size.

use std::ops::Range;

use arrow_buffer::MutableBuffer;
use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, SliceInfoElem};

use super::storage::invalid_data;
use crate::formats::io::error::ReadResult;

pub(super) fn read(dataset: &Dataset, rows: Range<u64>) -> ReadResult<MutableBuffer> {
    let mut slice = SliceInfo::all(dataset.ndim());
    slice.selections[0] = SliceInfoElem::Slice { start: rows.start, end: rows.end, step: 1 };
    match dataset.raw_element_size()? {
        1 => read_as_bytes::<[u8; 1]>(dataset, &slice),
        2 => read_as_bytes::<[u8; 2]>(dataset, &slice),
        4 => read_as_bytes::<[u8; 4]>(dataset, &slice),
        8 => read_as_bytes::<[u8; 8]>(dataset, &slice),
        _ => read_as_bytes::<Vec<u8>>(dataset, &slice),
    }
}

fn read_as_bytes<T: ElementBytes>(
    dataset: &Dataset,
    slice: &SliceInfo,
) -> ReadResult<MutableBuffer> {
    let elements = dataset.read_slice::<RawElement<T>>(slice)?;
    let mut bytes = MutableBuffer::new(elements.len() * dataset.raw_element_size()?);
    for element in elements.as_slice().ok_or("a slice is not in order")? {
        bytes.extend_from_slice(element.0.as_ref());
    }
    Ok(bytes)
}

trait ElementBytes: AsRef<[u8]> + for<'a> TryFrom<&'a [u8]> + Clone + Send + 'static {}

impl<const SIZE: usize> ElementBytes for [u8; SIZE] {}

impl ElementBytes for Vec<u8> {}

/// An element of any type, undecoded.
#[derive(Clone)]
struct RawElement<T>(T);

impl<T: ElementBytes> H5Type for RawElement<T> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: size_of::<T>() as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Result<Self, Hdf5Error> {
        T::try_from(bytes).map(Self).map_err(|_| invalid_data("an element is cut off"))
    }

    fn element_size(dtype: &Datatype) -> usize {
        hdf5_reader::dtype_element_size(dtype).unwrap_or(0)
    }
}
