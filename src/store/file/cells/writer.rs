//! Turns a step's rows, which come in rank order, into files of cells and their list.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{RecordBatch, UInt64Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use rayon::prelude::*;

use super::columns::CellColumns;
use super::encoder::CellEncoder;
use super::file_writer::CellFileWriter;
use super::grouping::{RegionGrouper, cells_of};
use super::list::{CellList, ListedFile};
use crate::memory::MemoryLimit;
use crate::model::{Error, Progress, Result, column};
use crate::store::checksum::Checksum;
use crate::store::format::{CellsLink, CellsPath, seal_json};

pub(in crate::store) const FIRST_LEVEL_ROWS: usize = 1 << 14;
/// Levels double up to this rank, so that a short prefix needs few rows beyond its end. Later they
/// grow fourfold, so that a box needs few levels.
const LAST_DOUBLED_RANK: u64 = 1 << 22;
/// Smaller cells would compress worse and have larger tables. Larger ones would make a box slower.
const CELL_ROWS: usize = 1 << 14;
const CELL_BYTES: usize = 2 << 20;
/// Each column of a cell has a fixed cost, so very wide rows get larger cells.
const MIN_CELL_BYTES_PER_COLUMN: usize = 2 << 10;
const BUFFER_BYTES: usize = 32 << 20;
/// A buffer is in memory up to four times over, beside the step. So under a small limit on memory,
/// it takes one part in this many of the limit.
const BUFFERS_IN_MEMORY_LIMIT: u64 = 24;
/// So many rows choose the columns' grids.
const SAMPLE_ROWS: usize = 2048;
/// Choosing an encoder takes as long as four cells, which pays only for a level of many.
const MIN_CELLS_FOR_TRIAL: usize = 8;

pub(in crate::store) struct CellWriter<'a> {
    /// The step's columns, and then `_rank`.
    schema: SchemaRef,
    spill_folder: &'a Path,
    /// The rank at which each level ends.
    levels: Vec<u64>,
    next_rank: u64,
    /// The rows of the level that is coming in.
    grouper: Option<RegionGrouper<'a>>,
    files: CellFiles<'a>,
}

/// The files so far.
struct CellFiles<'a> {
    path: CellsPath,
    /// They are chosen by the first region.
    columns: Option<CellColumns>,
    /// With the level that it was chosen at.
    encoder: Option<(usize, CellEncoder)>,
    finished: Vec<ListedFile>,
    open: Option<CellFileWriter>,
    progress: &'a Progress,
}

impl<'a> CellWriter<'a> {
    /// Begins the cells of a step of `rows` rows. `arrow_path` names the step's Arrow file.
    pub fn new(
        arrow_path: &Path,
        step_schema: &Schema,
        rows: u64,
        spill_folder: &'a Path,
        progress: &'a Progress,
    ) -> Self {
        let grow = |&end: &u64| Some(end * if end < LAST_DOUBLED_RANK { 2 } else { 4 });
        let ends = std::iter::successors(Some(FIRST_LEVEL_ROWS as u64), grow);
        let path = CellsPath::beside(arrow_path);
        Self {
            schema: schema_with_rank(step_schema),
            spill_folder,
            levels: ends.take_while(|&end| end < rows).chain([rows]).collect(),
            next_rank: 0,
            grouper: None,
            files: CellFiles {
                path,
                columns: None,
                encoder: None,
                finished: Vec::new(),
                open: None,
                progress,
            },
        }
    }

    /// Takes the next rows.
    pub fn push(&mut self, rows: &RecordBatch) -> Result<()> {
        let first_rank = self.next_rank;
        let end_rank = first_rank + rows.num_rows() as u64;
        while self.next_rank < end_rank {
            let level = self.levels.partition_point(|&end| end <= self.next_rank);
            let level_end = self.levels[level];
            let ranks = self.next_rank..end_rank.min(level_end);
            let mut grouper = self.grouper.take().unwrap_or_else(|| {
                let bytes =
                    BUFFER_BYTES.min((MemoryLimit::current() / BUFFERS_IN_MEMORY_LIMIT) as usize);
                let rows = (level_end - ranks.start) as usize;
                RegionGrouper::new(self.schema.clone(), rows, bytes, self.spill_folder)
            });
            self.next_rank = ranks.end;
            grouper.push(self.with_ranks(rows, first_rank, ranks)?)?;
            if self.next_rank == level_end {
                grouper.finish(&mut |region| self.files.write_region(level, &region))?;
            } else {
                self.grouper = Some(grouper);
            }
        }
        Ok(())
    }

    fn with_ranks(&self, rows: &RecordBatch, first: u64, ranks: Range<u64>) -> Result<RecordBatch> {
        let rows = rows.slice((ranks.start - first) as usize, (ranks.end - ranks.start) as usize);
        let mut columns = rows.columns().to_vec();
        columns.push(Arc::new(UInt64Array::from_iter_values(ranks)));
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }

    /// Writes the list, after all rows have come, and leaves the sync to the caller. `chunks` is
    /// the checksum of the checksums of the step's chunks.
    pub fn finish(mut self, chunks: Checksum) -> Result<CellsLink> {
        self.files.close()?;
        let CellFiles { path, columns: Some(columns), finished: files, .. } = self.files else {
            return Err(Error::Failed("a step without points has no cells".into()));
        };
        let codings = columns.in_file_order().map(|index| columns.coded[index].coding.clone());
        let file_count = files.len();
        let list = CellList { chunks, columns: codings.collect(), levels: self.levels, files };
        let json = seal_json(&list)?;
        let list_path = path.list();
        fs::write(&list_path, &json).map_err(Error::io("write", &list_path))?;
        Ok(CellsLink { checksum: Checksum::of(&json), files: file_count })
    }
}

impl CellFiles<'_> {
    fn write_region(&mut self, level: usize, region: &RecordBatch) -> Result<()> {
        self.progress.check()?;
        let columns = match self.columns.take() {
            Some(columns) => columns,
            None => CellColumns::choose(&region.slice(0, SAMPLE_ROWS.min(region.num_rows())))?,
        };
        let cell_bytes = CELL_BYTES.max(MIN_CELL_BYTES_PER_COLUMN * region.num_columns());
        let cells = cells_of(region, CELL_ROWS, cell_bytes);
        let (chosen_at, encoder) = match self.encoder.take() {
            Some(kept) if kept.0 == level || cells.len() < MIN_CELLS_FOR_TRIAL => kept,
            _ => (level, CellEncoder::best_for(&columns, region, &cells[cells.len() / 2])?),
        };
        let encode = |rows| encoder.encode(&columns, level, (region, rows), 2 * cell_bytes);
        let encoded: Vec<_> =
            cells.par_iter().with_max_len(1).map(encode).collect::<Result<_>>()?;
        self.encoder = Some((chosen_at, encoder));
        for cell in encoded.into_iter().flatten() {
            if self.open.as_ref().is_some_and(|file| !file.has_room_for(&cell)) {
                self.close()?;
            }
            let file = match &mut self.open {
                Some(file) => file,
                none => {
                    let path = self.path.file(self.finished.len());
                    none.insert(CellFileWriter::create(&path, columns.parquet.root_schema_ptr())?)
                }
            };
            file.write(cell)?;
        }
        self.columns = Some(columns);
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        self.finished.extend(self.open.take().map(CellFileWriter::finish).transpose()?);
        Ok(())
    }
}

/// The step's columns, and then `_rank`.
pub(super) fn schema_with_rank(schema: &Schema) -> SchemaRef {
    let rank = Arc::new(Field::new(column::RANK, DataType::UInt64, false));
    Arc::new(Schema::new(schema.fields().iter().cloned().chain([rank]).collect::<Vec<_>>()))
}
