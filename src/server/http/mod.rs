//! The HTTP routes. `docs/reference/api.md` describes them, and `policy` says who may use them.

mod cache;
mod datasets;
mod files;
mod headers;
mod jobs;
mod openapi;
mod points;
mod probes;
mod viewer;

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tower::ServiceExt;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::cache::ResponseCache;
use super::app::App;
use super::problem::{self, Problem};

/// The argument by which a handler gets the server's state.
type AppState = axum::extract::State<Arc<App>>;

/// The state of the router. Only the handlers of rows need more of it than `app`.
#[derive(Clone)]
struct RouterState {
    app: Arc<App>,
    cache: Arc<ResponseCache>,
}

impl axum::extract::FromRef<RouterState> for Arc<App> {
    fn from_ref(state: &RouterState) -> Self {
        state.app.clone()
    }
}

/// The HTTP routes, behind the cache of small responses.
pub(super) struct HttpApi {
    state: RouterState,
    router: Router,
}

impl HttpApi {
    pub fn new(app: &Arc<App>) -> Self {
        let state = RouterState { app: app.clone(), cache: Arc::default() };
        Self { router: router().with_state(state.clone()), state }
    }

    pub async fn respond(&self, request: Request) -> Response {
        if let Some(response) = self.state.cache.get(&self.state.app.store, &request) {
            return response;
        }
        let response = self.router.clone().oneshot(request).await.into_response();
        let mut response = with_problem_document(response);
        if response.status() == StatusCode::NOT_MODIFIED {
            // RFC 9110, 8.6: the router sets a length of 0, which is not that of the client's copy.
            response.headers_mut().remove(header::CONTENT_LENGTH);
        }
        // RFC 9111, 4.2.2: without this header, a cache may guess for how long a job's state holds.
        let control = response.headers_mut().entry(header::CACHE_CONTROL);
        control.or_insert(HeaderValue::from_static("no-store"));
        response
    }
}

fn router() -> Router<RouterState> {
    let (router, paths) = OpenApiRouter::with_openapi(openapi::base())
        .routes(routes!(datasets::list_datasets))
        .routes(routes!(datasets::get_dataset, datasets::delete_dataset))
        .routes(routes!(datasets::get_step))
        .routes(routes!(points::stream_points))
        .routes(routes!(points::stream_trajectories))
        .routes(routes!(jobs::upload))
        .routes(routes!(jobs::submit_job, jobs::list_jobs))
        .routes(routes!(jobs::get_job))
        .routes(routes!(jobs::watch_job))
        .routes(routes!(jobs::cancel_job))
        .routes(routes!(probes::healthz))
        .routes(routes!(probes::readyz))
        .routes(routes!(probes::metrics))
        .split_for_parts();
    let description = bytes::Bytes::from(openapi::finish(&paths).to_string());
    let json = [(header::CONTENT_TYPE, "application/json")];
    router
        .route("/openapi.json", get(async move || (json, description)))
        .route("/", get(viewer::page))
}

/// Gives a problem document to the errors that the router makes itself.
fn with_problem_document(response: Response) -> Response {
    let status = response.status();
    let headers = response.headers();
    let has_document =
        headers.get(header::CONTENT_TYPE).is_some_and(|value| value == problem::MEDIA_TYPE);
    if status.as_u16() < 400 || has_document {
        return response;
    }
    let detail = match status {
        StatusCode::NOT_FOUND => "there is no such route; /openapi.json lists the routes",
        StatusCode::METHOD_NOT_ALLOWED => {
            "this route has no such method; `Allow` lists its methods"
        }
        _ => "the request cannot be read; its path must be UTF-8",
    };
    let mut problem = Problem::new(status, detail).into_response();
    if let Some(methods) = headers.get(header::ALLOW) {
        problem.headers_mut().insert(header::ALLOW, methods.clone());
    }
    problem
}
