//! What an open step knows of its region index, which may appear or fail while the step is open.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::region_index::RegionIndex;
use crate::model::{Error, Result};

#[derive(Debug, Default)]
pub(in crate::store) struct LazyRegionIndex {
    state: Mutex<IndexState>,
    /// Whether a thread of this process has taken on to build the index.
    is_claimed: AtomicBool,
}

#[derive(Debug, Default)]
enum IndexState {
    /// The file has not been found so far. Another process may build it at any time.
    #[default]
    Absent,
    Open(Arc<RegionIndex>),
    Damaged,
}

impl LazyRegionIndex {
    /// The index, if it is usable. `open` is called for as long as the index has not been found.
    pub(super) fn get_or_open(
        &self,
        open: impl FnOnce() -> Result<Option<RegionIndex>>,
    ) -> Option<Arc<RegionIndex>> {
        let mut state = self.lock();
        if matches!(*state, IndexState::Absent) {
            match open() {
                Ok(Some(index)) => *state = IndexState::Open(Arc::new(index)),
                Ok(None) => {}
                Err(error) => {
                    tracing::warn!("{error}");
                    *state = IndexState::Damaged;
                }
            }
        }
        match &*state {
            IndexState::Open(index) => Some(index.clone()),
            IndexState::Absent | IndexState::Damaged => None,
        }
    }

    pub(super) fn mark_damaged(&self, error: &Error) {
        tracing::warn!("{error}");
        *self.lock() = IndexState::Damaged;
    }

    /// True for the first caller since the last [`Self::reset`].
    pub fn claim_build(&self) -> bool {
        !self.is_claimed.swap(true, Ordering::Relaxed)
    }

    /// Makes the next reader open the file again, after the index has been built anew.
    pub fn reset(&self) {
        *self.lock() = IndexState::Absent;
        self.is_claimed.store(false, Ordering::Relaxed);
    }

    fn lock(&self) -> MutexGuard<'_, IndexState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
