//! The chunks of a LAZ file. The `laz` crate trusts the sizes of chunks, so they are checked here
//! first.

use std::io::{BufReader, Seek, SeekFrom};

use laz::laszip::{ChunkTable, ChunkTableEntry};
use laz::{LazItemType, LazVlr};
use rayon::prelude::*;

use super::header::{LASZIP, LasHeader, integer};
use crate::formats::io::error::{ReadResult, bail, catch_decoder_panic};
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::input::InputFile;

/// How many bytes of points each thread decodes before they are handed on.
const BYTES_PER_THREAD: u64 = 8 << 20;

struct LazChunk {
    start: u64,
    entry: ChunkTableEntry,
}

/// The chunks that are still to be read.
pub(super) struct LazChunks {
    vlr: LazVlr,
    left: std::vec::IntoIter<LazChunk>,
}

impl LazChunks {
    pub fn find(input: &InputFile, header: &LasHeader) -> ReadResult<Self> {
        let record =
            header.record(LASZIP).ok_or("the points are compressed, but no record says how")?;
        let vlr = catch_decoder_panic(|| Ok(LazVlr::from_buffer(record)?))?;
        if vlr.items_size() != header.record_size as u64 {
            bail!("byte 105: the size of a point differs from that in the LASzip record");
        }
        let chunks = match integer(record, 0, 2) {
            // The first LASzip knew no chunks.
            1 => {
                let byte_count = input.bytes.len().saturating_sub(header.data_start);
                let entry = ChunkTableEntry { point_count: header.points, byte_count };
                vec![LazChunk { start: header.data_start, entry }]
            }
            _ => catch_decoder_panic(|| read_chunk_table(&input.bytes, header, &vlr))?,
        };
        Ok(Self { vlr, left: chunks.into_iter() })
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

fn read_chunk_table(
    file: &FileSlice,
    header: &LasHeader,
    vlr: &LazVlr,
) -> ReadResult<Vec<LazChunk>> {
    let offset_at = |at: u64| ReadResult::Ok(integer(&file.read_at(at, 8)?, 0, 8));
    // A writer that could not go back puts the table's place at the very end.
    let table_start = match offset_at(header.data_start)? {
        u64::MAX => offset_at(file.len() - 8)?,
        start => start,
    };
    let count = integer(&file.read_at(table_start, 8)?, 4, 4);
    if table_start <= header.data_start || count > file.len() / vlr.items_size() {
        bail!("byte {table_start}: the table of chunks is missing or damaged");
    }
    let mut source = BufReader::new(file.clone());
    source.seek(SeekFrom::Start(table_start))?;
    let table = ChunkTable::read(&mut source, vlr.uses_variable_size_chunks())
        .map_err(|_| format!("byte {table_start}: the table of chunks is cut off"))?;
    let mut chunks = Vec::new();
    let mut start = header.data_start + 8;
    let mut left = header.points;
    for &(mut entry) in &table {
        if !vlr.uses_variable_size_chunks() {
            entry.point_count = vlr.chunk_size().into();
        }
        entry.point_count = entry.point_count.min(left);
        left -= entry.point_count;
        file.slice(start, entry.byte_count)?;
        if entry.point_count > 0 {
            chunks.push(LazChunk { start, entry });
        }
        start += entry.byte_count;
    }
    if left > 0 {
        bail!(
            "the header claims {} points, but the chunks hold {}",
            header.points,
            header.points - left
        );
    }
    Ok(chunks)
}

fn decode_chunk(file: &FileSlice, chunk: &LazChunk, vlr: &LazVlr) -> ReadResult<Vec<u8>> {
    let stored = file.read_at(chunk.start, chunk.entry.byte_count)?;
    let size = vlr.items_size() as usize;
    let layers = vlr.items().iter().map(|item| match item.item_type() {
        LazItemType::Point14 => 9,
        LazItemType::RGBNIR14 => 2,
        LazItemType::RGB14 | LazItemType::WavePacket14 => 1,
        LazItemType::Byte14(bytes) => usize::from(bytes),
        _ => 0,
    });
    // A layered chunk has its first point, its count, and then each layer's length.
    let lengths = stored.get(size + 4..).unwrap_or_default().chunks_exact(4).take(layers.sum());
    if lengths.map(|length| integer(length, 0, 4)).sum::<u64>() > stored.len() as u64 {
        bail!("its layers are longer than itself; the file is damaged");
    }
    let mut points = vec![0; chunk.entry.point_count as usize * size];
    laz::par_decompress(&stored, &mut points, vlr, &[chunk.entry])?;
    Ok(points)
}
