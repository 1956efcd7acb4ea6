//! How much memory a file may ask for. `docs/reference/formats.md` states these limits.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use super::error::{ReadResult, bail};
use super::read_limits::{ReadLimits, indivisible_step_error};

pub(crate) const MAX_COLUMNS: usize = 10_000;
pub(crate) const MAX_LINE_BYTES: usize = 16 << 20;

/// The size that the compressed arrays of one step may always expand to, whatever their stored
/// size. Constant columns compress far beyond the usual ratio.
const FREE_ARRAY_BYTES: u64 = 256 << 20;
/// The size that a file which is compressed as a whole may always expand to. This is less than for
/// arrays, because parsed text takes several times its length.
pub(crate) const FREE_STREAM_BYTES: u64 = 16 << 20;

/// The largest ratio of decoded to stored bytes.
static MAX_EXPANSION: LazyLock<u64> = LazyLock::new(|| {
    std::env::var("BLUERANK_MAX_EXPANSION").ok().and_then(|v| v.parse().ok()).unwrap_or(200)
});

/// Refuses data that expands out of proportion to its stored size. `free_bytes` are always allowed.
pub(crate) fn check_expansion(
    decoded_bytes: u64,
    stored_bytes: u64,
    free_bytes: u64,
) -> Result<(), String> {
    if decoded_bytes <= stored_bytes.saturating_mul(*MAX_EXPANSION).saturating_add(free_bytes) {
        return Ok(());
    }
    Err(format!(
        "{stored_bytes} bytes would expand to {decoded_bytes} or more, over {} times as many: the file is \
         damaged or a decompression bomb; if it is neither, raise BLUERANK_MAX_EXPANSION",
        *MAX_EXPANSION
    ))
}

/// The bytes that the columns of the current frame may still take, over all its files. Clones share
/// the count.
#[derive(Clone)]
pub(crate) struct MemoryQuota(Arc<AtomicU64>);

impl Default for MemoryQuota {
    fn default() -> Self {
        Self(Arc::new(AtomicU64::new(u64::MAX)))
    }
}

impl MemoryQuota {
    /// Starts the count for a new frame. Half of the memory is left for the copies that are made of
    /// the columns.
    pub fn reset(&self, limits: ReadLimits) {
        self.0.store(limits.max_bytes / 2, Ordering::Relaxed);
    }

    /// Takes bytes from the quota. If too few are left, refuses and leaves the quota used up.
    pub fn take(&self, bytes: u64) -> ReadResult<()> {
        let less = |left: u64| Some(left.saturating_sub(bytes));
        match self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less) {
            Ok(left) if left >= bytes => Ok(()),
            _ => Err(indivisible_step_error()),
        }
    }

    /// Refuses as [`Self::take`] does, but leaves the quota unchanged if the bytes fit.
    pub fn check(&self, bytes: u64) -> ReadResult<()> {
        if bytes <= self.0.load(Ordering::Relaxed) { Ok(()) } else { self.take(bytes) }
    }

    pub fn is_used_up(&self) -> bool {
        self.0.load(Ordering::Relaxed) == 0
    }
}

/// Counts the bytes that one step of a file decodes to, against the limit on expansion and against
/// the memory quota.
pub(crate) struct DecodeBudget {
    stored_bytes: u64,
    decoded_so_far: AtomicU64,
    quota: MemoryQuota,
}

impl DecodeBudget {
    pub fn new(stored_bytes: u64, quota: MemoryQuota) -> Self {
        Self { stored_bytes, decoded_so_far: AtomicU64::new(0), quota }
    }

    /// Checks `count` values of `size` bytes before they are allocated, and returns their total
    /// size.
    pub fn reserve(&self, count: u64, size: usize) -> ReadResult<usize> {
        let bytes = self.count_expansion(count, size)?;
        self.quota.take(bytes as u64)?;
        Ok(bytes)
    }

    /// As [`Self::reserve`], for values that are not all held at once: only the expansion is
    /// checked.
    pub fn count_expansion(&self, count: u64, size: usize) -> ReadResult<usize> {
        let bytes = count.saturating_mul(size as u64);
        let add = |decoded_so_far: u64| Some(decoded_so_far.saturating_add(bytes));
        let (Ok(before) | Err(before)) =
            self.decoded_so_far.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        check_expansion(before.saturating_add(bytes), self.stored_bytes, FREE_ARRAY_BYTES)?;
        Ok(usize::try_from(bytes).map_err(|_| "an array is too large for this machine")?)
    }
}

pub(crate) fn check_columns(count: usize) -> ReadResult<()> {
    if count > MAX_COLUMNS {
        bail!("there are {count} columns, and at most {MAX_COLUMNS} are read");
    }
    Ok(())
}

/// Adds up sizes that a file claims, without wrapping around.
pub(crate) fn saturating_sum(sizes: impl IntoIterator<Item = u64>) -> u64 {
    sizes.into_iter().fold(0, u64::saturating_add)
}

/// The number of elements in an array of this shape. The product saturates, so that an absurd shape
/// is refused and does not wrap around to a small count.
pub(crate) fn element_count(shape: &[u64]) -> u64 {
    shape.iter().fold(1, |count, &length| count.saturating_mul(length))
}
