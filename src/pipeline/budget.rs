//! How many points fit into the memory that a ranking may use.

use std::num::NonZeroUsize;

use crate::memory::{MemoryLimit, available_bytes};
use crate::metric::ConvertedPositions;
use crate::model::{Error, Importance, Result, Settings};

/// What the program, its threads and the writer of the store take, whatever the step.
const BASE_BYTES: u64 = 96 << 20;
const MIN_MEMORY: u64 = 256 << 20;
/// The memory that it takes to be given a thread. The allocator keeps about 12 MiB for each
/// thread, which has to stay a small share of the whole.
const MEMORY_PER_THREAD: u64 = 96 << 20;
/// More threads than this only use up memory.
const MAX_THREADS: usize = 1024;
/// The next step is read ahead if the memory would hold this many steps like the present one.
const READ_AHEAD_FACTOR: u64 = 32;

/// `--memory`, less what the program takes in any case.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct MemoryBudget {
    /// The bytes for a step's columns and the work on them.
    bytes: u64,
    /// The bytes that ranking takes for each point, beside the point's own columns.
    bytes_per_point: u64,
}

impl MemoryBudget {
    /// Without `memory`, the budget is 80% of the container's or the machine's memory.
    pub fn new(memory: Option<u64>, settings: &Settings) -> Result<Self> {
        if memory.is_some_and(|memory| memory < MIN_MEMORY) {
            return Err(Error::Invalid(format!("memory must be at least {}MiB", MIN_MEMORY >> 20)));
        }
        let memory = memory.unwrap_or_else(|| (available_bytes() / 10 * 8).max(MIN_MEMORY));
        let for_importance = if settings.importance == Importance::Uniform { 0 } else { 48 };
        let for_trajectories = if settings.trajectories { 48 } else { 0 };
        // The budget is set before the fields are known, so it allows for the most components.
        let for_balance = if settings.balance.is_some() { 80 } else { 0 };
        let bytes_per_point = 90 + for_importance + for_trajectories + for_balance;
        Ok(Self { bytes: memory - BASE_BYTES, bytes_per_point })
    }

    /// As many of the wanted threads as the memory has room for. By default, all cores are wanted.
    pub fn threads(self, wanted: Option<NonZeroUsize>) -> Result<usize> {
        if wanted.is_some_and(|wanted| wanted.get() > MAX_THREADS) {
            return Err(Error::Invalid(format!("threads must be at most {MAX_THREADS}")));
        }
        let wanted = wanted.or(std::thread::available_parallelism().ok()).map_or(1, usize::from);
        let affordable = (self.bytes + BASE_BYTES) / MEMORY_PER_THREAD;
        if wanted as u64 > affordable {
            tracing::info!("the memory has room for {affordable} of {wanted} threads");
        }
        Ok(affordable.min(wanted as u64) as usize)
    }

    /// Does some work on a new pool of threads, while the allocator keeps to this budget.
    pub fn run_within<T: Send>(self, threads: usize, work: impl FnOnce() -> T + Send) -> Result<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|error| Error::Failed(format!("cannot start threads: {error}")))?;
        let _limit = MemoryLimit::set(self.bytes + BASE_BYTES);
        Ok(pool.install(work))
    }

    /// Whether a step of so many points, whose columns take so many bytes, can be ranked whole.
    pub fn fits(self, points: u64, column_bytes: u64) -> bool {
        points.saturating_mul(self.bytes_per_point).saturating_add(column_bytes) <= self.bytes
    }

    /// The budget beside a GPU that has no memory of its own. Its driver and the uploads under way
    /// take a fixed amount, and a level's buffers take 42 bytes a point.
    pub fn beside_shared_gpu(self) -> Self {
        const DRIVER_BYTES: u64 = 96 << 20;
        Self { bytes: self.bytes - DRIVER_BYTES, bytes_per_point: self.bytes_per_point + 42 }
    }

    /// The budget of a step whose positions are converted for its metric.
    pub fn beside_converted_positions(self) -> Self {
        Self { bytes_per_point: self.bytes_per_point + ConvertedPositions::BYTES_PER_POINT, ..self }
    }

    /// Whether a step is so small that the next may be read while it is ranked.
    pub fn allows_reading_ahead(self, points: u64, column_bytes: u64) -> bool {
        self.fits(READ_AHEAD_FACTOR * points, READ_AHEAD_FACTOR * column_bytes)
    }

    /// How large the pieces of a step that does not fit may be.
    pub fn piece_bytes(self) -> u64 {
        (self.bytes / 16).min(256 << 20)
    }

    /// The budget as the readers of files take it.
    #[cfg(feature = "formats")]
    pub fn for_readers(self) -> crate::formats::ReadLimits {
        crate::formats::ReadLimits::new(self.bytes, self.bytes_per_point, self.piece_bytes())
    }

    /// Into how many tiles a step has to be cut, once it is in scratch files. The columns of a tile,
    /// or of the whole step, are in memory twice while they are loaded. A tenth is left for margins
    /// and for tiles of unequal size.
    pub fn tiles_needed(self, points: u64, column_bytes: u64) -> usize {
        let needed = column_bytes + column_bytes.max(points * self.bytes_per_point);
        if needed <= self.bytes {
            return 1;
        }
        (needed + needed / 10).div_ceil(self.bytes) as usize
    }
}
