//! Whether a bucket answers, as the requests to it have shown.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::model::{Error, Result};

/// How many readers may wait for a bucket that is away. The others fail at once, and so keep no
/// thread from the readers whose chunks are cached.
const MAX_READERS_DURING_OUTAGE: usize = 32;

#[derive(Debug)]
pub(super) struct Availability {
    /// The store's URL, for errors.
    root: PathBuf,
    state: Mutex<AvailabilityState>,
}

#[derive(Debug, Default)]
struct AvailabilityState {
    last_success: Option<Instant>,
    /// Why the bucket counts as away. Any success ends the outage.
    outage: Option<String>,
    readers_during_outage: usize,
}

/// A reader's place among those that wait for a bucket that is away.
pub(super) struct Admission<'a>(Option<&'a Availability>);

impl Drop for Admission<'_> {
    fn drop(&mut self) {
        if let Some(availability) = self.0 {
            availability.state().readers_during_outage -= 1;
        }
    }
}

impl Availability {
    pub fn new(root: PathBuf) -> Self {
        Self { root, state: Mutex::default() }
    }

    /// Fails during an outage. Sends no request.
    pub fn check(&self) -> Result<()> {
        self.state().outage.as_ref().map_or(Ok(()), |cause| Err(self.error(cause)))
    }

    /// Whether the last request has succeeded, and no longer than `limit` ago.
    pub fn has_answered_within(&self, limit: Duration) -> bool {
        let state = self.state();
        state.outage.is_none() && state.last_success.is_some_and(|time| time.elapsed() < limit)
    }

    /// Lets a reader wait for the bucket, unless it is away and many are waiting already.
    pub fn admit(&self) -> Result<Admission<'_>> {
        let mut state = self.state();
        let Some(cause) = &state.outage else { return Ok(Admission(None)) };
        if state.readers_during_outage >= MAX_READERS_DURING_OUTAGE {
            return Err(self.error(cause));
        }
        state.readers_during_outage += 1;
        Ok(Admission(Some(self)))
    }

    /// Makes a request, and records whether the bucket has answered it.
    pub fn observe<T>(&self, request: impl FnOnce() -> Result<T>) -> Result<T> {
        let _admission = self.admit()?;
        let result = request();
        if !result.as_ref().is_err_and(|error| !error.is_unavailable()) {
            self.record(&result);
        }
        result
    }

    /// Records the result of a request, of which any failure means that the store cannot be used.
    pub fn record<T>(&self, result: &Result<T>) {
        let mut state = self.state();
        state.outage = result.as_ref().err().map(|error| match error {
            Error::Io { source, .. } => source.to_string(),
            other => other.to_string(),
        });
        if result.is_ok() {
            state.last_success = Some(Instant::now());
        }
    }

    fn error(&self, cause: &str) -> Error {
        Error::unavailable("reach", &self.root, cause)
    }

    fn state(&self) -> MutexGuard<'_, AvailabilityState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
