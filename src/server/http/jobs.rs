//! Uploads and jobs.

use axum::Json;
use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, Version, header};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures::StreamExt;
use http_body::Body as _;
use serde::Serialize;
use utoipa::ToSchema;

use super::AppState;
use crate::jobs::{Job, JobRequest};
use crate::server::app::JobList;
use crate::server::problem::{ApiResult, Problem};

const MAX_REQUEST_BYTES: usize = 1 << 20;
/// How much of an upload is gathered for one write.
const WRITE_BYTES: usize = 256 << 10;

#[derive(Serialize, ToSchema)]
#[schema(as = Uploaded)]
struct UploadResponse {
    /// For a job's `inputs`.
    input: String,
}

/// Upload a file for a job
#[utoipa::path(put, path = "/v1/uploads/{filename}", responses(
    (status = 201, description = "It is kept for a while, and any number of jobs may read it", body = UploadResponse),
    (status = 409, description = "Another server runs this store's jobs"),
    (status = 413, description = "It is larger than --max-upload"),
    (status = 507, description = "The disk is full"),
))]
pub(super) async fn upload(
    app: AppState,
    Path(filename): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<impl IntoResponse> {
    // RFC 9110, 14.5: otherwise the rest of a resumed upload would pass for the whole file.
    if headers.contains_key(header::CONTENT_RANGE) {
        return Err(Problem::invalid("an upload cannot be resumed; send the whole file"));
    }
    let announced = body.size_hint().lower();
    let mut upload = app.with_jobs(move |jobs| jobs.begin_upload(&filename, announced)).await?;
    let mut pieces = body.into_data_stream();
    let mut ended = false;
    while !ended {
        let mut bytes = Vec::new();
        while !ended && bytes.len() < WRITE_BYTES {
            let piece = pieces.next().await.transpose().map_err(broken_off)?;
            ended = piece.is_none();
            bytes.extend_from_slice(&piece.unwrap_or_default());
        }
        upload = app.with_jobs(move |_| upload.write(&bytes).map(|()| upload)).await?;
    }
    let input = app.with_jobs(move |_| Ok(upload.finish()?)).await?;
    Ok((StatusCode::CREATED, Json(UploadResponse { input })))
}

/// Queue a ranking
#[utoipa::path(post, path = "/v1/jobs", request_body = JobRequest,
    params(("Idempotency-Key" = Option<String>, Header, nullable = false,
        description = "A request with a known key gives the job that it gave before")),
    responses(
        (status = 202, description = "It is on disk, and will run", body = Job,
            headers(("Location" = String, description = "The job's address"))),
        (status = 409, description = "The name is taken, or the key came with another request"),
        (status = 413, description = "The request is larger than 1 MiB"),
        (status = 429, description = "The queue is full",
            headers(("Retry-After" = u32, description = "In seconds"))),
    ),
)]
pub(super) async fn submit_job(
    app: AppState,
    version: Version,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<impl IntoResponse> {
    let mut pieces = body.into_data_stream();
    let mut json = Vec::new();
    while let Some(piece) = pieces.next().await {
        json.extend_from_slice(&piece.map_err(broken_off)?);
        if json.len() > MAX_REQUEST_BYTES {
            let detail = "a job is at most 1 MiB of JSON; name a folder or a glob for many files";
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
        }
    }
    // Some editors start a file with a byte order mark.
    let json = serde_json::from_slice(json.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&json))
        .map_err(|error| Problem::invalid(format!("the job is not JSON: {error}")))?;
    let request = JobRequest::from_json(json)?;
    let key = headers.get("idempotency-key").map(|key| key.as_bytes().to_vec()).unwrap_or_default();
    let job = app.with_jobs(move |jobs| jobs.submit(request, &key)).await?;
    // A relative address holds under any path at which a proxy offers the server. A client that
    // comes directly gets the whole path, which it may put after the server's address as it is.
    let start = if is_proxied(version, &headers) { "" } else { "/v1/" };
    Ok((StatusCode::ACCEPTED, [(header::LOCATION, format!("{start}jobs/{}", job.id))], Json(job)))
}

/// Whether a request shows that it has come through a proxy. nginx adds no header by default, but
/// then speaks HTTP/1.0.
fn is_proxied(version: Version, headers: &HeaderMap) -> bool {
    let is_of_proxy = |name: &str| {
        name.starts_with("x-forwarded-") || matches!(name, "forwarded" | "via" | "x-real-ip")
    };
    version == Version::HTTP_10 || headers.keys().any(|name| is_of_proxy(name.as_str()))
}

/// List the jobs
#[utoipa::path(get, path = "/v1/jobs", responses(
    (status = 200, description = "Those that wait or run, and those that have ended lately", body = JobList),
))]
pub(super) async fn list_jobs(app: AppState) -> ApiResult<Json<JobList>> {
    app.job_list().await.map(Json)
}

/// Describe a job
#[utoipa::path(get, path = "/v1/jobs/{id}", responses(
    (status = 200, description = "The job as it is now", body = Job),
))]
pub(super) async fn get_job(app: AppState, Path(id): Path<String>) -> ApiResult<Json<Job>> {
    app.with_jobs(move |jobs| jobs.get(&id)).await.map(Json)
}

/// Follow a job
#[utoipa::path(get, path = "/v1/jobs/{id}/events", responses(
    (status = 200,
        description = "Server-sent events whose data is the job: now, and at each change until it has ended"),
))]
pub(super) async fn watch_job(
    app: AppState,
    Path(id): Path<String>,
) -> ApiResult<impl IntoResponse> {
    let changes = app.watch_job(id).await?;
    let events = changes.map(|job| {
        Event::default().json_data(job.map_err(|problem| axum::Error::new(problem.detail))?)
    });
    // The header keeps nginx from holding events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

/// Cancel a job
#[utoipa::path(post, path = "/v1/jobs/{id}/cancel", responses(
    (status = 200, description = "The job. One that had ended stays as it was", body = Job),
))]
pub(super) async fn cancel_job(app: AppState, Path(id): Path<String>) -> ApiResult<Json<Job>> {
    app.with_jobs(move |jobs| jobs.cancel(&id)).await.map(Json)
}

fn broken_off(error: axum::Error) -> Problem {
    Problem::invalid(format!("the request broke off: {error}"))
}
