//! Counts the points in a chunk of the older point formats, which does not state its count.
//!
//! The decoder has read a chunk's last byte once it has given the last point. A point may take less
//! than a byte, though, so a few counts can fit. The right one compresses to the same bytes again.
//! Where several do, the header's count is taken if it is among them, and else the lowest.

use std::io::Cursor;
use std::ops::RangeInclusive;

use laz::LazVlr;
use laz::laszip::ChunkTableEntry;
use laz::record::{
    RecordCompressor, RecordDecompressor, SequentialPointRecordCompressor,
    SequentialPointRecordDecompressor,
};

use crate::formats::io::error::{ReadResult, catch_decoder_panic};
use crate::formats::io::input::InputFile;

/// The largest size of chunks whose points are counted. The usual size is 50,000.
pub(super) const MAX_POINTS: u64 = 1 << 20;
/// How many counts are tried by compressing.
const MAX_TRIALS: usize = 64;

/// All points that the bytes of a chunk decode to, perhaps with a few false ones at the end.
pub(super) struct PointwiseChunk<'a> {
    stored: &'a [u8],
    vlr: &'a LazVlr,
    records: Vec<u8>,
    /// For each point, how many bytes had been read when it was decoded.
    ends: Vec<usize>,
}

impl<'a> PointwiseChunk<'a> {
    /// Decodes until the chunk is full, or its bytes end, or `is_after_chunk` holds for the rest.
    pub fn decode(
        mut stored: &'a [u8],
        vlr: &'a LazVlr,
        is_after_chunk: impl Fn(&[u8]) -> bool,
        input: &InputFile,
    ) -> ReadResult<Self> {
        let size = vlr.items_size() as usize;
        let budget = input.budget();
        let mut decoder = SequentialPointRecordDecompressor::new(Cursor::new(stored));
        decoder.set_fields_from(vlr.items())?;
        let mut record = vec![0; size];
        let (mut records, mut ends) = (Vec::new(), Vec::new());
        while ends.len() < vlr.chunk_size() as usize {
            // Past the last point the decoder works on noise, at which it may also panic.
            let decoded = catch_decoder_panic(|| Ok(decoder.decompress_next(&mut record)?));
            let end = decoder.get().position() as usize;
            if decoded.is_err() || end > stored.len() {
                break;
            }
            budget.count_expansion(1, size)?;
            records.extend_from_slice(&record);
            ends.push(end);
            if is_after_chunk(&stored[end..]) {
                stored = &stored[..end];
            }
        }
        Ok(Self { stored, vlr, records, ends })
    }

    /// The count of a chunk whose length is known, or `None` if it is damaged. `expected` is what
    /// the header's count leaves for this chunk.
    pub fn count_of_whole(&self, expected: u64) -> Option<u64> {
        let fitting = self.counts_ending_at(self.stored.len());
        if fitting == (expected as usize..=expected as usize) {
            return Some(expected);
        }
        let can_be_decoded = (1..=self.ends.len() as u64).contains(&expected);
        self.proven_count(fitting, expected).or(can_be_decoded.then_some(expected))
    }

    /// The extent of a chunk that may be followed by others, or be cut off; `None` if it has no
    /// whole point.
    pub fn entry_without_table(&self, expected: u64) -> Option<ChunkTableEntry> {
        let end = *self.ends.last()?;
        let fitting = self.counts_ending_at(end);
        let surely_real = *fitting.start() as u64;
        let point_count =
            if end < self.stored.len() && self.ends.len() == self.vlr.chunk_size() as usize {
                self.ends.len() as u64
            } else if let Some(count) = self.proven_count(fitting, expected) {
                count
            } else if let Some(count) =
                self.proven_count(expected as usize..=expected as usize, expected)
            {
                // Something other than points follows the chunk.
                count
            } else {
                surely_real
            };
        Some(ChunkTableEntry {
            point_count,
            byte_count: self.ends[point_count as usize - 1] as u64,
        })
    }

    fn counts_ending_at(&self, length: usize) -> RangeInclusive<usize> {
        self.ends.partition_point(|&end| end < length) + 1
            ..=self.ends.partition_point(|&end| end <= length)
    }

    /// The count among these whose points compress to the chunk's bytes. `expected` is tried first.
    fn proven_count(&self, counts: RangeInclusive<usize>, expected: u64) -> Option<u64> {
        let first = Some(expected as usize).filter(|count| counts.contains(count));
        let mut trials = first.into_iter().chain(counts).take(MAX_TRIALS);
        let count = trials.find(|&count| {
            (1..=self.ends.len()).contains(&count)
                && self
                    .compress(count)
                    .is_ok_and(|bytes| bytes == self.stored[..self.ends[count - 1]])
        });
        count.map(|count| count as u64)
    }

    fn compress(&self, count: usize) -> ReadResult<Vec<u8>> {
        catch_decoder_panic(|| {
            let mut encoder = SequentialPointRecordCompressor::new(Vec::new());
            encoder.set_fields_from(self.vlr.items())?;
            for record in self.records.chunks_exact(self.vlr.items_size() as usize).take(count) {
                encoder.compress_next(record)?;
            }
            encoder.done()?;
            Ok(encoder.into_inner())
        })
    }
}
