//! A range of an open file's bytes, which several threads can read at once.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use super::error::{ReadResult, bail};

/// A range of a file's bytes. Each clone has its own read position, so threads can share a file.
#[derive(Clone)]
pub(crate) struct FileSlice {
    file: Arc<Mutex<File>>,
    start: u64,
    end: u64,
    /// The read position, counted from `start`.
    position: u64,
}

impl FileSlice {
    pub fn whole_file(file: File, length: u64) -> Self {
        Self { file: Arc::new(Mutex::new(file)), start: 0, end: length, position: 0 }
    }
    pub fn len(&self) -> u64 {
        self.end - self.start
    }

    /// A range within this range. One that reaches past the end is reported as a cut-off file.
    pub fn slice(&self, offset: u64, length: u64) -> ReadResult<Self> {
        if offset.checked_add(length).is_none_or(|end| end > self.len()) {
            bail!(CutOff:
                "byte {offset}: {length} bytes should follow, but the file ends at byte {}; \
                 it is cut off or damaged",
                self.len()
            );
        }
        let start = self.start + offset;
        Ok(Self { file: self.file.clone(), start, end: start + length, position: 0 })
    }

    pub fn read_at(&self, offset: u64, length: u64) -> ReadResult<Vec<u8>> {
        let mut part = self.slice(offset, length)?;
        let mut bytes = vec![0; length as usize];
        part.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

impl Read for FileSlice {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = self.len().saturating_sub(self.position).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.start + self.position))?;
        let count = file.read(&mut out[..wanted])?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for FileSlice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.len().checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position =
            position.ok_or_else(|| io::Error::other("an offset points outside the file"))?;
        Ok(self.position)
    }
}
