//! Brings a level's neighbouring points together, in bounded memory.

use std::path::Path;

use arrow_array::cast::AsArray;
use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use rayon::prelude::*;

use super::spill::{RowBuffer, SpillWriter, rows_by_group};
use crate::model::{Positions, Result, batch_bytes};
use crate::spatial::SpacePartition;

/// More parts would get too few rows from each buffer. A part that is too large is divided again.
const MAX_PARTS: usize = 256;

/// Takes rows in rank order, and gives them back in compact regions that each fit the buffer.
pub(super) struct RegionGrouper<'a> {
    schema: SchemaRef,
    spill_folder: &'a Path,
    buffer_bytes: usize,
    expected_rows: usize,
    buffer: RowBuffer,
    spilled: Option<(SpacePartition, SpillWriter)>,
}

impl<'a> RegionGrouper<'a> {
    pub fn new(
        schema: SchemaRef,
        rows: usize,
        buffer_bytes: usize,
        spill_folder: &'a Path,
    ) -> Self {
        let buffer = RowBuffer::default();
        Self { schema, spill_folder, buffer_bytes, expected_rows: rows, buffer, spilled: None }
    }

    pub fn push(&mut self, rows: RecordBatch) -> Result<()> {
        self.buffer.push(rows);
        if self.buffer.bytes > self.buffer_bytes { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let rows = self.buffer.take(&self.schema)?;
        let positions = positions_of(&rows);
        let (partition, writer) = match &mut self.spilled {
            Some(spilled) => spilled,
            // The first rows are a sample of all. Half a buffer for each part allows for its error.
            none => {
                let parts = (2 * self.expected_rows).div_ceil(rows.num_rows()).min(MAX_PARTS);
                let writer = SpillWriter::new(self.spill_folder, parts)?;
                none.insert((SpacePartition::new(positions, parts), writer))
            }
        };
        writer.write(&rows, &partition.parts_of(positions))
    }

    pub fn finish(mut self, take_region: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> {
        if self.spilled.is_some() && self.buffer.bytes > 0 {
            self.spill()?;
        }
        let Some((_, writer)) = self.spilled.take() else {
            return self.give_buffer(take_region);
        };
        let spilled = writer.finish(self.schema.clone())?;
        for part in 0..spilled.group_count() {
            let rows = spilled.row_count(part);
            // Points in one place cannot be divided, and are given as they come.
            let is_divisible = rows <= self.expected_rows / 4 * 3;
            let mut inner =
                Self::new(self.schema.clone(), rows, self.buffer_bytes, self.spill_folder);
            for piece in spilled.read(part) {
                inner.buffer.push(piece?);
                if inner.buffer.bytes > self.buffer_bytes {
                    if is_divisible {
                        inner.spill()?
                    } else {
                        inner.give_buffer(take_region)?
                    }
                    spilled.release();
                }
            }
            inner.finish(take_region)?;
            spilled.release();
        }
        Ok(())
    }

    fn give_buffer(
        &mut self,
        take_region: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        match self.buffer.bytes {
            0 => Ok(()),
            _ => take_region(self.buffer.take(&self.schema)?),
        }
    }
}

/// The rows of each cell of a region. A cell has about `cell_rows` rows or `cell_bytes` bytes,
/// whichever is less, and never twice as many rows.
pub(super) fn cells_of(
    region: &RecordBatch,
    cell_rows: usize,
    cell_bytes: usize,
) -> Vec<UInt32Array> {
    let rows = region.num_rows();
    let count = rows.div_ceil(cell_rows).max(batch_bytes(region).div_ceil(cell_bytes)).min(rows);
    let positions = positions_of(region);
    let cells = rows_by_group(&SpacePartition::new(positions, count).parts_of(positions), count);
    let usual = rows.div_ceil(count);
    let cut = |cell: UInt32Array| {
        let step = if cell.len() < 2 * usual { cell.len().max(1) } else { usual };
        let starts = (0..cell.len()).step_by(step);
        starts.map(move |start| cell.slice(start, step.min(cell.len() - start)))
    };
    cells.into_par_iter().flat_map_iter(cut).collect()
}

pub(super) fn positions_of(rows: &RecordBatch) -> Positions<'_> {
    Positions::of(rows.column(0).as_fixed_size_list())
}
