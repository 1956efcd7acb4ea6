//! Values as binary files lay them out, and the way from there to Arrow arrays.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, FixedSizeListArray, StringArray, make_array};
use arrow_buffer::{MutableBuffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field};
use rayon::prelude::*;

use super::frame::FrameColumn;
use crate::formats::io::decode;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_columns;

/// How one value is stored in a binary file.
#[derive(Clone, Debug)]
pub(crate) struct ElementType {
    pub encoding: ElementEncoding,
    pub big_endian: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum ElementEncoding {
    /// A number or time, of a type with a fixed width.
    Plain(DataType),
    /// A time of 8 bytes, in a unit of this many seconds.
    Seconds(DataType, i64),
    /// One byte.
    Bool,
    /// Text of this many bytes, padded with zeros.
    Text(usize),
    /// Text of this many UTF-32 characters, padded with zeros.
    WideText(usize),
}

impl ElementType {
    pub fn plain(data_type: DataType, big_endian: bool) -> Self {
        Self { encoding: ElementEncoding::Plain(data_type), big_endian }
    }

    pub fn size(&self) -> usize {
        match &self.encoding {
            ElementEncoding::Plain(data_type) => data_type.primitive_width().unwrap_or(1),
            ElementEncoding::Seconds(..) => 8,
            ElementEncoding::Bool => 1,
            ElementEncoding::Text(bytes) => *bytes,
            ElementEncoding::WideText(characters) => 4 * characters,
        }
    }

    /// Turns the bytes of elements of this type into an array. Numbers stay in their buffer.
    pub fn decode(&self, mut bytes: MutableBuffer, input: &InputFile) -> ReadResult<ArrayRef> {
        let size = self.size();
        let swap_width = match self.encoding {
            ElementEncoding::Plain(_) | ElementEncoding::Seconds(..) => size,
            ElementEncoding::WideText(_) => 4,
            ElementEncoding::Bool | ElementEncoding::Text(_) => 1,
        };
        if self.big_endian != cfg!(target_endian = "big") && swap_width > 1 {
            bytes.chunks_exact_mut(swap_width).for_each(<[u8]>::reverse);
        }
        if let ElementEncoding::Seconds(_, factor) = self.encoding {
            for time in bytes.as_chunks_mut().0 {
                *time = i64::from_ne_bytes(*time).saturating_mul(factor).to_ne_bytes();
            }
        }
        let cells = bytes.chunks_exact(size);
        match &self.encoding {
            ElementEncoding::Plain(data_type) | ElementEncoding::Seconds(data_type, _) => {
                // NumPy marks a missing time by the least integer.
                let is_time = data_type.is_temporal() && size == 8;
                let nulls = is_time
                    .then(|| cells.map(|t| t != i64::MIN.to_ne_bytes()).collect::<NullBuffer>());
                let data = ArrayData::builder(data_type.clone()).len(bytes.len() / size);
                let data = data.add_buffer(bytes.into()).nulls(nulls).align_buffers(true);
                Ok(make_array(data.build()?))
            }
            ElementEncoding::Bool => {
                Ok(Arc::new(BooleanArray::new(cells.map(|cell| cell[0] != 0).collect(), None)))
            }
            ElementEncoding::Text(_) => {
                string_array(cells.map(|cell| decode::text(until_zero(cell), input)))
            }
            ElementEncoding::WideText(_) => string_array(cells.map(|cell| {
                let codes = cell.as_chunks().0.iter().map(|&code| u32::from_ne_bytes(code));
                let codes = codes.take_while(|&code| code != 0);
                codes.map(|code| char::from_u32(code).unwrap_or('\u{fffd}')).collect::<String>()
            })),
        }
    }
}

/// The bytes before the first zero byte, as in a C string.
pub(crate) fn until_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// The number type of this kind (`i`, `u` or `f`) and size.
pub(crate) fn number_type(kind: u8, bytes: usize) -> Option<DataType> {
    use DataType::*;
    Some(match (kind, bytes) {
        (b'i', 1) => Int8,
        (b'i', 2) => Int16,
        (b'i', 4) => Int32,
        (b'i', 8) => Int64,
        (b'u', 1) => UInt8,
        (b'u', 2) => UInt16,
        (b'u', 4) => UInt32,
        (b'u', 8) => UInt64,
        (b'f', 2) => Float16,
        (b'f', 4) => Float32,
        (b'f', 8) => Float64,
        _ => return None,
    })
}

pub(crate) fn string_array<T: AsRef<str>>(cells: impl Iterator<Item = T>) -> ReadResult<ArrayRef> {
    nullable_string_array(cells.map(Some))
}

pub(crate) fn nullable_string_array<T: AsRef<str>>(
    cells: impl Iterator<Item = Option<T>>,
) -> ReadResult<ArrayRef> {
    let mut builder = arrow_array::builder::StringBuilder::new();
    for cell in cells {
        let length = cell.as_ref().map_or(0, |cell| cell.as_ref().len());
        if builder.values_slice().len() + length > i32::MAX as usize {
            bail!("a column holds more than 2 GiB of text");
        }
        builder.append_option(cell);
    }
    let array: StringArray = builder.finish();
    Ok(Arc::new(array))
}

/// Groups consecutive values into vectors. With one component the values stay scalars.
pub(crate) fn group_into_vectors(values: ArrayRef, components: u64) -> ReadResult<ArrayRef> {
    match i32::try_from(components) {
        Ok(1) => Ok(values),
        Ok(size @ 2..=1_000_000) if values.len().is_multiple_of(size as usize) => {
            let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
            Ok(Arc::new(FixedSizeListArray::try_new(item, size, values, None)?))
        }
        _ => bail!("{} values cannot be vectors of {components} components", values.len()),
    }
}

/// Undoes [`group_into_vectors`]: the components of one vector after another, and how many each has.
pub(crate) fn flatten_vectors(values: &ArrayRef) -> (ArrayRef, u64) {
    match values.as_fixed_size_list_opt() {
        Some(vectors) => (vectors.values().clone(), vectors.value_length() as u64),
        None => (values.clone(), 1),
    }
}

/// Interleaves arrays of one type and length as the components of one array of vectors.
pub(crate) fn stack_components(components: &[ArrayRef]) -> ReadResult<ArrayRef> {
    const BLOCK_ROWS: usize = 1 << 14;
    let width = components.len();
    let rows = components[0].len();
    if width == 1 || rows == 0 {
        return group_into_vectors(components[0].clone(), width as u64);
    }
    let arrays: Vec<&dyn Array> = components.iter().map(AsRef::as_ref).collect();
    let block = |start: usize| {
        let rows = start..rows.min(start + BLOCK_ROWS);
        let order: Vec<_> =
            rows.flat_map(|row| (0..width).map(move |array| (array, row))).collect();
        arrow_select::interleave::interleave(&arrays, &order)
    };
    let blocks =
        (0..rows).into_par_iter().step_by(BLOCK_ROWS).map(block).collect::<Result<Vec<_>, _>>()?;
    let blocks: Vec<&dyn Array> = blocks.iter().map(AsRef::as_ref).collect();
    group_into_vectors(arrow_select::concat::concat(&blocks)?, width as u64)
}

/// A named part of a record.
#[derive(Clone, Debug)]
pub(crate) struct RecordMember {
    pub name: String,
    pub offset: usize,
    pub element: ElementType,
    pub components: usize,
}

impl RecordMember {
    pub fn size(&self) -> usize {
        self.element.size().saturating_mul(self.components)
    }
}

/// Splits records of one size into a column per member.
pub(crate) struct RecordSplitter {
    size: usize,
    columns: Vec<(RecordMember, MutableBuffer)>,
}

impl RecordSplitter {
    /// Allocates for `expected` records, a number that the caller has checked against the limits.
    pub fn new(members: &[RecordMember], size: usize, expected: usize) -> ReadResult<Self> {
        check_columns(members.len())?;
        let outside = |m: &RecordMember| m.size() == 0 || m.offset.saturating_add(m.size()) > size;
        let total = members.iter().fold(0, |sum: usize, m| sum.saturating_add(m.size()));
        if size == 0 || total > size || members.iter().any(outside) {
            bail!("the fields do not fit into records of {size} bytes");
        }
        let column = |m: &RecordMember| (m.clone(), MutableBuffer::new(expected * m.size()));
        Ok(Self { size, columns: members.iter().map(column).collect() })
    }

    pub fn extend(&mut self, records: &[u8]) {
        // A block stays in the cache while one member after another is picked from it.
        for block in records.chunks((1usize << 16).next_multiple_of(self.size)) {
            for (member, column) in &mut self.columns {
                let start = column.len();
                column.resize(start + block.len() / self.size * member.size(), 0);
                let from = &block[member.offset..];
                let to = &mut column[start..];
                // With a constant width, each copy compiles to a single move.
                match member.size() {
                    1 => gather(from, self.size, to, 1),
                    2 => gather(from, self.size, to, 2),
                    4 => gather(from, self.size, to, 4),
                    8 => gather(from, self.size, to, 8),
                    width => gather(from, self.size, to, width),
                }
            }
        }
    }

    pub fn finish(self, input: &InputFile) -> ReadResult<Vec<FrameColumn>> {
        let column = |(member, bytes): (RecordMember, MutableBuffer)| {
            let values = member.element.decode(bytes, input)?;
            Ok(FrameColumn::new(member.name, group_into_vectors(values, member.components as u64)?))
        };
        self.columns.into_iter().map(column).collect()
    }
}

/// Copies `width` bytes from every `stride` bytes of `from`.
#[inline(always)]
fn gather(from: &[u8], stride: usize, to: &mut [u8], width: usize) {
    for (record, cell) in from.chunks(stride).zip(to.chunks_exact_mut(width)) {
        cell.copy_from_slice(&record[..width]);
    }
}
