//! Descriptions of datasets and steps.

use axum::extract::Path;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use serde::Serialize;

use super::AppState;
use super::headers::{cache_headers, check_if_match, conditional_response, response_with};
use crate::model::{DatasetInfo, Error, StepInfo};
use crate::query::parse_whole_number;
use crate::server::app::{App, DatasetList};
use crate::server::problem::ApiResult;
use crate::store::Checksum;

/// List the datasets
#[utoipa::path(get, path = "/v1/datasets", responses(
    (status = 200, description = "A short entry for each", body = DatasetList),
))]
pub(super) async fn list_datasets(app: AppState, headers: HeaderMap) -> ApiResult<Response> {
    json_response(&app, &headers, &app.datasets().await?)
}

/// Describe a dataset
#[utoipa::path(get, path = "/v1/datasets/{name}", responses(
    (status = 200, description = "The description, its steps without their curves", body = DatasetInfo),
))]
pub(super) async fn get_dataset(
    app: AppState,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    json_response(&app, &headers, &app.dataset(name).await?)
}

/// Delete a dataset
#[utoipa::path(delete, path = "/v1/datasets/{name}", responses(
    (status = 204, description = "It is gone. Streams that are under way go on"),
))]
pub(super) async fn delete_dataset(
    app: AppState,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> ApiResult<StatusCode> {
    // A dataset that is too damaged to be described can still be deleted without a condition.
    if headers.contains_key(header::IF_MATCH) {
        let (_, etag) = json_with_etag(&app.dataset(name.clone()).await?)?;
        check_if_match(&headers, &etag)?;
    }
    app.delete(name).await.map(|()| StatusCode::NO_CONTENT)
}

/// Describe a step
#[utoipa::path(get, path = "/v1/datasets/{name}/steps/{index}", responses(
    (status = 200, description = "The description, with its curves", body = StepInfo),
))]
pub(super) async fn get_step(
    app: AppState,
    Path((name, index)): Path<(String, String)>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    json_response(&app, &headers, &app.step(name, parse_whole_number("the step", &index)?).await?)
}

/// A value's JSON, and its ETag.
fn json_with_etag(value: &impl Serialize) -> ApiResult<(Vec<u8>, String)> {
    let json = serde_json::to_vec(value).map_err(|error| Error::Failed(error.to_string()))?;
    let etag = format!("\"{}\"", Checksum::of(&json));
    Ok((json, etag))
}

fn json_response(app: &App, request: &HeaderMap, value: &impl Serialize) -> ApiResult<Response> {
    let (json, etag) = json_with_etag(value)?;
    let mut headers = cache_headers(app, &etag, false);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Ok(conditional_response(request, &headers).unwrap_or_else(|| response_with(headers, json)))
}
