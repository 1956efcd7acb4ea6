//! Whether the server can do its work: what the probes of HTTP and gRPC report.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::thread_pool::ThreadPool;
use crate::jobs::JobQueue;
use crate::model::Error;
use crate::store::Store;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A disk that takes longer counts as gone.
const CHECK_TIME_LIMIT: Duration = Duration::from_secs(3);

pub(super) struct Readiness {
    store: Store,
    jobs: JobQueue,
    /// The checks have threads of their own, so that a busy server does not look broken.
    pool: ThreadPool,
    /// The result of the latest check.
    is_ready: watch::Sender<bool>,
}

impl Readiness {
    pub fn new(store: Store, jobs: JobQueue) -> Self {
        Self { store, jobs, pool: ThreadPool::new(2), is_ready: watch::Sender::new(true) }
    }

    pub fn subscribe(&self) -> watch::Receiver<bool> {
        self.is_ready.subscribe()
    }

    /// Looks at the local folders, and at how a bucket has answered lately. The error is for anyone
    /// to read, so only the log has the details.
    pub async fn check(&self) -> Result<(), &'static str> {
        let (store, jobs) = (self.store.clone(), self.jobs.clone());
        let check = move || {
            store.check_health().map_err(|error| ("the store cannot be read", error))?;
            jobs.check_health().map_err(|error| ("jobs cannot run", error))
        };
        let checked =
            timeout(CHECK_TIME_LIMIT, self.pool.run(move || Ok::<_, Error>(check()))).await;
        let result = checked.ok().and_then(Result::ok).unwrap_or_else(|| {
            let error = Error::Failed(format!("a check has not ended within {CHECK_TIME_LIMIT:?}"));
            Err(("the disk does not answer", error))
        });
        let has_changed =
            |is_ready: &mut bool| std::mem::replace(is_ready, result.is_ok()) != *is_ready;
        if self.is_ready.send_if_modified(has_changed) {
            match &result {
                Ok(()) => tracing::info!("the server is ready again"),
                Err((summary, error)) => tracing::error!("not ready, as {summary}: {error}"),
            }
        }
        result.map_err(|(summary, _)| summary)
    }

    /// Checks again and again, so that a fault and its end are noticed without any request.
    pub async fn monitor(&self) {
        loop {
            sleep(CHECK_INTERVAL).await;
            if self.store.is_remote() {
                let store = self.store.clone();
                let refresh = move || {
                    store.refresh_health();
                    Ok::<_, Error>(())
                };
                let _ = self.pool.run(refresh).await;
            }
            let _ = self.check().await;
        }
    }
}
