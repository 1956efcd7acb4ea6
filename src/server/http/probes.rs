//! What an orchestrator and Prometheus ask.

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use super::AppState;
use crate::server::problem::{ApiResult, Problem};
use crate::store::Store;

/// Whether the server is alive
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, description = "It is", body = String)))]
pub(super) async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether the server should get requests
#[utoipa::path(get, path = "/readyz", security(()), responses(
    (status = 200, description = "It should", body = String),
    (status = 503, description = "It is stopping, or cannot read its store"),
))]
pub(super) async fn readyz(app: AppState) -> ApiResult<&'static str> {
    let detail = match app.read(Store::check_readable).await {
        _ if *app.stopping.borrow() => "the server is stopping",
        Err(_) => "the store cannot be read",
        Ok(()) => return Ok("ok\n"),
    };
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}

/// Counters for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "In Prometheus's text format", body = String)))]
pub(super) async fn metrics(app: AppState) -> impl IntoResponse {
    let jobs = app.job_list().await.map(|list| list.jobs).unwrap_or_default();
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], app.metrics.text(&jobs))
}
