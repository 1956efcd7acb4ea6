//! The header of a PLY file: its encoding, and the properties of its elements.

use arrow_schema::DataType;

use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_columns;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::text::{self, words};

pub(super) struct PlyHeader {
    /// The byte order of a binary file; `None` for a text file.
    pub big_endian: Option<bool>,
    pub elements: Vec<PlyElement>,
}

pub(super) struct PlyProperty {
    pub name: String,
    pub data_type: DataType,
    /// For a list, the bytes of the length that comes before its items.
    pub list_length_size: Option<usize>,
}

/// What PLY calls an element: the vertices, the faces, and so on.
pub(super) struct PlyElement {
    pub is_vertex: bool,
    pub count: u64,
    pub properties: Vec<PlyProperty>,
}

impl PlyElement {
    pub fn has_lists(&self) -> bool {
        self.properties.iter().any(|property| property.list_length_size.is_some())
    }
}

impl PlyHeader {
    pub fn read(stream: &mut InputStream, input: &InputFile) -> ReadResult<Self> {
        let mut big_endian = None;
        let mut elements = Vec::<PlyElement>::new();
        loop {
            let line = stream.non_empty_line()?.ok_or_else(|| {
                ReadError::CutOff("the header has no end; the file is cut off".into())
            })?;
            let lower = String::from_utf8_lossy(line).to_ascii_lowercase();
            let (data_type, list_length_size, skipped) =
                match lower.split_ascii_whitespace().collect::<Vec<_>>()[..] {
                    ["end_header"] => return Ok(Self { big_endian, elements }),
                    ["ply"] | ["format", "ascii", ..] | ["comment" | "obj_info", ..] => continue,
                    ["format", order @ ("binary_little_endian" | "binary_big_endian"), ..] => {
                        big_endian = Some(order.contains("big"));
                        continue;
                    }
                    ["element", name, count] => {
                        let is_vertex = name == "vertex";
                        let count = text::count(count.as_bytes())?;
                        elements.push(PlyElement { is_vertex, count, properties: Vec::new() });
                        continue;
                    }
                    ["property", "list", length, item, _, ..] => {
                        (property_type(item)?, property_type(length)?.primitive_width(), 4)
                    }
                    ["property", scalar, _, ..] => (property_type(scalar)?, None, 2),
                    _ => bail!("{} does not belong in a PLY header", excerpt(line)),
                };
            let name = words(line).skip(skipped).collect::<Vec<_>>().join(&b' ');
            let name = decode::text(&name, input).into();
            let ply_element = elements.last_mut().ok_or("a property comes before any element")?;
            ply_element.properties.push(PlyProperty { name, data_type, list_length_size });
            check_columns(ply_element.properties.len())?;
        }
    }
}

fn property_type(word: &str) -> ReadResult<DataType> {
    Ok(match word {
        "char" | "int8" => DataType::Int8,
        "uchar" | "uint8" => DataType::UInt8,
        "short" | "int16" => DataType::Int16,
        "ushort" | "uint16" => DataType::UInt16,
        "int" | "int32" => DataType::Int32,
        "uint" | "uint32" => DataType::UInt32,
        "int64" => DataType::Int64,
        "uint64" => DataType::UInt64,
        "half" | "float16" => DataType::Float16,
        "float" | "float32" => DataType::Float32,
        "double" | "float64" => DataType::Float64,
        _ => bail!("{} is not a type of PLY", excerpt(word)),
    })
}
