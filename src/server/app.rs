//! The server's state, and the operations that all protocols share.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use futures::{Stream, stream};
use prometheus_client::metrics::counter::Counter;
use serde::Serialize;
use tokio::sync::watch;
use utoipa::ToSchema;

use super::metrics::{GaugeGuard, Metrics};
use super::policy::AccessPolicy;
use super::problem::{ApiResult, Problem};
use super::readiness::Readiness;
use super::thread_pool::ThreadPool;
use crate::jobs::{Job, JobQueue, JobRefusal};
use crate::model::{DatasetInfo, DatasetSummary, Error, Result, StepInfo};
use crate::query::{PacedIterator, Query, QuerySteps, Selection, SeriesSelector};
use crate::store::{Curves, Step, Store};

/// What the handlers of all protocols share.
pub(super) struct App {
    pub store: Store,
    pub jobs: JobQueue,
    pub access: AccessPolicy,
    pub metrics: Metrics,
    pub readiness: Readiness,

    /// Turns true when the server begins to stop.
    pub stopping: watch::Sender<bool>,
    /// For the work before a response's first byte. The three pools are apart, so that a new
    /// response waits neither for streams nor for a disk to sync.
    pub request_pool: ThreadPool,
    /// For the later pieces of streams.
    stream_pool: ThreadPool,
    /// For jobs, uploads and deleting.
    write_pool: ThreadPool,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DatasetList {
    pub datasets: Vec<DatasetSummary>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct JobList {
    /// Oldest first.
    pub jobs: Vec<Job>,
}

impl App {
    pub fn new(store: Store, jobs: JobQueue, access: AccessPolicy) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            readiness: Readiness::new(store.clone(), jobs.clone()),
            store,
            jobs,
            access,
            metrics: Metrics::new(),

            stopping: watch::Sender::new(false),
            request_pool: ThreadPool::new((2 * cores).clamp(4, 32)),
            stream_pool: ThreadPool::new(cores.clamp(3, 32)),
            write_pool: ThreadPool::new(8),
        }
    }

    /// Runs a blocking read of the store on a pool.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> ApiResult<T> {
        let store = self.store.clone();
        self.request_pool.run(move || read(&store)).await
    }

    pub async fn datasets(&self) -> ApiResult<DatasetList> {
        Ok(DatasetList { datasets: self.read(Store::summaries).await? })
    }

    pub async fn dataset(&self, name: String) -> ApiResult<DatasetInfo> {
        self.read(move |store| store.with(&name.parse()?, |d| d.describe(Curves::Without))).await
    }

    pub async fn step(&self, name: String, index: u64) -> ApiResult<StepInfo> {
        self.read(move |store| Ok(store.step(&name, index as usize)?.info().clone())).await
    }

    pub async fn delete(&self, name: String) -> ApiResult<()> {
        let store = self.store.clone();
        self.write_pool.run(move || store.remove(&name.parse()?)).await
    }

    /// Runs a blocking call to the job queue on a pool.
    pub async fn with_jobs<T: Send + 'static>(
        &self,
        work: impl FnOnce(&JobQueue) -> Result<T, JobRefusal> + Send + 'static,
    ) -> ApiResult<T> {
        let jobs = self.jobs.clone();
        self.write_pool.run(move || work(&jobs)).await
    }

    pub async fn job_list(&self) -> ApiResult<JobList> {
        Ok(JobList { jobs: self.with_jobs(JobQueue::list).await? })
    }

    /// A job as it is now and at each change, until it has ended. The stream fails if the server
    /// stops.
    pub async fn watch_job(
        &self,
        id: String,
    ) -> ApiResult<impl Stream<Item = ApiResult<Job>> + Send + use<>> {
        let mut changes = self.with_jobs(move |jobs| jobs.watch(&id)).await?;
        changes.mark_changed();
        Ok(stream::unfold(Some((changes, self.stopping.subscribe())), |state| async {
            let (mut changes, mut stopping) = state?;
            tokio::select! {
                biased;
                changed = changes.changed() => changed.ok()?,
                _ = stopping.wait_for(|stopping| *stopping) => {
                    let detail = "the server is stopping; the job goes on when it is back";
                    return Some((Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)), None));
                }
            }
            let job = changes.borrow_and_update().clone();
            let rest = (!job.state.has_ended()).then_some((changes, stopping));
            Some((Ok(job), rest))
        }))
    }

    /// Checks a query against the store. A step that is open already needs no pool.
    pub async fn select(&self, query: Query) -> ApiResult<Arc<Selection>> {
        let QuerySteps::One(index) = query.steps else {
            return self.select_series(query).await.map(Arc::new);
        };
        let open = self.store.step_if_open(query.dataset.as_str(), index);
        Ok(Arc::new(match open.filter(|step| Selection::needs_only(step, &query)) {
            Some(step) => Selection::of_step(&self.store, step, query)?,
            None => self.read(|store| select_from(store, query, Selection::new)).await?,
        }))
    }

    /// Takes turns with the streams, so it holds up no other request, and ends when the client leaves.
    async fn select_series(&self, query: Query) -> ApiResult<Selection> {
        let mut selector =
            self.read(|store| select_from(store, query, SeriesSelector::new)).await?;
        let mut is_done = false;
        while !is_done {
            let turn = move || Ok::<_, Error>((selector.advance()?, selector));
            (is_done, selector) = self.stream_pool.run(turn).await?;
        }
        self.stream_pool.run(|| selector.finish()).await
    }

    /// Does the blocking work before a stream's first byte: starts to build the cells that a box
    /// would use, and checks the first chunks for damage.
    pub fn prepare(&self, selection: &Selection) -> Result<()> {
        if selection.query.bbox.is_some() && !self.access.read_only {
            let lacking = selection.open_steps().filter(|step| step.claim_missing_cells());
            let lacking: Vec<_> = lacking.cloned().collect();
            if !lacking.is_empty() {
                self.store.build_cells(&selection.query.dataset, lacking.into_iter());
            }
        }
        selection.check_ahead()?;
        fetch_first_chunk(selection)
    }

    /// Turns a blocking iterator into a stream. Each item is made when the client is ready for it,
    /// and none after the client has left.
    pub fn paced_stream<T: Send + 'static, S: PacedIterator<Item = Result<T>>>(
        &self,
        source: S,
    ) -> impl Stream<Item = ApiResult<T>> + Send + use<T, S> {
        let state = StreamState {
            source,
            pool: self.stream_pool.clone(),
            failed_streams: self.metrics.failed_streams.clone(),
            counted: GaugeGuard::new(&self.metrics.streams),
        };
        stream::try_unfold(state, |state| async move {
            let StreamState { mut source, pool, failed_streams, counted } = state;
            let is_quick = source.is_quick();
            let next = move || Ok::<_, Error>((source.next().transpose()?, source));
            let made = if is_quick { next().map_err(Into::into) } else { pool.run(next).await };
            if made.is_err() {
                failed_streams.inc();
            }
            let (item, source) = made?;
            Ok(item.map(|item| (item, StreamState { source, pool, failed_streams, counted })))
        })
    }
}

/// The rows of a version never change, so a query that names one can do with a manifest that was
/// cached before the bucket went away. Only a current manifest can refuse it, though.
fn select_from<T>(
    store: &Store,
    query: Query,
    select: fn(&Store, Query) -> Result<T>,
) -> Result<T> {
    if query.version.is_some() && store.is_remote() {
        match select(&store.tolerating_outage(), query.clone()) {
            Err(Error::Conflict(_) | Error::NotFound(_)) => {}
            result => return result,
        }
    }
    select(store, query)
}

/// Makes a bucket that is away show in a response's status, and not as a stream that breaks off.
fn fetch_first_chunk(selection: &Selection) -> Result<()> {
    let has_rows = selection.max_rows() > 0;
    let first_step = selection.open_steps().next().filter(|step| has_rows && step.file.is_remote());
    let Some(Step { file, .. }) = first_step else { return Ok(()) };
    let rank = selection.query.from.unwrap_or(0);
    file.chunks_of(
        &file.surely_scanned(&(rank..rank.saturating_add(1)), selection.query.bbox.as_ref()),
    )
    .try_for_each(|chunk| file.message(chunk).map(drop))
}

/// What [`App::paced_stream`] carries from one item to the next.
struct StreamState<S> {
    source: S,
    pool: ThreadPool,
    failed_streams: Counter,
    counted: GaugeGuard,
}

/// What is known of a response before its rows, as HTTP headers or gRPC metadata.
pub(super) fn summary_headers(selection: &Selection) -> HeaderMap {
    let prefix = selection.prefix();
    let skipped_steps = Some(selection.skipped_steps).filter(|&steps| steps > 0);
    let values = [
        ("bluerank-rows", selection.known_rows().map(|rows| rows.to_string())),
        ("bluerank-skipped-steps", skipped_steps.map(|steps| steps.to_string())),
        ("bluerank-to", Some(prefix.count.to_string())),
        ("bluerank-error", prefix.error.map(|error| error.to_string())),
        ("bluerank-max-error-reached", prefix.reached.map(|reached| reached.to_string())),
    ];
    let header = |(name, text): (_, Option<String>)| {
        Some((HeaderName::from_static(name), HeaderValue::try_from(text?).ok()?))
    };
    values.into_iter().filter_map(header).collect()
}
