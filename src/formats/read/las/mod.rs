//! LAS 1.0 to 1.4, LAZ and COPC, after the ASPRS specification. Fields have laspy's names.

mod compressed;
mod header;
mod record;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt8Type;
use arrow_array::{ArrayRef, Float64Array};
use rayon::prelude::*;

use self::compressed::LazChunks;
use self::header::LasHeader;
use self::record::{FieldEncoding, PointLayout};
use super::common::element::{RecordSplitter, group_into_vectors};
use super::common::frame::{FrameColumn, PointFrame};
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::model::{Progress, column, to_f64s};

/// The bytes by which a point grows when its position is scaled and its bits become fields.
const GROWTH_BYTES_PER_POINT: u64 = 24;

pub(super) struct LasReader {
    input: InputFile,
    header: LasHeader,
    layout: PointLayout,
    chunks: Option<LazChunks>,
    /// `None` before the first piece.
    cursor: Option<PointCursor>,
}

/// How far the points have been read.
#[derive(Clone, Copy)]
struct PointCursor {
    done: u64,
    piece_rows: u64,
}

impl FrameReader for LasReader {
    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let points = self.header.points;
        let PointCursor { done, piece_rows } = match self.cursor {
            Some(cursor) if cursor.done >= points => return Ok(None),
            Some(cursor) => cursor,
            None => {
                let bytes =
                    points.saturating_mul(self.header.record_size as u64 + GROWTH_BYTES_PER_POINT);
                PointCursor { done: 0, piece_rows: limits.rows_per_piece(points, bytes) }
            }
        };
        let count = piece_rows.min(points - done);
        let count = self.chunks.as_ref().map_or(count, |chunks| chunks.round_up_to_chunks(count));
        self.cursor = Some(PointCursor { done: done + count, piece_rows });
        let records = self.read_points(done, count, progress)?;
        Ok(Some(PointFrame { continues: done + count < points, ..self.frame(records)? }))
    }

    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        // A writer that has not finished leaves zeros there.
        let has_area = |[low, high]: &[[f64; 2]; 2]| {
            (0..2).all(|axis| (high[axis] - low[axis]).is_finite() && low[axis] < high[axis])
        };
        let footprint = Some(self.header.footprint).filter(has_area);
        Ok(FileOutline { footprint, ..FileOutline::of_times([None], FileEnd::Whole) })
    }

    fn frame_count(&self) -> Option<usize> {
        Some(1)
    }
}

impl LasReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let header = LasHeader::read(&input.bytes)?;
        let layout = PointLayout::of(&header)?;
        let LasHeader { points: count, record_size: size, .. } = header;
        if !header.compressed {
            input.bytes.slice(header.data_start, count.saturating_mul(size as u64))?;
        }
        input.budget().count_expansion(count, size)?;
        let has_chunks = header.compressed && count > 0;
        let chunks = if has_chunks { Some(LazChunks::find(input, &header)?) } else { None };
        Ok(Self { input: input.clone(), header, layout, chunks, cursor: None })
    }

    fn read_points(
        &mut self,
        first: u64,
        count: u64,
        progress: &Progress,
    ) -> ReadResult<RecordSplitter> {
        let LasHeader { points, record_size: size, data_start, .. } = self.header;
        self.input.budget().reserve(count, size)?;
        let mut records = RecordSplitter::new(&self.layout.members, size, count as usize)?;
        let mut take = |block: &[u8]| {
            records.extend(block);
            Ok(progress.advance((block.len() / size) as f64 / points as f64)?)
        };
        if let Some(chunks) = &mut self.chunks {
            chunks.read(&self.input, count, &mut take)?;
        } else if count > 0 {
            let stored =
                self.input.bytes.slice(data_start + first * size as u64, count * size as u64)?;
            InputStream::new(Box::new(stored), None).read_blocks(count, size, take)?;
        }
        Ok(records)
    }

    fn frame(&self, records: RecordSplitter) -> ReadResult<PointFrame> {
        let Self { input, header, layout, .. } = self;
        let stored = records.finish(input)?.into_par_iter().zip(&layout.encodings).with_max_len(1);
        let columns = stored.map(|(column, encoding)| match encoding {
            FieldEncoding::Plain => Ok(vec![column]),
            FieldEncoding::Bits(parts) => Ok(bit_fields(&column.values, parts).collect()),
            FieldEncoding::Scaled { scale, offset } => {
                Ok(vec![FrameColumn { values: scaled(&column.values, scale, offset)?, ..column }])
            }
        });
        let columns = columns.collect::<ReadResult<Vec<_>>>()?.concat();
        let mut frame = PointFrame::of(columns).with_position(column::POSITION);
        (frame.metadata.crs, frame.metadata.position_unit) = header.crs_and_unit();
        Ok(frame)
    }
}

/// Splits a column of bytes into fields. `parts` has each field's name and width, from the lowest
/// bit on.
fn bit_fields<'a>(
    bytes: &'a ArrayRef,
    parts: &'a [(&str, u8)],
) -> impl Iterator<Item = FrameColumn> {
    parts.iter().scan(0, |next, &(name, width)| {
        let shift = std::mem::replace(next, *next + width);
        let part = |byte: u8| byte >> shift & ((1 << width) - 1);
        Some(FrameColumn::new(
            name,
            Arc::new(bytes.as_primitive::<UInt8Type>().unary::<_, UInt8Type>(part)),
        ))
    })
}

/// Stored integers times their scale plus their offset, as doubles.
fn scaled(stored: &ArrayRef, scale: &[f64], offset: &[f64]) -> ReadResult<ArrayRef> {
    const BLOCK_ROWS: usize = 1 << 13;
    let components = scale.len();
    let mut values = vec![0.0; stored.len() * components];
    values.par_chunks_mut(BLOCK_ROWS * components).enumerate().try_for_each(|(index, block)| {
        let raw = to_f64s(&stored.slice(index * BLOCK_ROWS, block.len() / components))?;
        for (row, raw) in block.chunks_exact_mut(components).zip(raw.chunks_exact(components)) {
            for axis in 0..components {
                row[axis] = raw[axis] * scale[axis] + offset[axis];
            }
        }
        ReadResult::Ok(())
    })?;
    group_into_vectors(Arc::new(Float64Array::from(values)), components as u64)
}
