//! What the bytes of a LAS point mean, in point formats 0 to 10.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, UInt64Array};
use arrow_schema::DataType::{self, *};

use super::header::{EXTRA_BYTES, LasHeader, doubles, integer};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::read::common::element::{ElementType, RecordMember, until_zero};
use crate::model::column;

/// How the stored value of a member becomes one or more fields.
pub(super) enum FieldEncoding {
    Plain,
    /// A byte of fields, each with its width, from the lowest bit on.
    Bits(&'static [(&'static str, u8)]),
    /// A scale and an offset per component.
    Scaled {
        scale: Vec<f64>,
        offset: Vec<f64>,
    },
}

/// The members of a point record, each with its encoding at the same index.
#[derive(Default)]
pub(super) struct PointLayout {
    pub members: Vec<RecordMember>,
    pub encodings: Vec<FieldEncoding>,
    /// For each member, the stored value that stands for no value in each component, if any does.
    pub no_data: Vec<Vec<ArrayRef>>,
    /// The bytes of the members so far.
    size: usize,
}

impl PointLayout {
    pub fn of(header: &LasHeader) -> ReadResult<Self> {
        let format = header.point_format;
        let mut layout = Self::default();
        let scaled =
            FieldEncoding::Scaled { scale: header.scale.clone(), offset: header.offset.clone() };
        layout.add(column::POSITION, Int32, 3, scaled);
        layout.add_plain(&[("intensity", UInt16)]);
        match format {
            0..=5 => layout.add_legacy_core(),
            6..=10 => layout.add_extended_core(),
            _ => bail!("byte 104: there is no point format {format}"),
        }
        if !matches!(format, 0 | 2) {
            layout.add_plain(&[("gps_time", Float64)]);
        }
        if matches!(format, 2 | 3 | 5 | 7 | 8 | 10) {
            layout.add_plain(&[("red", UInt16), ("green", UInt16), ("blue", UInt16)]);
        }
        if matches!(format, 8 | 10) {
            layout.add_plain(&[("nir", UInt16)]);
        }
        if matches!(format, 4 | 5 | 9 | 10) {
            layout.add_plain(&[("wavepacket_index", UInt8), ("wavepacket_offset", UInt64)]);
            layout
                .add_plain(&[("wavepacket_size", UInt32), ("return_point_wave_location", Float32)]);
            layout.add_plain(&[("x_t", Float32), ("y_t", Float32), ("z_t", Float32)]);
        }
        let mut seen = Vec::new();
        for described in header.records(EXTRA_BYTES) {
            // A writer that dropped the extra bytes may have kept their description, and some
            // writers repeat the description after the points.
            if layout.size >= header.record_size {
                break;
            }
            let descriptions = described.as_chunks().0;
            for description in descriptions.iter().filter(|found| !seen.contains(found)) {
                layout.add_extra_bytes(description)?;
            }
            seen.extend(descriptions);
        }
        match header.record_size.checked_sub(layout.size) {
            Some(0) => {}
            Some(left) => layout.add("extra_bytes", UInt8, left, FieldEncoding::Plain),
            None => bail!(
                "byte 105: a point has {} bytes, but needs {}",
                header.record_size,
                layout.size
            ),
        }
        Ok(layout)
    }

    /// The fields that point formats 0 to 5 share.
    fn add_legacy_core(&mut self) {
        self.add_bits(&[
            ("return_number", 3),
            ("number_of_returns", 3),
            ("scan_direction_flag", 1),
            ("edge_of_flight_line", 1),
        ]);
        self.add_bits(&[
            ("classification", 5),
            ("synthetic", 1),
            ("key_point", 1),
            ("withheld", 1),
        ]);
        self.add_plain(&[
            ("scan_angle_rank", Int8),
            ("user_data", UInt8),
            ("point_source_id", UInt16),
        ]);
    }

    /// The fields that point formats 6 to 10 share.
    fn add_extended_core(&mut self) {
        self.add_bits(&[("return_number", 4), ("number_of_returns", 4)]);
        self.add_bits(&[
            ("synthetic", 1),
            ("key_point", 1),
            ("withheld", 1),
            ("overlap", 1),
            ("scanner_channel", 2),
            ("scan_direction_flag", 1),
            ("edge_of_flight_line", 1),
        ]);
        self.add_plain(&[("classification", UInt8), ("user_data", UInt8)]);
        self.add_plain(&[("scan_angle", Int16), ("point_source_id", UInt16)]);
    }

    /// Adds the field that one entry of the Extra Bytes record describes.
    fn add_extra_bytes(&mut self, description: &[u8; 192]) -> ReadResult<()> {
        const TYPES: [DataType; 10] =
            [UInt8, Int8, UInt16, Int16, UInt32, Int32, UInt64, Int64, Float32, Float64];
        const HAS_NO_DATA: u8 = 1;
        const HAS_SCALE: u8 = 8;
        const HAS_OFFSET: u8 = 16;
        let name = String::from_utf8_lossy(until_zero(&description[4..36]));
        let code = usize::from(description[2]);
        let options = description[3];
        match code {
            // Bytes of no stated type, whose number stands in place of the options.
            0 => self.add(&name, UInt8, options.into(), FieldEncoding::Plain),
            1..=30 => {
                let count = (code - 1) / 10 + 1;
                let part = |flag: u8, at: usize, default: f64| match options & flag {
                    0 => vec![default; count],
                    _ => doubles(description, at, count),
                };
                let encoding = match options & (HAS_SCALE | HAS_OFFSET) {
                    0 => FieldEncoding::Plain,
                    _ => FieldEncoding::Scaled {
                        scale: part(HAS_SCALE, 112, 1.0),
                        offset: part(HAS_OFFSET, 136, 0.0),
                    },
                };
                let data_type = &TYPES[(code - 1) % 10];
                self.add(&name, data_type.clone(), count, encoding);
                if options & HAS_NO_DATA != 0 {
                    let mark =
                        |index| widest_value(integer(description, 40 + 8 * index, 8), data_type);
                    self.no_data[self.members.len() - 1] = (0..count).map(mark).collect();
                }
            }
            _ => bail!("the extra field {name:?} has the unknown type {code}"),
        }
        Ok(())
    }

    fn add_bits(&mut self, parts: &'static [(&'static str, u8)]) {
        self.add("", UInt8, 1, FieldEncoding::Bits(parts));
    }

    fn add_plain(&mut self, fields: &[(&str, DataType)]) {
        for (name, data_type) in fields {
            self.add(name, data_type.clone(), 1, FieldEncoding::Plain);
        }
    }

    fn add(&mut self, name: &str, data_type: DataType, components: usize, encoding: FieldEncoding) {
        let element = ElementType::plain(data_type, false);
        let member = RecordMember { name: name.into(), offset: self.size, element, components };
        self.size += member.size();
        self.members.push(member);
        self.encodings.push(encoding);
        self.no_data.push(Vec::new());
    }
}

/// A value of the Extra Bytes record, which is stored in the widest type of its field's kind.
fn widest_value(bits: u64, field_type: &DataType) -> ArrayRef {
    match field_type {
        Float32 | Float64 => Arc::new(Float64Array::from(vec![f64::from_bits(bits)])),
        Int8 | Int16 | Int32 | Int64 => Arc::new(Int64Array::from(vec![bits as i64])),
        _ => Arc::new(UInt64Array::from(vec![bits])),
    }
}
