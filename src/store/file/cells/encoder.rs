//! Encodes a cell: puts its rows in an order that compresses well, and makes its pages.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{RecordBatch, UInt32Array};
use rayon::prelude::*;

use super::columns::CellColumns;
use super::file_writer::EncodedCell;
use super::grouping::positions_of;
use super::list::TableCell;
use super::pages::{Page, PageEncoder};
use crate::model::{Extent, Result, batch_bytes, column, take_batch, take_rows};
use crate::spatial::{self, HilbertCurve};

/// The order of a cell's rows. Neighbouring rows should differ little.
#[derive(Clone, Copy)]
enum RowOrder {
    AlongCurve,
    /// A scanner's order is nearly as local as the curve, and its times and row numbers ascend.
    AsInSource,
}

impl RowOrder {
    fn take(self, region: &RecordBatch, rows: &UInt32Array) -> Result<RecordBatch> {
        /// A key has these bits for a row's place in its cell, below the row's number in the source.
        const PLACE_BITS: u32 = 16;
        let source_rows = region.column_by_name(column::INDEX);
        let source_rows = source_rows.and_then(|rows| rows.as_primitive_opt::<UInt64Type>());
        let places: Vec<u32> = match (self, source_rows) {
            (Self::AsInSource, Some(source_rows)) if rows.len() <= 1 << PLACE_BITS => {
                let key = |(&row, place)| source_rows.value(row as usize) << PLACE_BITS | place;
                let mut keys: Vec<u64> = rows.values().iter().zip(0u64..).map(key).collect();
                spatial::sort(&mut keys);
                keys.into_iter().map(|key| key as u32 % (1 << PLACE_BITS)).collect()
            }
            _ => {
                let position =
                    RecordBatch::try_from_iter([("", take_rows(region.column(0), rows)?)])?;
                HilbertCurve::new(positions_of(&position)).rows().to_vec()
            }
        };
        let order = places.into_iter().map(|place| rows.value(place as usize));
        take_batch(region, &UInt32Array::from_iter_values(order))
    }
}

pub(super) struct CellEncoder {
    order: RowOrder,
    /// One for each Parquet column.
    pages: Vec<PageEncoder>,
}

impl CellEncoder {
    /// The encoder that makes these rows of a region smallest.
    pub fn best_for(
        columns: &CellColumns,
        region: &RecordBatch,
        rows: &UInt32Array,
    ) -> Result<Self> {
        let in_order = |order: RowOrder| -> Result<(Self, usize)> {
            let pages = pages_of(columns, &order.take(region, rows)?)?;
            let best = |(index, page)| PageEncoder::best_for(columns.descriptor(index), page);
            let (pages, sizes): (_, Vec<usize>) =
                pages.par_iter().enumerate().map(best).collect::<Result<_>>()?;
            Ok((Self { order, pages }, sizes.iter().sum()))
        };
        let (curve, curve_bytes) = in_order(RowOrder::AlongCurve)?;
        let (source, source_bytes) = in_order(RowOrder::AsInSource)?;
        Ok(if source_bytes < curve_bytes { source } else { curve })
    }

    /// Encodes some rows of a region as one cell, or as several if they have over `max_bytes`.
    pub fn encode(
        &self,
        columns: &CellColumns,
        level: usize,
        (region, rows): (&RecordBatch, &UInt32Array),
        max_bytes: usize,
    ) -> Result<Vec<EncodedCell>> {
        let cell = self.order.take(region, rows)?;
        let (count, bytes) = (rows.len(), batch_bytes(&cell));
        if bytes > max_bytes && count > 1 {
            let half = |range: Range<usize>| {
                let rows = UInt32Array::from_iter_values(range.map(|row| row as u32));
                self.encode(columns, level, (&cell, &rows), max_bytes)
            };
            let mut cells = half(0..count / 2)?;
            cells.append(&mut half(count / 2..count)?);
            return Ok(cells);
        }
        let positions = positions_of(&cell);
        let Extent { min, max } = Extent::around((0..count).map(|row| positions.xyz(row)));
        let entry = TableCell {
            level: level as u32,
            rows: count as u32,
            arrow_bytes: bytes as u64,
            min,
            max,
        };
        // A column's values are encoded right after they are split, while they are in the cache.
        let mut pages = Vec::with_capacity(self.pages.len());
        for index in columns.in_file_order() {
            for page in columns.coded[index].split(cell.column(index))? {
                pages.push(self.pages[pages.len()].encode(&page)?);
            }
        }
        Ok(vec![EncodedCell { entry, pages }])
    }
}

fn pages_of(columns: &CellColumns, rows: &RecordBatch) -> Result<Vec<Page>> {
    let mut pages = Vec::new();
    for index in columns.in_file_order() {
        pages.append(&mut columns.coded[index].split(rows.column(index))?);
    }
    Ok(pages)
}
