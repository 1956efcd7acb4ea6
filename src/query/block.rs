//! The wanted rows among some consecutive ranks, from a chunk or from the index.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{BooleanArray, RecordBatch, UInt32Array, UInt64Array};
use arrow_buffer::BooleanBuffer;
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;

use crate::model::{Bbox, Coordinate, Positions, Result, with_positions};
use crate::store::{BatchMessage, RegionIndex, StepFile};

#[derive(Clone, Debug)]
pub(super) struct RowBlock {
    pub rows: RecordBatch,
    /// The rank of each row, ascending.
    pub ranks: UInt64Array,
    /// The rank after the last one that was searched, where the next block starts.
    pub end: u64,
    /// The mean size of a row in bytes.
    pub row_bytes: usize,
}

impl RowBlock {
    fn new(rows: RecordBatch, ranks: UInt64Array, end: u64) -> Self {
        let row_bytes = batch_bytes(&rows).div_ceil(rows.num_rows().max(1)).max(1);
        Self { rows, ranks, end, row_bytes }
    }

    /// Scans the first chunk of `ranks`. `frame` is that chunk's frame.
    pub fn from_chunk(
        file: &StepFile,
        frame: &BatchMessage,
        columns: &[usize],
        ranks: &Range<u64>,
        bbox: Option<&Bbox>,
    ) -> Result<Self> {
        let (start, rows) =
            file.decode_frame(frame, file.chunks_of(ranks).start, columns, ranks)?;
        let end = start + rows.num_rows() as u64;
        let Some(bbox) = bbox else {
            return Ok(Self::new(rows, UInt64Array::from_iter_values(start..end), end));
        };
        let inside = inside_mask(&rows, bbox);
        let ranks = UInt64Array::from_iter_values(inside.set_indices().map(|i| start + i as u64));
        Ok(Self::new(filter_record_batch(&rows, &BooleanArray::new(inside, None))?, ranks, end))
    }

    /// Reads the first slab of `ranks` from the index, if that is much less work than a scan.
    pub fn from_index(
        file: &StepFile,
        columns: &[usize],
        ranks: &Range<u64>,
        bbox: &Bbox,
    ) -> Option<Self> {
        let found = Self::from_cells(&*file.regions()?, columns, ranks, bbox);
        found.inspect_err(|error| file.distrust_regions(error)).ok()?
    }

    fn from_cells(
        regions: &RegionIndex,
        columns: &[usize],
        ranks: &Range<u64>,
        bbox: &Bbox,
    ) -> Result<Option<Self>> {
        let Some((slab, slab_cells)) = regions.slab_of(ranks.start) else { return Ok(None) };
        let wanted = ranks.start..ranks.end.min(slab.end);
        let mut cells: Vec<_> = slab_cells.iter().filter(|cell| cell.touches(bbox)).collect();
        if cells.iter().map(|cell| cell.rows()).sum::<u64>() > (wanted.end - wanted.start) / 4 {
            return Ok(None);
        }
        // Any cell will do to make an empty batch of the right columns.
        if cells.is_empty() {
            cells.extend(slab_cells.first());
        }
        let ranks_of =
            |rows: &RecordBatch| rows.column(columns.len()).as_primitive::<UInt64Type>().clone();
        let mut hits = Vec::new();
        for rows in regions.decode(&cells, columns)? {
            let rows = rows?;
            let ranks = ranks_of(&rows);
            let is_in_range =
                BooleanBuffer::collect_bool(ranks.len(), |i| wanted.contains(&ranks.value(i)));
            let keep = BooleanArray::new(&is_in_range & &inside_mask(&rows, bbox), None);
            hits.push(filter_record_batch(&rows, &keep)?);
        }
        let hits = concat_batches(hits[0].schema_ref(), &hits)?;
        let ranks = ranks_of(&hits);
        let mut order = Vec::from_iter(0..hits.num_rows() as u32);
        order.sort_by_key(|&row| ranks.value(row as usize));
        let rows = take_record_batch(&hits, &UInt32Array::from(order))?;
        let ranks = ranks_of(&rows);
        Ok(Some(Self::new(rows, ranks, wanted.end)))
    }
}

/// The size of the rows alone, without the rest of the buffers that they may be a slice of.
pub(super) fn batch_bytes(rows: &RecordBatch) -> usize {
    rows.columns().iter().flat_map(|column| column.to_data().get_slice_memory_size()).sum()
}

/// Tells for each row whether its position lies in the box.
fn inside_mask(rows: &RecordBatch, bbox: &Bbox) -> BooleanBuffer {
    // A 2D point has 0 as its third coordinate, so a 2D box gets 0 at both ends of that axis.
    let ends = |ends: &[f64]| [0, 1, 2].map(|axis| ends.get(axis).copied().unwrap_or(0.0));
    let (min, max) = (ends(bbox.min()), ends(bbox.max()));
    // The test has no branches, because points in rank order defeat branch prediction.
    let holds = |p: [f64; 3]| (0..3).fold(true, |all, a| all & (min[a] <= p[a]) & (p[a] <= max[a]));
    with_positions!(Positions::of(rows.column(0).as_fixed_size_list()), points => {
        BooleanBuffer::collect_bool(points.len(), |row| holds(points[row].xyz()))
    })
}
