//! A new file whose bytes go to the disk while more are encoded, so that its final sync is short.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::model::{Error, Result};

const BUFFER_BYTES: usize = 256 << 10;
/// A writeback starts after this many bytes.
const WRITEBACK_BYTES: usize = 16 << 20;

pub(super) struct WritebackFile<'a> {
    path: &'a Path,
    file: BufWriter<File>,
    bytes_since_writeback: usize,
}

impl<'a> WritebackFile<'a> {
    pub fn create(path: &'a Path) -> Result<Self> {
        let file = File::create(path).map_err(Error::io("create", path))?;
        Ok(Self {
            path,
            file: BufWriter::with_capacity(BUFFER_BYTES, file),
            bytes_since_writeback: 0,
        })
    }

    pub fn write(&mut self, pieces: &[impl AsRef<[u8]>]) -> Result<()> {
        for piece in pieces.iter().map(AsRef::as_ref) {
            self.file.write_all(piece).map_err(Error::io("write", self.path))?;
            self.bytes_since_writeback += piece.len();
        }
        if self.bytes_since_writeback >= WRITEBACK_BYTES {
            start_writeback(self.file.get_ref());
            self.bytes_since_writeback = 0;
        }
        Ok(())
    }

    /// The file is complete after this call, but not yet synced.
    pub fn finish(mut self) -> Result<()> {
        self.file.flush().map_err(Error::io("write", self.path))
    }
}

/// Asks the kernel to start writing the file's dirty pages. The call neither waits nor consumes the
/// file's I/O errors, which the later sync reports.
#[cfg(target_os = "linux")]
fn start_writeback(file: &File) {
    use std::os::fd::AsRawFd;
    // SAFETY: the call takes only numbers, and the descriptor is open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
fn start_writeback(_: &File) {}
