//! What a connection's socket and bodies record, so that its idle timer can tell a quiet client
//! from a busy server.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

use super::sendfile::SendfileSlot;

/// Fewer bytes than this are no sign of life, because HTTP/2 answers pings by itself.
const MIN_PROGRESS_BYTES: usize = 64;

/// The state that a connection's task, socket and bodies share.
#[derive(Default)]
pub(super) struct ConnectionActivity {
    /// How many things the client waits for, less how many the server waits for.
    pending: AtomicIsize,
    /// Whether there has been progress since the idle timer last checked.
    has_progressed: AtomicBool,
    /// Whether the last request had a body and was refused, perhaps before all of the body came.
    pub refused_body: AtomicBool,
    /// Whether an HTTP/2 request has come since the last write.
    pub saw_http2: AtomicBool,
    /// Whether a body is under way that nothing but the end of the connection will end.
    pub has_unframed_body: AtomicBool,
    pub sendfile: SendfileSlot,
}

impl ConnectionActivity {
    pub fn record_transfer(&self, bytes: usize) {
        if bytes >= MIN_PROGRESS_BYTES {
            self.has_progressed.store(true, Relaxed);
        }
    }

    /// Whether there has been progress since the last call, or the client is waiting for the
    /// server.
    pub fn take_sign_of_life(&self) -> bool {
        self.has_progressed.swap(false, Relaxed) || self.pending.load(Relaxed) > 0
    }
}

/// The side of a connection that is being waited for. The value is its share of `pending`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WaitingFor {
    Server = 1,
    Client = -1,
}

/// Records a wait in a connection's activity for as long as the guard lives.
pub(super) struct PendingGuard {
    activity: Arc<ConnectionActivity>,
    side: WaitingFor,
}

impl PendingGuard {
    pub fn new(activity: &Arc<ConnectionActivity>, side: WaitingFor) -> Self {
        activity.pending.fetch_add(side as isize, Relaxed);
        Self { activity: activity.clone(), side }
    }
}

impl Drop for PendingGuard {
    fn drop(&mut self) {
        self.activity.pending.fetch_sub(self.side as isize, Relaxed);
        // When the server has done its part, the client gets a whole timeout for its own.
        self.activity.has_progressed.fetch_or(self.side == WaitingFor::Server, Relaxed);
    }
}
