//! Turns a step's rows, which come in rank order, into files of cells and their list.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{RecordBatch, UInt32Array, UInt64Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use rayon::prelude::*;

use super::columns::CellColumns;
use super::file_writer::{CellFileWriter, EncodedCell};
use super::grouping::{RegionGrouper, cells_of, positions_of};
use super::list::{CellList, ListedFile, TableCell};
use super::pages::{Page, PageEncoder};
use crate::memory::MemoryLimit;
use crate::model::{Error, Extent, Progress, Result, batch_bytes, column, take_batch, take_rows};
use crate::spatial::HilbertCurve;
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
/// So many rows choose the columns' grids, and the encodings of a region's cells.
const SAMPLE_ROWS: usize = 2048;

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
            files: CellFiles { path, columns: None, finished: Vec::new(), open: None, progress },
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
        let list_path: PathBuf = path.list();
        fs::write(&list_path, &json).map_err(Error::io("write", &list_path))?;
        Ok(CellsLink { checksum: Checksum::of(&json), files: file_count })
    }
}

impl CellFiles<'_> {
    fn write_region(&mut self, level: usize, region: &RecordBatch) -> Result<()> {
        self.progress.check()?;
        let head = |rows: &RecordBatch| rows.slice(0, SAMPLE_ROWS.min(rows.num_rows()));
        let columns = match self.columns.take() {
            Some(columns) => columns,
            None => CellColumns::choose(&head(region))?,
        };
        let cell_bytes = CELL_BYTES.max(MIN_CELL_BYTES_PER_COLUMN * region.num_columns());
        let cells = cells_of(region, CELL_ROWS, cell_bytes);
        let sample = head(&along_curve(region, &cells[0])?);
        let best =
            |(index, page): (usize, &Page)| PageEncoder::best_for(columns.descriptor(index), page);
        let encoders: Vec<_> =
            pages_of(&columns, &sample)?.par_iter().enumerate().map(best).collect::<Result<_>>()?;
        let encode = |rows: &UInt32Array| {
            encode_cell(level, &along_curve(region, rows)?, &columns, &encoders, 2 * cell_bytes)
        };
        let encoded: Vec<_> =
            cells.par_iter().with_max_len(1).map(encode).collect::<Result<_>>()?;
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

/// Some rows in the order of the curve, in which neighbouring values differ least.
fn along_curve(region: &RecordBatch, rows: &UInt32Array) -> Result<RecordBatch> {
    let position = RecordBatch::try_from_iter([("", take_rows(region.column(0), rows)?)])?;
    let curve = HilbertCurve::new(positions_of(&position));
    let order = curve.rows().iter().map(|&row| rows.value(row as usize));
    take_batch(region, &UInt32Array::from_iter_values(order))
}

fn pages_of(columns: &CellColumns, rows: &RecordBatch) -> Result<Vec<Page>> {
    let mut pages = Vec::new();
    for index in columns.in_file_order() {
        pages.append(&mut columns.coded[index].split(rows.column(index))?);
    }
    Ok(pages)
}

/// Encodes rows as one cell, or as several where they are much wider than their region's.
fn encode_cell(
    level: usize,
    rows: &RecordBatch,
    columns: &CellColumns,
    encoders: &[PageEncoder],
    max_bytes: usize,
) -> Result<Vec<EncodedCell>> {
    let (count, bytes) = (rows.num_rows(), batch_bytes(rows));
    if bytes > max_bytes && count > 1 {
        let half = |range: Range<usize>| {
            let indices = UInt32Array::from_iter_values(range.map(|row| row as u32));
            encode_cell(level, &take_batch(rows, &indices)?, columns, encoders, max_bytes)
        };
        let mut cells = half(0..count / 2)?;
        cells.append(&mut half(count / 2..count)?);
        return Ok(cells);
    }
    let positions = positions_of(rows);
    let Extent { min, max } = Extent::around((0..count).map(|row| positions.xyz(row)));
    let entry =
        TableCell { level: level as u32, rows: count as u32, arrow_bytes: bytes as u64, min, max };
    let pages = pages_of(columns, rows)?;
    let pages = encoders.iter().zip(&pages).map(|(encoder, page)| encoder.encode(page));
    Ok(vec![EncodedCell { entry, pages: pages.collect::<Result<_>>()? }])
}

/// The step's columns, and then `_rank`.
pub(super) fn schema_with_rank(schema: &Schema) -> SchemaRef {
    let rank = Arc::new(Field::new(column::RANK, DataType::UInt64, false));
    Arc::new(Schema::new(schema.fields().iter().cloned().chain([rank]).collect::<Vec<_>>()))
}
