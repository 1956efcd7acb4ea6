//! LAS 1.0 to 1.4, LAZ and COPC, after the ASPRS specification. Fields have laspy's names.

mod chunk_table;
mod classes;
mod compressed;
mod count;
mod crs;
mod header;
mod pointwise;
mod record;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt8Type;
use arrow_array::{ArrayRef, Float64Array};
use arrow_buffer::BooleanBuffer;
use rayon::prelude::*;

use self::compressed::LazChunks;
use self::count::{count_mismatch, count_records};
use self::header::LasHeader;
use self::record::{FieldEncoding, PointLayout};
use super::common::element::{RecordSplitter, flatten_vectors, group_into_vectors};
use super::common::frame::{FrameColumn, PointFrame};
use super::common::missing::{find_mark, with_nulls};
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
    /// How many points the file holds. Those in chunks are counted before the first piece.
    points: u64,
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
        if self.cursor.is_none() {
            self.settle_count()?;
        }
        let points = self.points;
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
        let flaw = match &self.chunks {
            Some(chunks) => chunks.flaw(&self.header),
            None => count_mismatch(&self.header, self.points),
        };
        let end = flaw.map_or(FileEnd::Whole, FileEnd::Unfinished);
        Ok(FileOutline { footprint, ..FileOutline::of_times([None], end) })
    }

    fn frame_count(&self) -> Option<usize> {
        Some(1)
    }
}

impl LasReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let header = LasHeader::read(&input.bytes)?;
        let layout = PointLayout::of(&header)?;
        let is_empty = header.points == 0 && header.data_end - header.data_start <= 8;
        let (chunks, points) = match header.compressed {
            true if is_empty => (None, 0),
            true => (Some(LazChunks::find(input, &header)?), 0),
            false => (None, count_records(&header, input)?),
        };
        Ok(Self { input: input.clone(), header, layout, chunks, points, cursor: None })
    }

    /// Finds the number of points to read, and warns if the header has another.
    fn settle_count(&mut self) -> ReadResult<()> {
        let mut flaw = count_mismatch(&self.header, self.points);
        if let Some(chunks) = &mut self.chunks {
            (self.points, flaw) = chunks.count(&self.input, &self.header)?;
        }
        self.input.budget().count_expansion(self.points, self.header.record_size)?;
        if let Some(flaw) = flaw {
            self.input.warn(&flaw);
        }
        Ok(())
    }

    fn read_points(
        &mut self,
        first: u64,
        count: u64,
        progress: &Progress,
    ) -> ReadResult<RecordSplitter> {
        let LasHeader { record_size: size, data_start, .. } = self.header;
        let points = self.points;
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
        let stored =
            records.finish(input)?.into_par_iter().zip(&layout.encodings).zip(&layout.no_data);
        let columns = stored.with_max_len(1).map(|((column, encoding), no_data)| {
            let values = match encoding {
                FieldEncoding::Plain => column.values.clone(),
                FieldEncoding::Bits(parts) => {
                    return Ok(bit_fields(&column.values, parts).collect());
                }
                FieldEncoding::Scaled { scale, offset } => scaled(&column.values, scale, offset)?,
            };
            Ok(vec![FrameColumn {
                values: without_no_data(values, &column.values, no_data)?,
                ..column
            }])
        });
        let mut columns = columns.collect::<ReadResult<Vec<_>>>()?.concat();
        if let Some(column) = columns.iter_mut().find(|column| column.name == "classification") {
            *column = column.clone().with_labels(classes::class_labels(header.point_format));
        }
        let mut frame = PointFrame::of(columns).with_position(column::POSITION);
        frame.metadata = crs::space_of(header, input);
        frame.geometries = vec![(column::POSITION.into(), frame.metadata.crs.clone())];
        Ok(frame)
    }
}

/// A field's values, with a null where the stored value is its component's entry in `no_data`.
fn without_no_data(
    values: ArrayRef,
    stored: &ArrayRef,
    no_data: &[ArrayRef],
) -> ReadResult<ArrayRef> {
    if no_data.is_empty() {
        return Ok(values);
    }
    let (stored, components) = flatten_vectors(stored);
    let marked =
        no_data.iter().map(|mark| find_mark(&stored, mark)).collect::<ReadResult<Vec<_>>>()?;
    let is_missing = BooleanBuffer::collect_bool(stored.len(), |index| {
        marked[index % marked.len()].as_ref().is_some_and(|marked| marked.value(index))
    });
    group_into_vectors(with_nulls(flatten_vectors(&values).0, &is_missing)?, components)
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
