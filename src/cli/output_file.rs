//! The file that `-o` names.

use std::fs::File;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use tempfile::NamedTempFile;

use super::progress_bar::with_progress_bar;
use crate::formats::write::{BatchSource, OutputFormat, write};
use crate::model::{Error, Result, Stage};

pub(super) struct OutputFile<'a> {
    pub format: OutputFormat,
    pub path: &'a Path,
}

impl<'a> OutputFile<'a> {
    pub fn new(path: &'a Path) -> Result<Self> {
        Ok(Self { format: OutputFormat::from_path(path)?, path })
    }

    /// Writes the file whole or not at all. A failure or Ctrl-C leaves an older file as it was.
    pub fn write(&self, schema: SchemaRef, rows: u64, batches: BatchSource) -> Result<()> {
        with_progress_bar("writing", |progress| {
            progress.begin_step(0, Some(1));
            let counted: BatchSource = &|columns| {
                let progress = progress.clone();
                progress.begin(Stage::Rank);
                let count = move |batch: RecordBatch| {
                    progress.advance(batch.num_rows() as f64 / rows.max(1) as f64).map(|()| batch)
                };
                Ok(Box::new(batches(columns)?.map(move |batch| count(batch?))))
            };
            let file = self.temporary_file()?;
            write(self.format, schema, rows, counted, &mut file.as_file())?;
            file.persist(self.path).map(drop).map_err(|e| Error::io("write", self.path)(e.error))
        })
    }

    /// A new file in the output's folder, which is deleted when it is dropped.
    pub fn temporary_file(&self) -> Result<NamedTempFile> {
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty());
        // Unlike a private temporary file, it gets the permissions of any new file.
        let file = tempfile::Builder::new()
            .prefix(".bluerank-export-")
            .make_in(folder.unwrap_or(Path::new(".")), |path| File::create_new(path));
        file.map_err(Error::io("write", self.path))
    }
}
