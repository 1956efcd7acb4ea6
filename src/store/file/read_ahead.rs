//! Files that are read over a network, and fetching their chunks before a reader needs them.

use std::fmt::Debug;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::reader::StepFile;
use crate::model::Result;
use crate::store::checksum::Checksum;

/// Neighbouring chunks share a request up to this size.
pub(super) const REQUEST_BYTES: usize = 2 << 20;
const FIRST_WINDOW_BYTES: usize = 4 << 20;
/// At 100 ms a request, this allows 320 MB/s.
const MAX_WINDOW_BYTES: usize = 32 << 20;
/// A window is at most this fraction of the cache, so that chunks are not evicted unread.
const WINDOWS_PER_CACHE: usize = 4;

/// A byte range of a remote file.
pub(in crate::store) struct RemotePart {
    pub bytes: Range<usize>,
    pub checksum: Checksum,
}

/// Fetches byte ranges of files that cannot be mapped into memory, through a cache.
pub(in crate::store) trait RangeReader:
    Debug + Send + Sync + std::panic::RefUnwindSafe
{
    /// The bytes of a range, once they have matched their checksum.
    fn read_range(&self, path: &Path, range: &Range<usize>, checksum: Checksum) -> Result<Bytes>;

    /// As [`Self::read_range`], for a whole small file.
    fn read_whole(&self, path: &Path, checksum: Checksum) -> Result<Bytes>;

    fn is_cached(&self, checksum: Checksum) -> bool;

    /// The size of the cache, in bytes.
    fn capacity(&self) -> usize;

    /// Starts to fetch consecutive parts into the cache, and returns at once.
    fn fetch_ahead(self: Arc<Self>, path: &Path, parts: Vec<RemotePart>);
}

/// Keeps requests under way for the chunks in a window ahead of one reader of one file. The window
/// doubles whenever the reader has to wait, so a slow reader fetches little that it may never read.
#[derive(Default)]
pub(crate) struct ReadAhead {
    current_chunk: Option<usize>,
    /// The first chunk that has not been requested.
    next_chunk: usize,
    window_bytes: usize,
}

impl ReadAhead {
    /// Says that the reader is at the first of `chunks`, and will go on to the others. Returns the
    /// number of bytes that are newly requested, which for a local file is 0.
    pub fn advance(&mut self, file: &StepFile, chunks: Range<usize>) -> usize {
        let Some(reader) = file.range_reader() else { return 0 };
        if chunks.is_empty() || self.current_chunk.replace(chunks.start) == Some(chunks.start) {
            return 0;
        }
        let current = file.remote_part(chunks.start);
        if !reader.is_cached(current.checksum) {
            self.window_bytes = (2 * self.window_bytes).clamp(FIRST_WINDOW_BYTES, MAX_WINDOW_BYTES);
        }
        let window = self.window_bytes.max(FIRST_WINDOW_BYTES);
        let window_end = current.bytes.start + window.min(reader.capacity() / WINDOWS_PER_CACHE);

        let mut requested_bytes = 0;
        self.next_chunk = self.next_chunk.max(chunks.start);
        while self.next_chunk < chunks.end {
            let start = file.remote_part(self.next_chunk).bytes.start;
            // The current chunk has a request of its own, so that its rows wait for no later ones.
            let limit = if self.next_chunk == chunks.start { 0 } else { REQUEST_BYTES };
            let parts: Vec<_> = (self.next_chunk..chunks.end)
                .map(|chunk| file.remote_part(chunk))
                .take_while(|part| part.bytes.start == start || part.bytes.end - start <= limit)
                .collect();
            let end = parts.last().map_or(start, |part| part.bytes.end);
            if end > window_end {
                break;
            }
            self.next_chunk += parts.len();
            requested_bytes += end - start;
            reader.clone().fetch_ahead(file.path(), parts);
        }
        requested_bytes
    }
}
