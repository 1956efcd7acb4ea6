//! Work that waits for a disk or takes time, kept off the threads that serve sockets.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};

use tokio::sync::oneshot;

use super::problem::{ApiResult, Problem};
use crate::model::Error;

type BlockingCall = Box<dyn FnOnce() + Send>;

/// Runs blocking work in the order of arrival. Unlike tokio's blocking pool, it has few threads and
/// keeps them, which bounds both the work under way and the memory that the allocator holds for
/// each thread.
#[derive(Clone)]
pub(super) struct ThreadPool(mpsc::Sender<BlockingCall>);

impl ThreadPool {
    pub fn new(threads: usize) -> Self {
        let (sender, receiver) = mpsc::channel::<BlockingCall>();
        let receiver = Arc::new(Mutex::new(receiver));
        for receiver in std::iter::repeat_n(receiver, threads) {
            std::thread::spawn(move || {
                for work in std::iter::from_fn(|| receiver.lock().ok()?.recv().ok()) {
                    // The caller learns of a panic when its channel closes without a result.
                    let _ = catch_unwind(AssertUnwindSafe(work));
                }
            });
        }
        Self(sender)
    }

    /// Runs `work` and waits for its result. The work is skipped if the caller has left before its
    /// turn.
    pub async fn run<T: Send + 'static, E: Into<Problem> + Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> ApiResult<T> {
        let (done, outcome) = oneshot::channel();
        let _ = self.0.send(Box::new(move || {
            if !done.is_closed() {
                let _ = done.send(work());
            }
        }));
        let broken = |_| Error::Failed("the server has a fault; its log tells more".into());
        outcome.await.map_err(broken)?.map_err(Into::into)
    }
}
