//! A step's open files of cells. No bytes leave them before their checksum has matched.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use arrow_array::ArrayRef;
use arrow_schema::{Schema, SchemaRef};
use bytes::Bytes;

use super::columns::CellColumns;
use super::list::{CellList, ListedFile, PARQUET_MAGIC, TableCell, TablePage, touches};
use super::pages::Page;
use super::writer::schema_with_rank;
use crate::model::{Bbox, Error, Extent, Result};
use crate::store::cache::LruCache;
use crate::store::checksum::Checksum;
use crate::store::file::mapped::MappedFile;
use crate::store::file::read_ahead::{REQUEST_BYTES, RangeReader, RemotePart};
use crate::store::format::{CellsPath, missing_is_damage};

/// Parts of a remote file share a request if at most this many bytes lie between them.
const MAX_SKIPPED_BYTES: usize = 1 << 10;

/// The tables that have matched their checksums, so that a request need not check them again.
static TABLES: LazyLock<LruCache<Checksum, Bytes>> = LazyLock::new(|| LruCache::holding(16 << 20));

#[derive(Debug)]
pub(super) struct StepCells {
    /// The checksum of the list, which identifies all bytes.
    pub id: Checksum,
    /// The step's columns, and then `_rank`.
    pub schema: SchemaRef,
    pub columns: CellColumns,
    levels: Vec<u64>,
    files: Vec<CellFile>,
}

#[derive(Debug)]
struct CellFile {
    path: PathBuf,
    listed: ListedFile,
    access: CellAccess,
}

#[derive(Debug)]
enum CellAccess {
    Mapped(MappedFile),
    Remote(Arc<dyn RangeReader>),
}

/// A cell, and where its pages lie.
pub(super) struct Cell {
    file: usize,
    pub entry: TableCell,
    offset: usize,
    /// A [`TablePage`] for each Parquet column.
    pages: Bytes,
}

impl Cell {
    fn parts(&self) -> Vec<RemotePart> {
        let mut end = self.offset;
        let part = |bytes: &[u8]| {
            let TablePage { length, checksum } = bytemuck::pod_read_unaligned(bytes);
            end += length as usize;
            RemotePart { bytes: end - length as usize..end, checksum: checksum.into() }
        };
        self.pages.chunks_exact(size_of::<TablePage>()).map(part).collect()
    }
}

impl StepCells {
    /// Maps the files, unless they are remote.
    pub fn open(
        path: &CellsPath,
        id: Checksum,
        list: CellList,
        step_schema: &Schema,
        remote: Option<&Arc<dyn RangeReader>>,
    ) -> Result<Self> {
        let open = |(number, listed): (usize, ListedFile)| {
            let path = path.file(number);
            let access = match remote {
                Some(reader) => CellAccess::Remote(reader.clone()),
                None => {
                    let file = File::open(&path).map_err(missing_is_damage(&path))?;
                    let file = MappedFile::new(&file, &path)?;
                    let (found, length) = (file.bytes().len(), listed.footer_range().end);
                    if found != length {
                        let cause = format!("it has {found} bytes in place of {length}");
                        return Err(Error::damaged(&path, cause));
                    }
                    CellAccess::Mapped(file)
                }
            };
            Ok(CellFile { path, listed, access })
        };
        let schema = schema_with_rank(step_schema);
        Ok(Self {
            id,
            columns: CellColumns::new(&schema, list.columns)?,
            schema,
            levels: list.levels,
            files: list.files.into_iter().enumerate().map(open).collect::<Result<_>>()?,
        })
    }

    pub fn is_remote(&self) -> bool {
        self.files.first().is_some_and(|file| matches!(file.access, CellAccess::Remote(_)))
    }

    /// The levels that hold any of these ranks.
    pub fn levels_of(&self, ranks: &Range<u64>) -> Range<usize> {
        let first = self.levels.partition_point(|&end| end <= ranks.start);
        first..self.levels.len().min(self.levels.partition_point(|&end| end < ranks.end) + 1)
    }

    pub fn ranks_of(&self, level: usize) -> Range<u64> {
        level.checked_sub(1).map_or(0, |before| self.levels[before])..self.levels[level]
    }

    fn files_of<'a>(
        &'a self,
        levels: Range<usize>,
        bbox: Option<&'a Bbox>,
    ) -> impl Iterator<Item = (usize, &'a CellFile)> {
        self.files.iter().enumerate().filter(move |(_, file)| {
            let ListedFile { levels: [first, last], min, max, .. } = file.listed;
            first < levels.end && levels.start <= last && touches(Extent { min, max }, bbox)
        })
    }

    /// A level's cells that touch a box, in the order of the files.
    pub fn cells_of(&self, level: usize, bbox: Option<&Bbox>) -> Result<Vec<Cell>> {
        let page_bytes = self.columns.parquet.num_columns() * size_of::<TablePage>();
        let mut cells = Vec::new();
        for (number, file) in self.files_of(level..level + 1, bbox) {
            let table = file.table()?;
            let mut offset = PARQUET_MAGIC.len();
            for bytes in table.chunks_exact(size_of::<TableCell>() + page_bytes) {
                let (entry, pages) = bytes.split_at(size_of::<TableCell>());
                let entry: TableCell = bytemuck::pod_read_unaligned(entry);
                let extent = Extent { min: entry.min, max: entry.max };
                if entry.level as usize == level && touches(extent, bbox) {
                    cells.push(Cell { file: number, entry, offset, pages: table.slice_ref(pages) });
                }
                let pages = pages.chunks_exact(size_of::<TablePage>());
                let pages = pages.map(bytemuck::pod_read_unaligned::<TablePage>);
                offset += pages.map(|page| page.length as usize).sum::<usize>();
            }
        }
        Ok(cells)
    }

    /// Some of the step's columns for a cell, in the cell's own order.
    pub fn decode(&self, cell: &Cell, columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let file = &self.files[cell.file];
        let parts = cell.parts();
        let page = |index: usize| {
            let bytes = file.read(&parts[index], "a cell")?;
            Page::decode(self.columns.descriptor(index), bytes, cell.entry.rows as usize)
        };
        let column = |&column: &usize| {
            let coded = &self.columns.coded[column];
            coded.join(coded.parquet_columns.clone().map(page).collect::<Result<_>>()?)
        };
        columns.iter().map(column).collect()
    }

    /// Starts to fetch the tables that [`Self::cells_of`] will need for some levels.
    pub fn request_tables(&self, levels: Range<usize>, bbox: Option<&Bbox>) {
        const MAX_TABLES: usize = 64;
        for (_, file) in self.files_of(levels, bbox).take(MAX_TABLES) {
            if !TABLES.contains(&file.listed.table.checksum) {
                file.request(vec![file.table_part()]);
            }
        }
    }

    /// Starts to fetch some columns of these cells, and returns how many bytes those have.
    pub fn request(&self, cells: &[Cell], columns: &[usize]) -> usize {
        let of_column = |&column: &usize| self.columns.coded[column].parquet_columns.clone();
        let mut wanted = vec![false; self.columns.parquet.num_columns()];
        columns.iter().flat_map(of_column).for_each(|index| wanted[index] = true);
        let mut bytes = 0;
        for cells in cells.chunk_by(|a, b| a.file == b.file) {
            let parts = cells.iter().flat_map(|cell| cell.parts().into_iter().zip(&wanted));
            let parts = Vec::from_iter(parts.filter_map(|(part, wanted)| wanted.then_some(part)));
            bytes += parts.iter().map(|part| part.bytes.len()).sum::<usize>();
            self.files[cells[0].file].request(parts);
        }
        bytes
    }

    /// Takes the pages of these cells' files out of the resident set.
    pub fn release(&self, cells: &[Cell]) {
        for cells in cells.chunk_by(|a, b| a.file == b.file) {
            if let CellAccess::Mapped(file) = &self.files[cells[0].file].access {
                file.release_pages();
            }
        }
    }

    /// Checks every byte of the files.
    pub fn verify(&self) -> Result<()> {
        const CELLS_PER_REQUEST: usize = 64;
        for file in &self.files {
            let magic =
                RemotePart { bytes: 0..PARQUET_MAGIC.len(), checksum: Checksum::of(PARQUET_MAGIC) };
            let footer = file.listed.footer.checksum;
            file.read(&magic, "its start")?;
            file.read(&file.table_part(), "its table")?;
            file.read(
                &RemotePart { bytes: file.listed.footer_range(), checksum: footer },
                "its footer",
            )?;
        }
        let all_columns = Vec::from_iter(0..self.columns.coded.len());
        for level in 0..self.levels.len() {
            for cells in self.cells_of(level, None)?.chunks(CELLS_PER_REQUEST) {
                self.request(cells, &all_columns);
                for cell in cells {
                    let file = &self.files[cell.file];
                    cell.parts().iter().try_for_each(|part| file.read(part, "a cell").map(drop))?;
                }
                self.release(cells);
            }
        }
        Ok(())
    }
}

impl CellFile {
    fn read(&self, part: &RemotePart, part_name: &str) -> Result<Bytes> {
        let file = match &self.access {
            CellAccess::Mapped(file) => file,
            CellAccess::Remote(reader) => {
                return reader.read_range(&self.path, &part.bytes, part.checksum);
            }
        };
        file.check_not_truncated(&self.path)?;
        match file.bytes().get(part.bytes.clone()) {
            Some(bytes) if Checksum::of(bytes) == part.checksum => {
                Ok(file.bytes().slice_ref(bytes))
            }
            _ => {
                Err(Error::damaged(&self.path, format!("{part_name} does not match its checksum")))
            }
        }
    }

    fn table_part(&self) -> RemotePart {
        RemotePart { bytes: self.listed.table_range(), checksum: self.listed.table.checksum }
    }

    fn table(&self) -> Result<Bytes> {
        let part = self.table_part();
        if let Some(table) = TABLES.get(&part.checksum) {
            return Ok(table);
        }
        // A copy does not keep a deleted file on the disk.
        let table = Bytes::copy_from_slice(&self.read(&part, "its table")?);
        TABLES.insert_weighing(part.checksum, table.clone(), table.len());
        Ok(table)
    }

    /// Starts to fetch ascending parts of a remote file, with one request for each run of them.
    fn request(&self, parts: Vec<RemotePart>) {
        let CellAccess::Remote(reader) = &self.access else { return };
        let mut run: Vec<RemotePart> = Vec::new();
        for part in parts {
            if let (Some(first), Some(last)) = (run.first(), run.last())
                && (part.bytes.start - last.bytes.end > MAX_SKIPPED_BYTES
                    || part.bytes.end - first.bytes.start > REQUEST_BYTES)
            {
                reader.clone().fetch_ahead(&self.path, std::mem::take(&mut run));
            }
            run.push(part);
        }
        reader.clone().fetch_ahead(&self.path, run);
    }
}
