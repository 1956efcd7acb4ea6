//! The list of a step's files of cells, and each file's table, as `docs/reference/store-format.md`
//! specifies them.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::columns::ColumnCoding;
use crate::model::{Bbox, Extent};
use crate::store::checksum::Checksum;

/// The bytes with which a Parquet file starts.
pub(super) const PARQUET_MAGIC: &[u8] = b"PAR1";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct CellList {
    /// The checksum of the checksums of the step's chunks, which ties the list to its step.
    pub chunks: Checksum,
    pub columns: Vec<ColumnCoding>,
    /// The rank at which each level ends.
    pub levels: Vec<u64>,
    pub files: Vec<ListedFile>,
}

/// A Parquet file: its magic bytes, its cells, its table and its footer.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ListedFile {
    /// The first and the last level that it has cells of.
    pub levels: [usize; 2],
    /// The corners of the box around its points, with `z = 0` in 2D.
    pub min: [f64; 3],
    pub max: [f64; 3],
    /// The length of all its cells.
    pub cell_bytes: usize,
    pub table: ListedPart,
    pub footer: ListedPart,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct ListedPart {
    pub length: usize,
    pub checksum: Checksum,
}

impl ListedFile {
    pub fn table_range(&self) -> Range<usize> {
        let start = PARQUET_MAGIC.len() + self.cell_bytes;
        start..start + self.table.length
    }

    pub fn footer_range(&self) -> Range<usize> {
        self.table_range().end..self.table_range().end + self.footer.length
    }
}

/// The start of a cell's entry in a table. A [`TablePage`] for each Parquet column follows.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct TableCell {
    pub level: u32,
    pub rows: u32,
    /// The size of the cell's rows in Arrow's form, by which a reader bounds its memory.
    pub arrow_bytes: u64,
    pub min: [f64; 3],
    pub max: [f64; 3],
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct TablePage {
    pub length: u32,
    pub checksum: [u8; 16],
}

pub(super) fn touches(Extent { min, max }: Extent, bbox: Option<&Bbox>) -> bool {
    bbox.is_none_or(|bbox| {
        (0..bbox.dims()).all(|axis| min[axis] <= bbox.max()[axis] && bbox.min()[axis] <= max[axis])
    })
}
