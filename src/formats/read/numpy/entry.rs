//! An entry of a `.npz`, as a stream.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::formats::io::decode::ByteSource;
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;

/// The window, the tables and the input buffer of one entry that is being inflated.
const DECODER_BYTES: u64 = 96 << 10;
/// The decoders that stay open may take as much memory as this many pieces.
const DECODERS_IN_PIECES: u64 = 4;

/// How many of an archive's entries may keep their decoders between two reads. The others are
/// inflated from their start each time. Clones share the number, which starts at 0.
#[derive(Clone, Default)]
pub(super) struct OpenEntryLimit(Arc<AtomicU64>);

impl OpenEntryLimit {
    pub fn set(&self, limits: ReadLimits) {
        let bytes = limits.piece_bytes.saturating_mul(DECODERS_IN_PIECES);
        self.0.store(bytes / DECODER_BYTES, Ordering::Relaxed);
    }
}

pub(super) struct ArchiveEntry {
    /// The entry's place in the archive.
    pub number: u64,
    pub stored: FileSlice,
    pub is_deflated: bool,
    pub crc: u32,
    pub limit: OpenEntryLimit,
}

impl ArchiveEntry {
    /// The entry's content from its start.
    pub fn open(&self) -> InputStream {
        let stored = self.stored.clone();
        let source: ByteSource = match self.is_deflated {
            true => Box::new(flate2::read::DeflateDecoder::new(stored)),
            false => Box::new(stored),
        };
        let checked = CrcChecked { source: flate2::CrcReader::new(source), crc: self.crc };
        InputStream::new(Box::new(checked), None).with_small_buffer()
    }

    pub fn may_stay_open(&self) -> bool {
        !self.is_deflated || self.number < self.limit.0.load(Ordering::Relaxed)
    }
}

/// A source whose checksum is compared at its end.
struct CrcChecked {
    source: flate2::CrcReader<ByteSource>,
    crc: u32,
}

impl Read for CrcChecked {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self.source.read(out)? {
            0 if self.source.crc().sum() != self.crc => {
                Err(io::Error::other("its checksum is wrong; the file is damaged"))
            }
            count => Ok(count),
        }
    }
}
