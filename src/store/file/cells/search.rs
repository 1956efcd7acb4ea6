//! Finds the rows that pass a filter in a step's cells, level by level and in rank order.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::SchemaRef;
use arrow_select::filter::filter_record_batch;
use rayon::prelude::*;

use super::reader::{Cell, StepCells};
use super::sorted::{PassPlan, SortedPass, in_rank_order};
use super::writer::FIRST_LEVEL_ROWS;
use crate::model::{Bbox, Error, Result};
use crate::store::checksum::Checksum;
use crate::store::file::{RowFilter, StepFile};

/// Cells of up to this size together are put in rank order in memory.
const MAX_BYTES_IN_MEMORY: usize = 8 << 20;
/// So many cells are decoded side by side.
const CELLS_AT_ONCE: usize = 8;
/// A remote file's cells are requested this many ahead of the decoding.
const CELLS_AHEAD: usize = 64;
/// The cells of later levels are requested until they have this many bytes.
const BYTES_AHEAD: usize = 8 << 20;
/// A row of a local cell takes about this many times as long to read as one of the Arrow file.
const CELL_ROW_COST: u64 = 4;

/// The wanted rows among some consecutive ranks.
#[derive(Clone, Debug)]
pub(crate) struct RankedRows {
    pub rows: RecordBatch,
    /// The rank of each row, ascending.
    pub ranks: UInt64Array,
    /// The rank after the last one that was searched.
    pub end: u64,
}

/// One reader's way through the cells of one step.
pub(crate) struct CellSearch {
    file: Arc<StepFile>,
    /// The step's columns that are wanted.
    columns: Vec<usize>,
    filter: Arc<RowFilter>,
    pass: Option<Arc<SortedPass>>,
    /// The Arrow file is quicker before this rank.
    scan_until: u64,
    /// The first level whose cells have not been requested.
    next_requested_level: usize,
}

impl StepFile {
    /// Those of some ranks that a reader takes from the Arrow file in any case.
    pub fn surely_scanned(&self, ranks: &Range<u64>, bbox: Option<&Bbox>) -> Range<u64> {
        ranks.start..ranks.end.min(self.first_rank_from_cells(bbox))
    }

    fn first_rank_from_cells(&self, bbox: Option<&Bbox>) -> u64 {
        if self.is_compact() {
            self.row_count()
        } else if bbox.is_some() && self.may_have_cells() {
            FIRST_LEVEL_ROWS as u64
        } else {
            u64::MAX
        }
    }
}

impl CellSearch {
    pub fn new(file: Arc<StepFile>, columns: Vec<usize>, filter: Arc<RowFilter>) -> Self {
        let scan_until = file.first_rank_from_cells(filter.bbox());
        Self { file, columns, filter, pass: None, scan_until, next_requested_level: 0 }
    }

    /// The first rank that may be read from cells.
    pub fn scan_until(&self) -> u64 {
        self.scan_until
    }

    /// The rows of the first of `ranks`, or `None` if those are to be read from the Arrow file.
    pub fn next(&mut self, ranks: &Range<u64>) -> Result<Option<RankedRows>> {
        if ranks.start < self.scan_until {
            return Ok(None);
        }
        if let Some(pass) = self.pass.as_ref().filter(|pass| pass.has(ranks.start)) {
            return pass.read(ranks).map(Some);
        }
        let found = match self.file.step_cells()? {
            Some(cells) => self.search(&cells, ranks),
            None if self.file.is_compact() => {
                Err(Error::damaged(self.file.path(), "it has no cells"))
            }
            None => {
                self.scan_until = u64::MAX;
                Ok(None)
            }
        };
        found.or_else(|error| {
            self.file.do_without_cells(error)?;
            self.scan_until = u64::MAX;
            Ok(None)
        })
    }

    fn search(&mut self, step: &StepCells, ranks: &Range<u64>) -> Result<Option<RankedRows>> {
        let levels = step.levels_of(ranks);
        if levels.is_empty() {
            return Err(Error::damaged(self.file.path(), "its cells lack some of its ranks"));
        }
        if step.is_remote() && self.next_requested_level <= levels.start {
            self.request_levels(step, ranks)?;
        }
        let level = step.ranks_of(levels.start);
        let wanted = ranks.start..ranks.end.min(level.end);
        let cells = step.cells_of(levels.start, self.filter.bbox())?;
        if !self.is_worth_reading(&cells, &wanted) {
            self.scan_until = wanted.end;
            return Ok(None);
        }
        let columns = [&self.columns[..], &[step.columns.rank()]].concat();
        let schema = Arc::new(step.schema.project(&columns)?);
        let bytes = cells.iter().map(|cell| cell.entry.arrow_bytes as usize).sum();
        let reader = CellReader { step, filter: &self.filter, columns: &columns, schema: &schema };
        if bytes <= MAX_BYTES_IN_MEMORY {
            return in_rank_order(reader.read(&cells, wanted.clone()), &schema, wanted).map(Some);
        }
        let plan = PassPlan::around(ranks.start, level, bytes, columns.len());
        let key = format!("{} {:?} {columns:?} {}", step.id, plan.ranks, self.filter.key());
        let batches = reader.read(&cells, plan.ranks.clone());
        let folder = &self.file.cells.spill_folder;
        let pass =
            SortedPass::get_or_sort(Checksum::of(key.as_bytes()), plan, &schema, folder, batches)?;
        self.pass.insert(pass).read(ranks).map(Some)
    }

    fn is_worth_reading(&self, cells: &[Cell], wanted: &Range<u64>) -> bool {
        let rows: u64 = cells.iter().map(|cell| u64::from(cell.entry.rows)).sum();
        let cost = if self.file.is_remote() { 1 } else { CELL_ROW_COST };
        self.file.is_compact() || rows * cost <= wanted.end - wanted.start
    }

    /// Asks for the cells of several levels at once, so that a small box waits for the network
    /// twice, and not twice for each level.
    fn request_levels(&mut self, step: &StepCells, ranks: &Range<u64>) -> Result<()> {
        let levels = step.levels_of(ranks);
        let columns = [&self.columns[..], self.filter.columns(), &[step.columns.rank()]].concat();
        step.request_tables(levels.clone(), self.filter.bbox());
        let mut bytes = 0;
        for level in levels {
            self.next_requested_level = level + 1;
            let cells = step.cells_of(level, self.filter.bbox())?;
            let level_ranks = step.ranks_of(level);
            let wanted = level_ranks.start.max(ranks.start)..level_ranks.end.min(ranks.end);
            if cells.len() > CELLS_AHEAD || !self.is_worth_reading(&cells, &wanted) {
                break;
            }
            bytes += step.request(&cells, &columns);
            if bytes > BYTES_AHEAD {
                break;
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct CellReader<'a> {
    step: &'a StepCells,
    filter: &'a RowFilter,
    /// The wanted columns, and then `_rank`.
    columns: &'a [usize],
    schema: &'a SchemaRef,
}

impl<'a> CellReader<'a> {
    /// For each cell, the rows that have one of these ranks and pass the filter.
    fn read(
        self,
        cells: &'a [Cell],
        ranks: Range<u64>,
    ) -> impl Iterator<Item = Result<RecordBatch>> {
        let needed = [self.columns, self.filter.columns()].concat();
        let is_large = cells.len() > CELLS_AHEAD;
        (0..).step_by(CELLS_AT_ONCE).zip(cells.chunks(CELLS_AT_ONCE)).flat_map(
            move |(start, group)| {
                let read = |cell| self.read_cell(cell, &ranks);
                if !self.step.is_remote() {
                    let batches: Vec<_> = group.par_iter().map(read).collect();
                    if is_large {
                        self.step.release(group);
                    }
                    return batches;
                }
                let first = if start == 0 { 0 } else { start + CELLS_AHEAD - CELLS_AT_ONCE };
                let ahead = first.min(cells.len())..cells.len().min(start + CELLS_AHEAD);
                self.step.request(&cells[ahead], &needed);
                // Waiting for the network must not take the threads of the global pool.
                group.iter().map(read).collect()
            },
        )
    }

    /// Decodes the columns that the filter does not need only if a row passes.
    fn read_cell(self, cell: &Cell, ranks: &Range<u64>) -> Result<RecordBatch> {
        let rows = cell.entry.rows as usize;
        let tested = [self.filter.columns(), &[self.step.columns.rank()]].concat();
        let decoded = self.step.decode(cell, &tested)?;
        let cell_ranks = decoded[tested.len() - 1].as_primitive::<UInt64Type>().values();
        let mut passes = BooleanBuffer::collect_bool(rows, |row| ranks.contains(&cell_ranks[row]));
        if let Some(matches) = self.filter.test(&decoded, rows)? {
            passes = &passes & &matches;
        }
        if passes.count_set_bits() == 0 {
            return Ok(RecordBatch::new_empty(self.schema.clone()));
        }
        let place_of = |column: &usize| tested.iter().position(|other| other == column);
        let others = Vec::from_iter(self.columns.iter().copied().filter(|c| place_of(c).is_none()));
        let mut others = self.step.decode(cell, &others)?.into_iter();
        let column =
            |column| place_of(column).map(|at| decoded[at].clone()).or_else(|| others.next());
        let columns: Vec<ArrayRef> = self.columns.iter().filter_map(column).collect();
        let all = RecordBatch::try_new(self.schema.clone(), columns)?;
        Ok(filter_record_batch(&all, &BooleanArray::new(passes, None))?)
    }
}
