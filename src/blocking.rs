//! Calls that block on the network: how to make many at once, and how a thread pool learns that
//! one of its threads is only waiting.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::model::Result;

/// How many requests one operation has under way to an object store.
pub(crate) const CONCURRENT_REQUESTS: usize = 32;

/// Is told when a thread begins to wait for the network, and when it goes on.
pub(crate) trait WaitObserver {
    fn begin_wait(&self);
    fn end_wait(&self);
}

thread_local! {
    static OBSERVER: Cell<Option<Box<dyn WaitObserver>>> = const { Cell::new(None) };
}

/// Sets the observer of the calling thread.
pub(crate) fn observe_waits(observer: impl WaitObserver + 'static) {
    OBSERVER.set(Some(Box::new(observer)));
}

/// Runs a call that spends its time waiting for the network. Nested calls count as one wait.
pub(crate) fn while_waiting<T>(call: impl FnOnce() -> T) -> T {
    struct Wait(Option<Box<dyn WaitObserver>>);

    impl Drop for Wait {
        fn drop(&mut self) {
            if let Some(observer) = self.0.take() {
                observer.end_wait();
                OBSERVER.set(Some(observer));
            }
        }
    }

    let _wait = Wait(OBSERVER.take().inspect(|observer| observer.begin_wait()));
    call()
}

/// The results of `call` for each index below `count`, in order, from up to `limit` calls at once.
/// No call starts after one has failed, and the error is that of the lowest index.
///
/// Unlike rayon's threads, these are not limited to the number of cores.
pub(crate) fn map_concurrently<T: Send>(
    limit: usize,
    count: usize,
    call: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if limit.min(count) <= 1 {
        return (0..count).map(call).collect();
    }
    let next_index = AtomicUsize::new(0);
    let work = || {
        let mut results = Vec::new();
        loop {
            let index = next_index.fetch_add(1, Ordering::Relaxed);
            if index >= count {
                return results;
            }
            let result = call(index).inspect_err(|_| next_index.store(count, Ordering::Relaxed));
            results.push((index, result));
        }
    };
    let mut results = while_waiting(|| {
        thread::scope(|scope| {
            // If the system refuses a thread, the others do its share.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
            let threads: Vec<_> = (1..limit.min(count)).map_while(spawn).collect();
            let mut results = work();
            for thread in threads {
                results.extend(thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            results
        })
    });
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::model::Error;

    #[test]
    fn calls_overlap_and_keep_their_order() {
        let all_four = Barrier::new(4);
        let results = map_concurrently(4, 20, |index| {
            all_four.wait();
            Ok(index)
        });
        assert_eq!(results.unwrap(), (0..20).collect::<Vec<_>>());
    }

    #[test]
    fn the_first_error_is_returned() {
        let fail_from_7 =
            |index: usize| if index < 7 { Ok(()) } else { Err(Error::Failed(index.to_string())) };
        assert_eq!(map_concurrently(4, 1000, fail_from_7).unwrap_err().to_string(), "7");
    }
}
