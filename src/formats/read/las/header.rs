//! A LAS file's public header, and the variable-length records that matter here.

use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::stream;
use crate::formats::read::common::element::until_zero;

/// The user id and the record id of a variable-length record.
type VlrKey = (&'static str, u16);

pub(super) const LASZIP: VlrKey = ("laszip encoded", 22204);
pub(super) const EXTRA_BYTES: VlrKey = ("LASF_Spec", 4);
pub(super) const WKT: VlrKey = ("LASF_Projection", 2112);
pub(super) const GEO_KEYS: VlrKey = ("LASF_Projection", 34735);

pub(super) struct LasHeader {
    pub point_format: u8,
    pub compressed: bool,
    pub record_size: usize,
    /// The number of points that the header states, which may be wrong.
    pub points: u64,
    /// The offset of the first point in the file.
    pub data_start: u64,
    /// The offset of what follows the points, or else the length of the file.
    pub data_end: u64,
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
            data_end: file.len(),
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
        file.slice(header.data_start, 0)?;
        if minor >= 3 && size >= 235 {
            const HAS_OWN_WAVEFORMS: u8 = 2;
            let waveforms = integer(&file.read_at(227, 8)?, 0, 8);
            if bytes[6] & HAS_OWN_WAVEFORMS != 0 && waveforms >= header.data_start {
                header.data_end = header.data_end.min(waveforms);
            }
        }
        if minor >= 4 && size >= 375 {
            let bytes = file.read_at(0, 375)?;
            let extended_count = integer(&bytes, 247, 8);
            if extended_count > 0 {
                header.points = extended_count;
            }
            // These records may say what the points mean, so a file that has lost them is refused.
            let (start, count) = (integer(&bytes, 235, 8), integer(&bytes, 243, 4));
            header.read_records(file, start..u64::MAX, count, 8)?;
            if count > 0 && start >= header.data_start {
                header.data_end = header.data_end.min(start);
            }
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

    /// The bodies of all records of one kind, in the order of the file.
    pub fn records(&self, key: VlrKey) -> impl Iterator<Item = &[u8]> {
        self.records.iter().filter(move |(found, _)| *found == key).map(|(_, body)| &body[..])
    }
}
