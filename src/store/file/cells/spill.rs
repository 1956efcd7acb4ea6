//! Rows that wait on a disk in numbered groups. The file has no name, so even a killed process
//! leaves none.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use bytes::Bytes;
use rayon::prelude::*;

use crate::model::{Error, Result, batch_bytes, concat_rows, take_batch};
use crate::store::file::ipc::BatchMessage;
use crate::store::file::mapped::MappedFile;

/// Batches that wait in memory.
#[derive(Default)]
pub(super) struct RowBuffer {
    batches: Vec<RecordBatch>,
    pub bytes: usize,
}

impl RowBuffer {
    pub fn push(&mut self, rows: RecordBatch) {
        if rows.num_rows() > 0 {
            self.bytes += batch_bytes(&rows);
            self.batches.push(rows);
        }
    }

    /// Empties the buffer, and returns its rows as one batch.
    pub fn take(&mut self, schema: &SchemaRef) -> Result<RecordBatch> {
        concat_rows(schema, &std::mem::take(self).batches)
    }
}

/// The rows of each group, in their order.
pub(super) fn rows_by_group(group_of_row: &[u32], groups: usize) -> Vec<UInt32Array> {
    let mut lists = vec![Vec::new(); groups];
    (0..).zip(group_of_row).for_each(|(row, &group)| lists[group as usize].push(row));
    lists.into_iter().map(UInt32Array::from).collect()
}

pub(super) struct SpillWriter {
    file: BufWriter<File>,
    folder: PathBuf,
    length: usize,
    groups: Vec<SpilledGroup>,
}

#[derive(Clone, Debug, Default)]
struct SpilledGroup {
    rows: usize,
    /// Where its Arrow messages lie.
    pieces: Vec<Range<usize>>,
}

impl SpillWriter {
    /// Takes the system's folder for temporary files if `folder` cannot be written.
    pub fn new(folder: &Path, groups: usize) -> Result<Self> {
        let (file, folder) = match tempfile::tempfile_in(folder) {
            Ok(file) => (file, folder.to_owned()),
            Err(_) => {
                let folder = std::env::temp_dir();
                (tempfile::tempfile().map_err(Error::io("spill to", &folder))?, folder)
            }
        };
        Ok(Self {
            file: BufWriter::with_capacity(1 << 16, file),
            folder,
            length: 0,
            groups: vec![SpilledGroup::default(); groups],
        })
    }

    pub fn write(&mut self, rows: &RecordBatch, group_of_row: &[u32]) -> Result<()> {
        let lists = rows_by_group(group_of_row, self.groups.len());
        let lists = Vec::from_iter(lists.iter().enumerate().filter(|(_, list)| !list.is_empty()));
        let encode = |&(_, list): &(usize, &UInt32Array)| {
            Ok(BatchMessage::encode(&take_batch(rows, list)?)?.pieces())
        };
        let messages: Vec<Vec<Bytes>> = lists.par_iter().map(encode).collect::<Result<_>>()?;
        for ((group, list), message) in lists.into_iter().zip(messages) {
            let start = self.length;
            for piece in message {
                self.file.write_all(&piece).map_err(Error::io("spill to", &self.folder))?;
                self.length += piece.len();
            }
            self.groups[group].rows += list.len();
            self.groups[group].pieces.push(start..self.length);
        }
        Ok(())
    }

    pub fn finish(mut self, schema: SchemaRef) -> Result<SpilledRows> {
        self.file.flush().map_err(Error::io("spill to", &self.folder))?;
        let file = MappedFile::new(self.file.get_ref(), &self.folder)?;
        Ok(SpilledRows { file, schema, groups: self.groups })
    }
}

#[derive(Debug)]
pub(super) struct SpilledRows {
    file: MappedFile,
    pub schema: SchemaRef,
    groups: Vec<SpilledGroup>,
}

impl SpilledRows {
    pub fn bytes(&self) -> usize {
        self.file.bytes().len()
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub fn row_count(&self, group: usize) -> usize {
        self.groups[group].rows
    }

    /// A group's rows, in the order in which they were written.
    pub fn read(&self, group: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        self.groups[group].pieces.iter().map(|range| {
            BatchMessage::parse(self.file.bytes().slice(range.clone()))?.decode(self.schema.clone())
        })
    }

    /// Takes the pages read so far out of the resident set.
    pub fn release(&self) {
        self.file.release_pages();
    }
}
