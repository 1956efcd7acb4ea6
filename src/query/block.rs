//! The wanted rows among some consecutive ranks, from a chunk or from cells.

use std::ops::Range;

use arrow_array::{BooleanArray, RecordBatch, UInt64Array};
use arrow_select::filter::filter_record_batch;

use crate::model::{Result, batch_bytes};
use crate::store::{BatchMessage, RankedRows, RowFilter, StepFile};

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

impl From<RankedRows> for RowBlock {
    fn from(RankedRows { rows, ranks, end }: RankedRows) -> Self {
        let row_bytes = batch_bytes(&rows).div_ceil(rows.num_rows().max(1)).max(1);
        Self { rows, ranks, end, row_bytes }
    }
}

/// The columns of a chunk that a scan decodes.
pub(super) struct ScannedColumns {
    /// The wanted columns, and then the others that the filter tests.
    pub all: Vec<usize>,
    wanted: usize,
    /// Where each of the filter's columns is in `all`.
    tested: Vec<usize>,
}

impl ScannedColumns {
    pub fn new(wanted: &[usize], filter: &RowFilter) -> Self {
        let mut all = wanted.to_vec();
        let place_of = |&column: &usize| {
            all.iter().position(|&other| other == column).unwrap_or_else(|| {
                all.push(column);
                all.len() - 1
            })
        };
        let tested = filter.columns().iter().map(place_of).collect();
        Self { all, wanted: wanted.len(), tested }
    }

    /// Scans the first chunk of `ranks`. `frame` is that chunk's frame.
    pub fn scan(
        &self,
        file: &StepFile,
        frame: &BatchMessage,
        ranks: &Range<u64>,
        filter: &RowFilter,
    ) -> Result<RankedRows> {
        let (start, rows) =
            file.decode_frame(frame, file.chunks_of(ranks).start, &self.all, ranks)?;
        let end = start + rows.num_rows() as u64;
        let tested = Vec::from_iter(self.tested.iter().map(|&place| rows.column(place).clone()));
        let Some(passes) = filter.test(&tested, rows.num_rows())? else {
            return Ok(RankedRows { rows, ranks: UInt64Array::from_iter_values(start..end), end });
        };
        let ranks = UInt64Array::from_iter_values(passes.set_indices().map(|i| start + i as u64));
        let rows = rows.project(&Vec::from_iter(0..self.wanted))?;
        Ok(RankedRows {
            rows: filter_record_batch(&rows, &BooleanArray::new(passes, None))?,
            ranks,
            end,
        })
    }
}
