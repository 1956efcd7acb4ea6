//! What an orchestrator and Prometheus ask.

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use super::AppState;
use crate::server::problem::{ApiResult, Problem};

/// Whether the server is alive
#[utoipa::path(get, path = "/healthz", security(()), responses(
    (status = 200, description = "It is", body = String),
    (status = 503, description = "It needs a restart"),
))]
pub(super) async fn healthz(app: AppState) -> ApiResult<&'static str> {
    app.jobs.check_alive().map(|()| "ok\n").map_err(|error| unavailable(error.to_string()))
}

/// Whether the server should get requests
#[utoipa::path(get, path = "/readyz", security(()), responses(
    (status = 200, description = "It should", body = String),
    (status = 503, description = "It is stopping, or cannot read its store or run its jobs"),
))]
pub(super) async fn readyz(app: AppState) -> ApiResult<&'static str> {
    let checked = app.readiness.check().await;
    if *app.stopping.borrow() {
        return Err(unavailable("the server is stopping"));
    }
    checked.map(|()| "ok\n").map_err(unavailable)
}

fn unavailable(detail: impl Into<String>) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
}

/// Counters for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "In Prometheus's text format", body = String)))]
pub(super) async fn metrics(app: AppState) -> impl IntoResponse {
    let jobs = app.job_list().await.map(|list| list.jobs).unwrap_or_default();
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], app.metrics.text(&jobs))
}
