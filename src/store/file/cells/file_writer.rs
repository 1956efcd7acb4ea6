//! Writes encoded cells into Parquet files of a bounded size.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::TypePtr;

use super::list::{ListedFile, ListedPart, PARQUET_MAGIC, TableCell, TablePage};
use super::pages::{EncodedPage, parquet_error};
use crate::model::{Error, Extent, Result};
use crate::store::checksum::Checksum;

/// Cloudflare Pages, the strictest of the common static hosts, takes files of up to 25 MiB.
const MAX_FILE_BYTES: usize = 24 << 20;
/// More than a page takes in the table and the footer, beside its column's name.
const BYTES_TO_DESCRIBE_PAGE: usize = 256;

pub(super) struct EncodedCell {
    pub entry: TableCell,
    pub pages: Vec<EncodedPage>,
}

impl EncodedCell {
    fn bytes_in_file(&self) -> usize {
        let bytes = |page: &EncodedPage| {
            let name = page.summary.metadata.column_descr().name();
            page.bytes.len() + name.len() + BYTES_TO_DESCRIBE_PAGE
        };
        self.pages.iter().map(bytes).sum()
    }
}

/// One file that is being written.
pub(super) struct CellFileWriter {
    path: PathBuf,
    file: File,
    /// Its output is moved to the file after each cell, so that an I/O error keeps its cause.
    parquet: SerializedFileWriter<Vec<u8>>,
    table: Vec<u8>,
    expected_bytes: usize,
    levels: Option<[usize; 2]>,
    extent: Extent,
}

impl CellFileWriter {
    pub fn create(path: &Path, schema: TypePtr) -> Result<Self> {
        let properties = WriterProperties::builder().set_offset_index_disabled(true).build();
        let parquet = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties));
        Ok(Self {
            path: path.to_owned(),
            file: File::create(path).map_err(Error::io("write", path))?,
            parquet: parquet.map_err(parquet_error)?,
            table: Vec::new(),
            expected_bytes: 0,
            levels: None,
            extent: Extent::EMPTY,
        })
    }

    pub fn has_room_for(&self, cell: &EncodedCell) -> bool {
        self.expected_bytes + cell.bytes_in_file() <= MAX_FILE_BYTES
    }

    pub fn write(&mut self, cell: EncodedCell) -> Result<()> {
        self.expected_bytes += cell.bytes_in_file();
        let EncodedCell { entry, pages } = cell;
        let level = entry.level as usize;
        self.levels.get_or_insert([level; 2])[1] = level;
        self.extent = self.extent.union(Extent { min: entry.min, max: entry.max });
        self.table.extend(bytemuck::bytes_of(&entry));
        let append = || -> Result<(), ParquetError> {
            let mut row_group = self.parquet.next_row_group()?;
            for EncodedPage { bytes, summary } in pages {
                let checksum = Checksum::of(&bytes).bytes();
                let listed = TablePage { length: bytes.len().try_into()?, checksum };
                self.table.extend(bytemuck::bytes_of(&listed));
                row_group.append_column(&bytes, summary)?;
            }
            row_group.close().map(drop)
        };
        append().map_err(parquet_error)?;
        self.move_to_file().map(drop)
    }

    /// Leaves the sync to the caller.
    pub fn finish(mut self) -> Result<ListedFile> {
        let cell_bytes = self.parquet.bytes_written() - PARQUET_MAGIC.len();
        self.parquet.write_all(&self.table).map_err(Error::io("write", &self.path))?;
        let table = describe(&self.move_to_file()?);
        self.parquet.finish().map_err(parquet_error)?;
        let footer = describe(&self.move_to_file()?);
        let Extent { min, max } = self.extent;
        Ok(ListedFile {
            levels: self.levels.unwrap_or_default(),
            min,
            max,
            cell_bytes,
            table,
            footer,
        })
    }

    fn move_to_file(&mut self) -> Result<Vec<u8>> {
        self.parquet.flush().map_err(Error::io("write", &self.path))?;
        let bytes = std::mem::take(self.parquet.inner_mut());
        self.file.write_all(&bytes).map_err(Error::io("write", &self.path))?;
        Ok(bytes)
    }
}

fn describe(bytes: &[u8]) -> ListedPart {
    ListedPart { length: bytes.len(), checksum: Checksum::of(bytes) }
}
