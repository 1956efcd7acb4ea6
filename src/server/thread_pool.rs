//! Work that waits for a disk or takes time, kept off the threads that serve sockets.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use super::problem::{ApiResult, Problem};
use crate::blocking::{WaitObserver, observe_waits};
use crate::model::Error;

/// How many of a pool's calls can wait for the network without holding up the others.
const MAX_WAITING_CALLS: usize = 512;

type BlockingCall = Box<dyn FnOnce() + Send>;

/// Runs blocking work in the order of arrival. Unlike tokio's blocking pool, it runs few calls at
/// once and keeps their threads, which bounds both the work under way and the memory that the
/// allocator holds for each thread.
///
/// A call that waits for a bucket does not count meanwhile: another thread takes its place.
#[derive(Clone)]
pub(super) struct ThreadPool(Arc<SharedPool>);

struct SharedPool {
    max_running: usize,
    state: Mutex<PoolState>,
    has_work: Condvar,
}

#[derive(Default)]
struct PoolState {
    queue: VecDeque<BlockingCall>,
    /// The numbers of threads: without a call, at work, and waiting for the network.
    idle: usize,
    running: usize,
    waiting: usize,
}

impl ThreadPool {
    pub fn new(max_running: usize) -> Self {
        Self(Arc::new(SharedPool {
            max_running,
            state: Mutex::default(),
            has_work: Condvar::new(),
        }))
    }

    /// Runs `work` and waits for its result. The work is skipped if the caller has left before its
    /// turn.
    pub async fn run<T: Send + 'static, E: Into<Problem> + Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> ApiResult<T> {
        let (done, outcome) = oneshot::channel();
        self.submit(Box::new(move || {
            if !done.is_closed() {
                let _ = done.send(work());
            }
        }));
        let broken = |_| Error::Failed("the server has a fault; its log tells more".into());
        outcome.await.map_err(broken)?.map_err(Into::into)
    }

    fn submit(&self, call: BlockingCall) {
        let mut state = self.state();
        state.queue.push_back(call);
        self.wake_a_thread(state);
    }

    /// Finds a thread for a queued call, if one more call may run.
    fn wake_a_thread(&self, mut state: MutexGuard<PoolState>) {
        let startable = state.queue.len().min(self.0.max_running.saturating_sub(state.running));
        let threads = state.idle + state.running + state.waiting;
        if state.idle < startable && threads < self.0.max_running + MAX_WAITING_CALLS {
            let pool = self.clone();
            match std::thread::Builder::new().spawn(move || pool.work()) {
                Ok(_) => state.idle += 1,
                Err(error) => {
                    tracing::error!("cannot start a thread: {error}");
                    if threads == 0 {
                        // No thread would ever take the calls, so their callers get an error.
                        state.queue.clear();
                    }
                }
            }
        }
        drop(state);
        if startable > 0 {
            self.0.has_work.notify_one();
        }
    }

    /// Takes calls until the pool has more threads than it needs.
    fn work(&self) {
        observe_waits(self.clone());
        let mut state = self.state();
        loop {
            if state.running < self.0.max_running
                && let Some(call) = state.queue.pop_front()
            {
                state.idle -= 1;
                state.running += 1;
                drop(state);
                // The caller learns of a panic when its channel closes without a result.
                let _ = catch_unwind(AssertUnwindSafe(call));
                state = self.state();
                state.running -= 1;
                state.idle += 1;
            } else if state.idle > self.0.max_running {
                state.idle -= 1;
                return;
            } else {
                state = self.0.has_work.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, PoolState> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl WaitObserver for ThreadPool {
    fn begin_wait(&self) {
        let mut state = self.state();
        state.running -= 1;
        state.waiting += 1;
        self.wake_a_thread(state);
    }

    /// The call goes on at once, even if the pool then runs more calls than its limit for a moment.
    fn end_wait(&self) {
        let mut state = self.state();
        state.waiting -= 1;
        state.running += 1;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use futures::future::try_join_all;

    use super::*;
    use crate::blocking::while_waiting;

    #[tokio::test]
    async fn calls_that_wait_for_the_network_hold_up_no_other() {
        let pool = ThreadPool::new(2);
        let all_have_begun = Arc::new(Barrier::new(20));
        let calls = std::iter::repeat_n(all_have_begun, 20).map(|barrier| {
            pool.run(move || Ok::<_, Error>(while_waiting(|| barrier.wait().is_leader())))
        });
        assert_eq!(try_join_all(calls).await.unwrap().len(), 20);
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_call() {
        let pool = ThreadPool::new(1);
        let fail = || while_waiting(|| -> Result<(), Error> { panic!("a fault") });
        assert!(pool.run(fail).await.is_err());
        assert_eq!(pool.run(|| Ok::<_, Error>(7)).await.unwrap(), 7);
    }
}
