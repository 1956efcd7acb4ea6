//! A LAS file's public header, and the variable-length records that matter here.

use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::stream;
use crate::formats::read::common::element::until_zero;

/// The user id and the record id of a variable-length record.
type VlrKey = (&'static str, u16);

pub(super) const LASZIP: VlrKey = ("laszip encoded", 22204);
pub(super) const EXTRA_BYTES: VlrKey = ("LASF_Spec", 4);
const WKT: VlrKey = ("LASF_Projection", 2112);
const GEO_KEYS: VlrKey = ("LASF_Projection", 34735);

pub(super) struct LasHeader {
    pub point_format: u8,
    pub compressed: bool,
    pub record_size: usize,
    pub points: u64,
    /// The offset of the first point in the file.
    pub data_start: u64,
    pub scale: Vec<f64>,
    pub offset: Vec<f64>,
    /// The lowest and the highest x and y.
    pub footprint: [[f64; 2]; 2],
    records: Vec<(VlrKey, Vec<u8>)>,
}

/// The little-endian integer of `size` bytes at `at`.
pub(super) fn integer(bytes: &[u8], at: usize, size: usize) -> u64 {
    stream::integer(&bytes[at..at + size], false)
}

/// `count` little-endian doubles from the offset `at` on.
pub(super) fn doubles(bytes: &[u8], at: usize, count: usize) -> Vec<f64> {
    (0..count).map(|index| f64::from_bits(integer(bytes, at + 8 * index, 8))).collect()
}

impl LasHeader {
    pub fn read(file: &FileSlice) -> ReadResult<Self> {
        let bytes = file.read_at(0, 227)?;
        let (major, minor) = (bytes[24], bytes[25]);
        let size = integer(&bytes, 94, 2);
        if major != 1 || size < 227 {
            bail!("byte 24: LAS {major}.{minor} with a header of {size} bytes is not read");
        }
        let bounds = doubles(&bytes, 179, 4);
        let mut header = Self {
            point_format: bytes[104] & 0x3f,
            compressed: bytes[104] & 0xc0 != 0,
            record_size: integer(&bytes, 105, 2) as usize,
            points: integer(&bytes, 107, 4),
            data_start: integer(&bytes, 96, 4),
            scale: doubles(&bytes, 131, 3),
            offset: doubles(&bytes, 155, 3),
            footprint: [[bounds[1], bounds[3]], [bounds[0], bounds[2]]],
            records: Vec::new(),
        };
        if header.data_start < size {
            bail!("byte 96: the points would start inside the header; the file is damaged");
        }
        if !header.scale.iter().chain(&header.offset).all(|number| number.is_finite()) {
            bail!("byte 131: the scale or offset is not a number; the file is damaged");
        }
        header.read_records(file, size..header.data_start, integer(&bytes, 100, 4), 2)?;
        if minor >= 4 && size >= 375 {
            let bytes = file.read_at(0, 375)?;
            let extended_count = integer(&bytes, 247, 8);
            if extended_count > 0 {
                header.points = extended_count;
            }
            header.read_records(
                file,
                integer(&bytes, 235, 8)..u64::MAX,
                integer(&bytes, 243, 4),
                8,
            )?;
        }
        if header.points == 0 && minor < 3 && file.len() > header.data_start + 64 {
            bail!(CutOff:
                "byte 107: the header counts no points, but data follows; the file is unfinished"
            );
        }
        Ok(header)
    }

    /// Reads up to `count` variable-length records from `space`, and keeps the known kinds.
    /// `length_size` is the size of a record's length: 2 bytes, or 8 in extended records.
    fn read_records(
        &mut self,
        file: &FileSlice,
        mut space: std::ops::Range<u64>,
        count: u64,
        length_size: usize,
    ) -> ReadResult<()> {
        let head_size = 52 + length_size as u64;
        for _ in 0..count {
            // Some writers count more records than they wrote.
            if space.end.saturating_sub(space.start) < head_size {
                break;
            }
            let head = file.read_at(space.start, head_size)?;
            let body = file.slice(space.start + head_size, integer(&head, 20, length_size))?;
            let has_key = |&(user_id, record_id): &VlrKey| {
                until_zero(&head[2..18]) == user_id.as_bytes()
                    && integer(&head, 18, 2) == u64::from(record_id)
            };
            if let Some(key) = [LASZIP, EXTRA_BYTES, WKT, GEO_KEYS].into_iter().find(has_key) {
                self.records.push((key, body.read_at(0, body.len())?));
            }
            space.start += head_size + body.len();
        }
        Ok(())
    }

    pub fn record(&self, key: VlrKey) -> Option<&[u8]> {
        self.records.iter().find(|(found, _)| *found == key).map(|(_, body)| &body[..])
    }

    /// The coordinate system, as WKT or else as an EPSG code, and the unit of length. The numbers
    /// are those of GeoTIFF's keys.
    pub fn crs_and_unit(&self) -> (Option<String>, Option<String>) {
        const GEOGRAPHIC: u64 = 2048;
        const PROJECTED: u64 = 3072;
        const LINEAR_UNIT: u64 = 3076;
        let keys = self.record(GEO_KEYS).unwrap_or_default().as_chunks::<8>().0;
        let value = |id: u64| {
            let key = keys.iter().skip(1).find(|key| integer(*key, 0, 4) == id);
            key.map(|key| integer(key, 6, 2))
        };
        // 32767 stands for a system that has no code.
        let code = value(PROJECTED).or(value(GEOGRAPHIC)).filter(|code| (1..32767).contains(code));
        let wkt =
            self.record(WKT).map(|text| String::from_utf8_lossy(until_zero(text)).into_owned());
        let unit = match value(LINEAR_UNIT).filter(|_| value(PROJECTED).is_some()) {
            Some(9001) => Some("m"),
            Some(9002) => Some("ft"),
            Some(9003) => Some("US survey ft"),
            _ => None,
        };
        let crs = wkt.filter(|text| text.len() > 2).or(code.map(|code| format!("EPSG:{code}")));
        (crs, unit.map(String::from))
    }
}
