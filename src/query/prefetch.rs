//! Inflates a reader's next chunks on other cores, so that one stream is not bound to one core.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::model::Result;
use crate::store::{BatchMessage, StepFile};

/// How many chunks past the current one a reader may prefetch.
const MAX_CHUNKS_AHEAD: usize = 4;
/// A smaller chunk takes less time to inflate than to hand to another thread.
const MIN_STORED_BYTES: usize = 32 << 10;
const MAX_INFLATED_BYTES: usize = 2 << 20;
/// One permit for each prefetched chunk in the process, so that slow clients cannot add up to much
/// memory. A reader that gets no permit inflates its chunks itself.
static CHUNK_PERMITS: Semaphore = Semaphore::const_new(24);

/// The inflation of one chunk. The first thread that needs the result does the work, so a reader
/// never waits for a busy pool. The result is `None` for a chunk that is damaged or too large,
/// which the reader then reads, or fails on, by itself.
type InflateTask = LazyLock<Option<BatchMessage>, Box<dyn FnOnce() -> Option<BatchMessage> + Send>>;

#[derive(Default)]
pub(super) struct ChunkPrefetcher {
    /// The chunk that the reader asked for last.
    last_chunk: Option<usize>,
    /// The tasks for the chunks after `last_chunk`, in order.
    tasks: VecDeque<Arc<InflateTask>>,
}

impl ChunkPrefetcher {
    /// The frame of the first of `chunks`, which may be inflated already. Prefetching of the others
    /// starts once two chunks in a row have been asked for. `file` and `columns` must be the same
    /// in every call.
    pub fn frame(
        &mut self,
        file: &Arc<StepFile>,
        chunks: Range<usize>,
        columns: &[usize],
    ) -> Result<BatchMessage> {
        let chunk = chunks.start;
        match self.last_chunk.replace(chunk) {
            Some(last) if last + 1 == chunk && file.is_compressed() && !file.is_remote() => {
                let task = self.tasks.pop_front();
                let later = chunks.take(1 + MAX_CHUNKS_AHEAD).skip(1 + self.tasks.len());
                self.tasks.extend(later.map_while(|chunk| start_task(file, chunk, columns)));
                if let Some(task) = task
                    && let Some(frame) = LazyLock::force(&task)
                {
                    return Ok(frame.clone());
                }
            }
            Some(last) if last == chunk => {}
            _ => self.tasks.clear(),
        }
        file.frame(chunk, columns)
    }
}

fn start_task(file: &Arc<StepFile>, chunk: usize, columns: &[usize]) -> Option<Arc<InflateTask>> {
    if file.message_length(chunk) < MIN_STORED_BYTES {
        return None;
    }
    let permit = CHUNK_PERMITS.try_acquire().ok()?;
    let file = file.clone();
    let columns = columns.to_vec();
    let task = Arc::new(InflateTask::new(Box::new(move || {
        let frame = file.frame(chunk, &columns).ok()?;
        if frame.inflated_lengths().ok()?.iter().sum::<usize>() > MAX_INFLATED_BYTES {
            return None;
        }
        let with_permit =
            |bytes| bytes::Bytes::from_owner(PrefetchedBytes { bytes, _permit: permit });
        frame.inflate(with_permit).ok()
    })));
    // The pool skips a task that the reader has dropped in the meantime.
    let weak_task = Arc::downgrade(&task);
    rayon::spawn(move || {
        if let Some(task) = weak_task.upgrade() {
            LazyLock::force(&task);
        }
    });
    Some(task)
}

/// An inflated chunk, which keeps its permit until its last byte has been sent.
struct PrefetchedBytes {
    bytes: Vec<u8>,
    _permit: SemaphorePermit<'static>,
}

impl AsRef<[u8]> for PrefetchedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
