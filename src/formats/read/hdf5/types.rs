//! The types of HDF5, as elements and the members of records.

use arrow_array::ArrayRef;
use arrow_buffer::MutableBuffer;
use hdf5_reader::{ByteOrder, Datatype, StringSize, VarLenKind};

use crate::formats::io::input::InputFile;
use crate::formats::io::limits::element_count;
use crate::formats::read::common::element::{
    ElementEncoding, ElementType, RecordMember, number_type,
};

pub(super) fn is_variable_string(dtype: &Datatype) -> bool {
    matches!(
        dtype,
        Datatype::String { size: StringSize::Variable, .. }
            | Datatype::VarLen { kind: VarLenKind::String, .. }
    )
}

/// The element type of a plain type or an array type, and how many elements one value holds.
pub(super) fn element_type(dtype: &Datatype) -> Option<(ElementType, usize)> {
    let number = |kind: u8, size: &u8, order: &ByteOrder| {
        let big_endian = *order == ByteOrder::BigEndian;
        number_type(kind, (*size).into()).map(|number| (ElementType::plain(number, big_endian), 1))
    };
    let other = |encoding| Some((ElementType { encoding, big_endian: false }, 1));
    match dtype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            number(if *signed { b'i' } else { b'u' }, size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => number(b'f', size, byte_order),
        Datatype::Bitfield { size, byte_order } => number(b'u', size, byte_order),
        Datatype::String { size: StringSize::Fixed(size @ 1..), .. } => {
            other(ElementEncoding::Text(*size as usize))
        }
        // This is how h5py stores a bool.
        Datatype::Enum { members, .. } if matches!(&members[..], [no, _] if no.name == "FALSE" && no.value == [0]) => {
            other(ElementEncoding::Bool)
        }
        Datatype::Enum { base, .. } => element_type(base),
        Datatype::Array { base, dims } => element_type(base)
            .map(|(plain, count)| (plain, count.saturating_mul(element_count(dims) as usize))),
        _ => None,
    }
}

/// Decodes the stored bytes of an attribute or a fill value, if their type is a plain one.
pub(super) fn decode_values(dtype: &Datatype, bytes: &[u8], input: &InputFile) -> Option<ArrayRef> {
    let (element_type, _) = element_type(dtype)?;
    let mut buffer = MutableBuffer::new(bytes.len());
    buffer.extend_from_slice(bytes);
    element_type.decode(buffer, input).ok()
}

/// Adds the plain members of a type to `members`. Nested members get names such as `outer.inner`.
pub(super) fn flatten_compound(
    dtype: &Datatype,
    name: &str,
    offset: usize,
    members: &mut Vec<RecordMember>,
) {
    if let Datatype::Compound { fields, .. } = dtype {
        for field in fields {
            let path =
                if name.is_empty() { field.name.clone() } else { format!("{name}.{}", field.name) };
            flatten_compound(&field.datatype, &path, offset + field.byte_offset as usize, members);
        }
    } else if let Some((element, components)) = element_type(dtype) {
        members.push(RecordMember { name: name.into(), offset, element, components });
    }
}
