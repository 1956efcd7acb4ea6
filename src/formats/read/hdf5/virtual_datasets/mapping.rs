//! The list of a virtual dataset's sources, as the global heap holds it.

use std::ops::Range;

use hdf5_reader::checksum::jenkins_lookup3;

use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::limits::element_count;
use crate::formats::io::stream::integer;

const DAMAGED: &str = "the list of a virtual dataset's sources is damaged";

/// Some elements of a source, and their place in the virtual dataset.
pub(super) struct Mapping {
    /// `.` is the virtual dataset's own file.
    pub file: String,
    pub dataset: String,
    pub source: Selection,
    pub target: Selection,
}

pub(super) enum Selection {
    All,
    /// A range along each axis.
    Block(Vec<Range<u64>>),
    /// Several blocks, or one without an end.
    Scattered,
}

impl Selection {
    /// The selected elements of a dataset of this shape, in row-major order. They must be whole
    /// rows that follow each other.
    pub fn elements(&self, shape: &[u64]) -> ReadResult<Range<u64>> {
        let is_whole = |(range, &length): (&Range<u64>, &u64)| *range == (0..length);
        match (self, shape) {
            (Self::All, _) => Ok(0..element_count(shape)),
            (Self::Block(ranges), [rows, row_shape @ ..])
                if ranges.len() == shape.len()
                    && ranges[1..].iter().zip(row_shape).all(is_whole) =>
            {
                if ranges[0].end > *rows {
                    bail!(CutOff: "a virtual dataset calls for {} rows where there are {rows}", ranges[0].end);
                }
                let per_row = element_count(row_shape);
                Ok(ranges[0].start.saturating_mul(per_row)..ranges[0].end.saturating_mul(per_row))
            }
            _ => Err(scattered_error()),
        }
    }
}

fn scattered_error() -> ReadError {
    ReadError::Unsupported(
        "virtual datasets are not read unless they join runs of whole rows; rank the files that they point into".into(),
    )
}

pub(super) fn parse_mappings(bytes: &[u8]) -> ReadResult<Vec<Mapping>> {
    // From version 1 on, an entry may leave out a name, or take it from an earlier entry.
    const SHARES_FILE: u64 = 1;
    const SHARES_DATASET: u64 = 2;
    const IS_IN_OWN_FILE: u64 = 4;
    let (list, checksum) = bytes.split_last_chunk().ok_or(DAMAGED)?;
    if *checksum != jenkins_lookup3(list).to_le_bytes() {
        bail!("{DAMAGED}");
    }
    let mut list = ListReader(list);
    let version = list.number(1)?;
    let mut mappings: Vec<Mapping> = Vec::new();
    for _ in 0..list.number(8)? {
        let flags = if version > 0 { list.number(1)? } else { 0 };
        let earlier = |list: &mut ListReader| {
            ReadResult::Ok(mappings.get(list.number(8)? as usize).ok_or(DAMAGED)?)
        };
        let file = match flags {
            _ if flags & IS_IN_OWN_FILE != 0 => ".".into(),
            _ if flags & SHARES_FILE != 0 => earlier(&mut list)?.file.clone(),
            _ => list.name()?,
        };
        let dataset = match flags & SHARES_DATASET {
            0 => list.name()?,
            _ => earlier(&mut list)?.dataset.clone(),
        };
        mappings.push(Mapping {
            file,
            dataset,
            source: list.selection()?,
            target: list.selection()?,
        });
    }
    Ok(mappings)
}

/// The bytes of the list that are still to be read.
struct ListReader<'a>(&'a [u8]);

impl ListReader<'_> {
    fn number(&mut self, size: usize) -> ReadResult<u64> {
        Ok(integer(self.0.split_off(..size).ok_or(DAMAGED)?, false))
    }

    fn numbers(&mut self, count: u64, size: usize) -> ReadResult<Vec<u64>> {
        (0..count).map(|_| self.number(size)).collect()
    }

    fn name(&mut self) -> ReadResult<String> {
        const MAX_BYTES: usize = 4096;
        let length =
            memchr::memchr(0, self.0).filter(|&length| length < MAX_BYTES).ok_or(DAMAGED)?;
        let name = String::from_utf8_lossy(&self.0[..length]).replace("%%", "%");
        self.0 = &self.0[length + 1..];
        Ok(name)
    }

    fn selection(&mut self) -> ReadResult<Selection> {
        const HYPERSLAB: u64 = 2;
        const ALL: u64 = 3;
        let (kind, version) = (self.number(4)?, self.number(4)?);
        // What is passed over are reserved bytes and the selection's own length.
        let (is_regular, size) = match (kind, version) {
            (ALL, 1) => return self.number(8).map(|_| Selection::All),
            (HYPERSLAB, 1) => self.number(8).map(|_| (false, 4))?,
            (HYPERSLAB, 2) => self.number(5).map(|_| (true, 8))?,
            (HYPERSLAB, 3) => (self.number(1)? & 1 != 0, self.number(1)? as usize),
            _ => return Err(scattered_error()),
        };
        let rank = self.number(4)?;
        if !matches!(size, 2 | 4 | 8) || rank == 0 {
            bail!("{DAMAGED}");
        }
        let ranges: Option<Vec<_>> = if is_regular {
            let endless = u64::MAX >> (64 - 8 * size);
            let range = |&[start, stride, count, block]: &[u64; 4]| {
                let is_one_run =
                    (count == 1 || stride == block) && count != endless && block != endless;
                Some(start..start.checked_add(count.checked_mul(block)?)?).filter(|_| is_one_run)
            };
            self.numbers(4 * rank, size)?.as_chunks().0.iter().map(range).collect()
        } else {
            let blocks = self.number(size)?;
            let corners = self.numbers(blocks.saturating_mul(2 * rank), size)?;
            let (first, last) = corners.split_at(corners.len() / 2);
            let range = |(&first, &last): (&u64, &u64)| {
                (first <= last).then(|| first..last.saturating_add(1))
            };
            first.iter().zip(last).map(range).collect::<Option<_>>().filter(|_| blocks == 1)
        };
        Ok(ranges.map_or(Selection::Scattered, Selection::Block))
    }
}
