//! Where the chunks of a LAZ file lie: from its table of chunks, or without one from the chunks
//! themselves. The `laz` crate trusts the sizes of chunks, so they are checked here first.

use std::io::{BufReader, Seek, SeekFrom};

use laz::laszip::{ChunkTable, ChunkTableEntry};
use laz::{LazItemType, LazVlr};

use super::header::{LasHeader, integer};
use super::pointwise::{self, PointwiseChunk};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;

#[derive(Clone, Copy)]
pub(super) struct LazChunk {
    pub start: u64,
    pub entry: ChunkTableEntry,
}

/// The number of layers in a chunk; 0 in the older point formats, whose points are compressed one
/// after another.
fn layer_count(vlr: &LazVlr) -> usize {
    let layers = vlr.items().iter().map(|item| match item.item_type() {
        LazItemType::Point14 => 9,
        LazItemType::RGBNIR14 => 2,
        LazItemType::RGB14 | LazItemType::WavePacket14 => 1,
        LazItemType::Byte14(bytes) => usize::from(bytes),
        _ => 0,
    });
    layers.sum()
}

/// The bytes with which a layered chunk starts: its first point, its count, and each layer's length.
fn layered_head_size(vlr: &LazVlr) -> u64 {
    vlr.items_size() + 4 + 4 * layer_count(vlr) as u64
}

/// What a layered chunk says of itself; `None` if the chunks have no layers, or `start` is too short.
pub(super) fn layered_entry(start: &[u8], vlr: &LazVlr) -> Option<ChunkTableEntry> {
    let head_size = layered_head_size(vlr);
    let numbers = start.get(vlr.items_size() as usize..head_size as usize)?;
    let layers: u64 = numbers[4..].chunks_exact(4).map(|length| integer(length, 0, 4)).sum();
    (layer_count(vlr) > 0).then(|| ChunkTableEntry {
        point_count: integer(numbers, 0, 4),
        byte_count: head_size + layers,
    })
}

/// Finds the chunks of one file.
pub(super) struct ChunkFinder<'a> {
    pub input: &'a InputFile,
    pub header: &'a LasHeader,
    pub vlr: &'a LazVlr,
}

impl ChunkFinder<'_> {
    /// The chunks begin after the offset of their table.
    fn first_chunk(&self) -> u64 {
        self.header.data_start + 8
    }

    /// Where the file says that the table is, if that is a place after the chunks' start.
    fn table_start(&self) -> ReadResult<Option<u64>> {
        let file = &self.input.bytes;
        let offset_at = |at: u64| ReadResult::Ok(integer(&file.read_at(at, 8)?, 0, 8));
        // A writer that could not go back puts the table's place at the very end.
        let start = match offset_at(self.header.data_start)? {
            u64::MAX => offset_at(file.len() - 8)?,
            start => start,
        };
        Ok(Some(start).filter(|start| (self.first_chunk()..=file.len()).contains(start)))
    }

    /// The chunks that the table lists; `None` without a whole table. Where all chunks are of one
    /// size, the table has no counts, and the last chunk gets that size too.
    pub fn listed(&self) -> ReadResult<Option<Vec<LazChunk>>> {
        let file = &self.input.bytes;
        let Some(table_start) = self.table_start()? else { return Ok(None) };
        let Ok(head) = file.read_at(table_start, 8) else { return Ok(None) };
        if integer(&head, 4, 4) > file.len() / self.vlr.items_size() {
            bail!("byte {table_start}: the table of chunks is damaged");
        }
        let mut source = BufReader::new(file.clone());
        source.seek(SeekFrom::Start(table_start))?;
        let has_counts = self.vlr.uses_variable_size_chunks();
        let Ok(table) = ChunkTable::read(&mut source, has_counts) else { return Ok(None) };
        let mut chunks = Vec::new();
        let mut start = self.first_chunk();
        for &(mut entry) in &table {
            if !has_counts {
                entry.point_count = self.vlr.chunk_size().into();
            }
            if entry.byte_count > table_start - start || entry.point_count > u32::MAX.into() {
                bail!("byte {table_start}: the table of chunks is damaged");
            }
            // Writers may end with a chunk that has no point.
            if entry.point_count > 0 && entry.byte_count > self.vlr.items_size() {
                chunks.push(LazChunk { start, entry });
            }
            start += entry.byte_count;
        }
        Ok((!chunks.is_empty() || self.header.points == 0).then_some(chunks))
    }

    /// Gives the last of the listed chunks its own count, where the table has none.
    pub fn count_last(&self, chunks: &mut [LazChunk]) -> ReadResult<()> {
        let Some((last, full)) = chunks.split_last_mut() else { return Ok(()) };
        if self.vlr.uses_variable_size_chunks() {
            return Ok(());
        }
        let most = last.entry.point_count;
        let expected = self.header.points.saturating_sub(full.len() as u64 * most);
        let stored = self.input.bytes.slice(last.start, last.entry.byte_count)?;
        let head = stored.read_at(0, layered_head_size(self.vlr).min(stored.len()))?;
        let count = match layered_entry(&head, self.vlr) {
            Some(own) => Some(own.point_count),
            None if layer_count(self.vlr) > 0 || most > pointwise::MAX_POINTS => Some(expected),
            None => {
                let stored = stored.read_at(0, stored.len())?;
                PointwiseChunk::decode(&stored, self.vlr, |_| false, self.input)?
                    .count_of_whole(expected)
            }
        };
        match count {
            Some(count) if (1..=most).contains(&count) => last.entry.point_count = count,
            _ => bail!(
                "the chunk at byte {} is damaged, or the data does not end with the {} points that the header counts",
                last.start,
                self.header.points
            ),
        }
        Ok(())
    }

    /// The chunks of a file without a table, as far as they can be decoded.
    pub fn walk(&self) -> ReadResult<Vec<LazChunk>> {
        let is_layered = layer_count(self.vlr) > 0;
        let most = u64::from(self.vlr.chunk_size());
        if !is_layered && (self.vlr.uses_variable_size_chunks() || most > pointwise::MAX_POINTS) {
            bail!(CutOff: "the table of chunks is missing, and chunks of this size cannot be found without it");
        }
        let end = self.table_start()?.unwrap_or(u64::MAX).min(self.header.data_end);
        let mut chunks = Vec::new();
        let mut start = self.first_chunk();
        let mut points = 0;
        while start + self.vlr.items_size() < end {
            let entry = match is_layered {
                true => self.layered_chunk_at(start, end, chunks.len())?,
                false => self.pointwise_chunk_at(start, end, chunks.len(), points)?,
            };
            let Some(entry) = entry else { break };
            chunks.push(LazChunk { start, entry });
            start += entry.byte_count;
            points += entry.point_count;
            if entry.point_count < most && !self.vlr.uses_variable_size_chunks() {
                break;
            }
        }
        if chunks.is_empty() {
            bail!(CutOff: "byte {start}: the file ends inside its first chunk; it is cut off");
        }
        Ok(chunks)
    }

    fn layered_chunk_at(
        &self,
        start: u64,
        end: u64,
        index: usize,
    ) -> ReadResult<Option<ChunkTableEntry>> {
        let head = self.input.bytes.read_at(start, layered_head_size(self.vlr).min(end - start))?;
        let is_over = is_table_after(&head, index) || head.iter().all(|&byte| byte == 0);
        let Some(entry) = layered_entry(&head, self.vlr).filter(|_| !is_over) else {
            return Ok(None);
        };
        if !(1..=self.vlr.chunk_size().into()).contains(&entry.point_count) {
            bail!("the chunk at byte {start} is damaged");
        }
        Ok(Some(entry).filter(|entry| entry.byte_count <= end - start))
    }

    /// `points` is the number of points in the chunks before this one.
    fn pointwise_chunk_at(
        &self,
        start: u64,
        end: u64,
        index: usize,
        points: u64,
    ) -> ReadResult<Option<ChunkTableEntry>> {
        // Even noise does not grow to twice its size.
        let longest = 2 * u64::from(self.vlr.chunk_size()) * self.vlr.items_size() + 1024;
        let stored = self.input.bytes.read_at(start, longest.min(end - start))?;
        if is_table_after(&stored, index) {
            return Ok(None);
        }
        let table = table_head(index + 1);
        let is_table =
            |rest: &[u8]| rest.starts_with(&table) || rest.len() > 4 && table.starts_with(rest);
        let chunk = PointwiseChunk::decode(&stored, self.vlr, is_table, self.input)?;
        Ok(chunk.entry_without_table(self.header.points.saturating_sub(points)))
    }
}

/// The first bytes of a table of so many chunks: its version, 0, and the count.
fn table_head(chunks: usize) -> [u8; 8] {
    ((chunks as u64) << 32).to_le_bytes()
}

/// Whether these bytes start the table of the chunks before them. A table of no chunks is not looked
/// for, since a point at the origin starts with the same bytes.
fn is_table_after(bytes: &[u8], chunks: usize) -> bool {
    chunks > 0 && bytes.starts_with(&table_head(chunks))
}
