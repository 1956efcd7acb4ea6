//! The region index, for `bbox`: a side file with a second copy of a large step's later rows.
//!
//! Rank order spreads any box over all chunks. Here a run of ranks, a *slab*, is sorted into
//! *cells* of neighbouring points, so a small box reads a few cells of each slab. The file holds
//! nothing that the step file does not, and a reader that cannot use the index scans the step.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::ipc::{BatchMessage, ColumnSpan};
use super::mapped::MappedFile;
use crate::model::{Bbox, Error, Result, column};
use crate::store::checksum::Checksum;
use crate::store::format::REGIONS_EXTENSION;

pub(super) const INDEX_MAGIC: &[u8; 8] = b"BRREGN01";

/// An entry of the file's table, in the layout that it has on disk.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct IndexCell {
    /// The first rank of the cell's slab, and the rank after the slab's last.
    pub(super) slab_ranks: [u64; 2],
    pub(super) rows: u64,
    /// Where the cell's message starts in the file.
    pub(super) offset: u64,
    /// The message's length in bytes.
    pub(super) length: u64,
    /// The lower corner of the box around the cell's points, with `z = 0` in 2D.
    pub(super) min: [f64; 3],
    pub(super) max: [f64; 3],
    /// The message's checksum.
    pub(super) checksum: [u8; 16],
}

impl IndexCell {
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn touches(&self, bbox: &Bbox) -> bool {
        (0..bbox.dims())
            .all(|axis| self.min[axis] <= bbox.max()[axis] && bbox.min()[axis] <= self.max[axis])
    }
}

/// An open region index.
#[derive(Debug)]
pub(crate) struct RegionIndex {
    path: PathBuf,
    file: MappedFile,
    /// The step's columns, and then `_rank`.
    schema: SchemaRef,
    column_spans: Vec<ColumnSpan>,
    /// By ascending slab.
    cells: Vec<IndexCell>,
}

impl RegionIndex {
    /// Opens the index beside a step's Arrow file, if there is one. `step_checksum` gives the
    /// checksum of the step's chunks, which the index must name.
    pub(super) fn open(
        step_path: &Path,
        step_schema: &Schema,
        step_checksum: impl FnOnce() -> Checksum,
    ) -> Result<Option<Self>> {
        let path = step_path.with_extension(REGIONS_EXTENSION);
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(Error::io("read", &path))?,
        };
        let file = MappedFile::new(&file, &path)?;
        let Some(cells) = read_table(file.bytes(), step_checksum()) else {
            return Err(damaged(path, "its table"));
        };
        let schema = schema_with_rank(step_schema);
        Ok(Some(Self { path, file, column_spans: ColumnSpan::of_columns(&schema), schema, cells }))
    }

    /// The ranks and the cells of the slab that holds a rank.
    pub fn slab_of(&self, rank: u64) -> Option<(Range<u64>, &[IndexCell])> {
        let first = self.cells.partition_point(|cell| cell.slab_ranks[1] <= rank);
        let cells = &self.cells[first..];
        let [start, end] = cells.first().filter(|cell| cell.slab_ranks[0] <= rank)?.slab_ranks;
        let cell_count = cells.partition_point(|cell| cell.slab_ranks[0] == start);
        Some((start..end, &cells[..cell_count]))
    }

    /// Some of the step's columns for each cell, followed by `_rank`.
    pub fn decode<'a>(
        &'a self,
        cells: &'a [&IndexCell],
        columns: &[usize],
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<'a>> {
        self.file.check_not_truncated(&self.path)?;
        let rank_column = self.column_spans.len() - 1;
        let columns = [columns, &[rank_column]].concat();
        let schema = Arc::new(self.schema.project(&columns)?);
        Ok(cells.iter().map(move |cell| {
            let spans = columns.iter().map(|&column| &self.column_spans[column]);
            BatchMessage::parse(self.message(cell)?)?.select(spans)?.decode(schema.clone())
        }))
    }

    pub(super) fn verify(&self) -> Result<()> {
        self.cells.iter().try_for_each(|cell| self.message(cell).map(drop))
    }

    /// The bytes of a cell's message, once they have matched their checksum.
    fn message(&self, cell: &IndexCell) -> Result<Bytes> {
        let range = cell.offset as usize..cell.offset.saturating_add(cell.length) as usize;
        match self.file.bytes().get(range.clone()) {
            Some(bytes) if Checksum::of(bytes).as_ref() == cell.checksum => {
                Ok(self.file.bytes().slice(range))
            }
            _ => Err(damaged(self.path.clone(), "a cell")),
        }
    }
}

/// Reads the table of cells, backwards from the end of the file. `None` if the table is damaged or
/// belongs to another step.
fn read_table(file: &[u8], step_checksum: Checksum) -> Option<Vec<IndexCell>> {
    let (before_checksum, checksum) = file.strip_suffix(INDEX_MAGIC)?.split_last_chunk::<16>()?;
    let (before_count, cell_count) = before_checksum.split_last_chunk::<8>()?;
    let messages_and_table = before_count.strip_suffix(step_checksum.as_ref())?;
    let cell_count = usize::try_from(u64::from_le_bytes(*cell_count)).ok()?;
    let table_length = cell_count.checked_mul(size_of::<IndexCell>())?;
    let table_start = messages_and_table.len().checked_sub(table_length)?;
    if Checksum::of(&before_checksum[table_start..]).as_ref() != checksum {
        return None;
    }
    Some(bytemuck::pod_collect_to_vec(&messages_and_table[table_start..]))
}

/// The schema of a cell: the step's columns, and then `_rank`.
pub(super) fn schema_with_rank(schema: &Schema) -> SchemaRef {
    let rank = Arc::new(Field::new(column::RANK, DataType::UInt64, false));
    Arc::new(Schema::new(schema.fields().iter().cloned().chain([rank]).collect::<Vec<_>>()))
}

fn damaged(path: PathBuf, part: &str) -> Error {
    let remedy = "it is only an index, which may be deleted, and which a server builds anew";
    Error::damaged(path, format!("{part} does not match its checksum; {remedy}"))
}
