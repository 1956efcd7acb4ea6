//! Decodes the chunks of a LAZ file.

use laz::LazVlr;
use laz::laszip::ChunkTableEntry;
use rayon::prelude::*;

use super::chunk_table::{ChunkFinder, LazChunk, layered_entry};
use super::count::count_mismatch;
use super::header::{LASZIP, LasHeader, integer};
use crate::formats::io::error::{ReadResult, bail, catch_decoder_panic};
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::input::InputFile;

/// How many bytes of points each thread decodes before they are handed on.
const BYTES_PER_THREAD: u64 = 8 << 20;

const NO_TABLE: &str = "the table of chunks is missing";

/// The chunks that are still to be read.
pub(super) struct LazChunks {
    vlr: LazVlr,
    left: std::vec::IntoIter<LazChunk>,
    /// Whether the chunks were found through their table.
    has_table: bool,
}

impl LazChunks {
    /// The chunks as the table lists them, or none if there is no table. [`Self::count`] has to
    /// follow before they are read.
    pub fn find(input: &InputFile, header: &LasHeader) -> ReadResult<Self> {
        let record = header.records(LASZIP).next();
        let record = record.ok_or("the points are compressed, but no record says how")?;
        let vlr = catch_decoder_panic(|| Ok(LazVlr::from_buffer(record)?))?;
        if vlr.items_size() != header.record_size as u64 {
            bail!("byte 105: the size of a point differs from that in the LASzip record");
        }
        let chunks = if is_one_chunk(header) {
            if header.points == 0 {
                bail!(CutOff: "byte 107: the header counts no points, but data follows; the file is unfinished");
            }
            let byte_count = header.data_end - header.data_start;
            let entry = ChunkTableEntry { point_count: header.points, byte_count };
            Some(vec![LazChunk { start: header.data_start, entry }])
        } else {
            catch_decoder_panic(|| ChunkFinder { input, header, vlr: &vlr }.listed())?
        };
        Ok(Self { vlr, has_table: chunks.is_some(), left: chunks.unwrap_or_default().into_iter() })
    }

    /// Why the file is unfinished, as far as that shows without decoding.
    pub fn flaw(&self, header: &LasHeader) -> Option<String> {
        if !self.has_table {
            return Some(NO_TABLE.into());
        }
        let most = self.points();
        if is_one_chunk(header) || self.vlr.uses_variable_size_chunks() {
            return count_mismatch(header, most);
        }
        let least = (most + 1).saturating_sub(self.vlr.chunk_size().into());
        (!(least..=most).contains(&header.points)).then(|| {
            format!(
                "the header counts {} points, but the file holds {least} to {most}",
                header.points
            )
        })
    }

    /// Settles the chunks and their counts, which may take decoding. Returns the number of points,
    /// and what is amiss.
    pub fn count(
        &mut self,
        input: &InputFile,
        header: &LasHeader,
    ) -> ReadResult<(u64, Option<String>)> {
        let finder = ChunkFinder { input, header, vlr: &self.vlr };
        if !self.has_table {
            self.left = finder.walk()?.into_iter();
        } else if !is_one_chunk(header) {
            finder.count_last(self.left.as_mut_slice())?;
        }
        let points = self.points();
        let flaw = match count_mismatch(header, points) {
            mismatch if self.has_table => mismatch,
            Some(mismatch) => Some(format!("{NO_TABLE}, and {mismatch}")),
            None => Some(NO_TABLE.into()),
        };
        Ok((points, flaw))
    }

    fn points(&self) -> u64 {
        self.left.as_slice().iter().map(|chunk| chunk.entry.point_count).sum()
    }

    /// Rounds a number of points up to whole chunks, counted from the next chunk.
    pub fn round_up_to_chunks(&self, points: u64) -> u64 {
        let counts = self.left.as_slice().iter().map(|chunk| chunk.entry.point_count);
        counts.fold(0, |sum, count| if sum < points { sum + count } else { sum })
    }

    /// Decodes the next chunks, which hold `points` points, and passes their records to `take` in
    /// order.
    pub fn read(
        &mut self,
        input: &InputFile,
        mut points: u64,
        take: &mut (dyn FnMut(&[u8]) -> ReadResult<()> + Send),
    ) -> ReadResult<()> {
        let vlr = &self.vlr;
        let mut chunks = Vec::new();
        while points > 0
            && let Some(chunk) = self.left.next()
        {
            points = points.saturating_sub(chunk.entry.point_count);
            chunks.push(chunk);
        }
        let largest = chunks.iter().map(|chunk| chunk.entry.point_count).max().unwrap_or(1);
        let per_thread = (BYTES_PER_THREAD / (largest * vlr.items_size())).max(1) as usize;
        let mut decoded: Vec<Vec<u8>> = Vec::new();
        for round in chunks.chunks(per_thread * rayon::current_num_threads()) {
            let decode = |chunk: &LazChunk| {
                catch_decoder_panic(|| decode_chunk(&input.bytes, chunk, vlr))
                    .map_err(|error| error.at(format_args!("the chunk at byte {}", chunk.start)))
            };
            // One round of chunks is passed on while the next round is decoded.
            let (taken, next) = rayon::join(
                || decoded.iter().try_for_each(|points| take(points)),
                || round.par_iter().with_max_len(1).map(decode).collect::<ReadResult<_>>(),
            );
            decoded = taken.and(next)?;
        }
        decoded.iter().try_for_each(|points| take(points))
    }
}

/// Whether the file is of the first LASzip, which knew no chunks.
fn is_one_chunk(header: &LasHeader) -> bool {
    header.records(LASZIP).next().is_some_and(|record| integer(record, 0, 2) == 1)
}

fn decode_chunk(file: &FileSlice, chunk: &LazChunk, vlr: &LazVlr) -> ReadResult<Vec<u8>> {
    let stored = file.read_at(chunk.start, chunk.entry.byte_count)?;
    let size = vlr.items_size() as usize;
    if layered_entry(&stored, vlr).is_some_and(|own| own.byte_count > stored.len() as u64) {
        bail!("its layers are longer than itself; the file is damaged");
    }
    let mut points = vec![0; chunk.entry.point_count as usize * size];
    laz::par_decompress(&stored, &mut points, vlr, &[chunk.entry])?;
    Ok(points)
}
