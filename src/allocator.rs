//! The binary's allocator, which keeps to `--memory`.
//!
//! mimalloc keeps freed memory for a second. That saves page faults, but can add half to the peak.
//! So near the limit mimalloc is told to give that memory back to the system.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mimalloc::MiMalloc;

use crate::memory::{MemoryLimit, resident_bytes};

/// Smaller blocks do not count towards the next check of the resident size. A step of thousands of
/// columns may have no block that is much larger.
const MIN_COUNTED_BLOCK: usize = 8 << 10;

/// The bytes of the counted blocks since the last check of the resident size.
static BYTES_SINCE_CHECK: AtomicU64 = AtomicU64::new(0);

unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// mimalloc, under the memory limit of the ranking that is under way.
pub struct Allocator;

#[inline(always)]
fn before_allocating(size: usize) {
    if size >= MIN_COUNTED_BLOCK {
        release_if_near_limit(size as u64);
    }
}

/// A block becomes resident only as it is written, so a quarter of the limit is left for the blocks
/// that are allocated but not yet written.
#[cold]
fn release_if_near_limit(size: u64) {
    let limit = MemoryLimit::current();
    if BYTES_SINCE_CHECK.fetch_add(size, Relaxed).saturating_add(size) > limit / 32 {
        BYTES_SINCE_CHECK.store(0, Relaxed);
        // Where the system does not tell the resident size, it may always be near the limit.
        if resident_bytes().is_none_or(|resident| resident + size > limit / 4 * 3) {
            mi_collect(true);
        }
    }
}

// SAFETY: every call is passed to mimalloc unchanged. `before_allocating` itself allocates only
// blocks that are too small to be counted, so it does not recurse.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        before_allocating(layout.size());
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        before_allocating(layout.size());
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        before_allocating(size);
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}
