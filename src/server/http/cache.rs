//! Keeps small responses of rows whole, since every viewer starts with the same few requests.

use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use axum::extract::Request;
use axum::http::{HeaderMap, Method, Uri};
use axum::response::Response;
use bytes::Bytes;

use super::headers::{accepts_zstd, conditional_response};
use crate::model::DatasetName;
use crate::query::{QuerySteps, Selection};
use crate::server::transport::SendfileBody;
use crate::store::{LruCache, MANIFEST_LEASE, StepFile, Store};

const CAPACITY_BYTES: usize = 64 << 20;

/// All of a request that its response depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct ResponseKey {
    path_and_query: Box<str>,
    accepts_zstd: bool,
}

impl ResponseKey {
    pub fn of(uri: &Uri, headers: &HeaderMap) -> Self {
        let path_and_query = uri.path_and_query().map_or("", |target| target.as_str()).into();
        Self { path_and_query, accepts_zstd: accepts_zstd(headers) }
    }
}

pub(super) struct ResponseCache(LruCache<ResponseKey, Arc<CachedResponse>>);

struct CachedResponse {
    dataset: DatasetName,
    step: usize,
    /// The file that the response was made from. A weak reference does not keep the file mapped.
    file: Weak<StepFile>,
    version: String,
    /// When the last check began that found the response current. A check holds for [`MANIFEST_LEASE`].
    checked_at: Mutex<Option<Instant>>,
    headers: HeaderMap,
    body: Arc<SendfileBody>,
}

impl Default for ResponseCache {
    fn default() -> Self {
        Self(LruCache::holding(CAPACITY_BYTES))
    }
}

impl ResponseCache {
    /// The response that was kept for this request, if it was made from the step as it is now.
    pub fn get(&self, store: &Store, request: &Request) -> Option<Response> {
        if request.method() != Method::GET {
            return None;
        }
        let cached = self.0.get(&ResponseKey::of(request.uri(), request.headers()))?;
        if !cached.is_current(store) {
            return None;
        }
        if let Some(response) = conditional_response(request.headers(), &cached.headers) {
            return Some(response);
        }
        let mut response = cached.body.to_response();
        *response.headers_mut() = cached.headers.clone();
        Some(response)
    }

    /// Keeps a response, unless it is for a series of steps.
    pub fn insert(&self, key: ResponseKey, selection: &Selection, headers: HeaderMap, body: Bytes) {
        let QuerySteps::One(index) = selection.query.steps else { return };
        let Some(step) = selection.open_steps().next() else { return };
        // The body counts twice, because `sendfile` needs a copy of it.
        let bytes = key.path_and_query.len() + 2 * body.len();
        let cached = CachedResponse {
            dataset: selection.query.dataset.clone(),
            step: index,
            file: Arc::downgrade(&step.file),
            version: step.info().version.clone(),
            checked_at: Mutex::default(),
            headers,
            body: SendfileBody::new(body),
        };
        self.0.insert_weighing(key, Arc::new(cached), bytes);
    }
}

impl CachedResponse {
    fn is_current(&self, store: &Store) -> bool {
        let now = Instant::now();
        if self
            .checked_at
            .lock()
            .is_ok_and(|time| time.is_some_and(|time| now - time < MANIFEST_LEASE))
        {
            return true;
        }
        let is_current = store.step_if_open(self.dataset.as_str(), self.step).is_some_and(|step| {
            self.file.as_ptr() == Arc::as_ptr(&step.file) && self.version == step.info().version
        });
        if is_current && let Ok(mut checked_at) = self.checked_at.lock() {
            *checked_at = Some(now);
        }
        is_current
    }
}
