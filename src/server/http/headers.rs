//! The headers that several routes share: caching, conditional requests, and `Accept`.

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::server::app::App;
use crate::server::problem::{ApiResult, Problem};

pub(super) const ARROW_STREAM: &str = "application/vnd.apache.arrow.stream";

/// What caches need to know of a response about datasets. A response is pinned if its request names
/// a version, so that it can never change.
pub(super) fn cache_headers(app: &App, etag: &str, is_pinned: bool) -> HeaderMap {
    let control = match (app.access.reading_needs_token(), is_pinned) {
        (true, true) => "private, max-age=31536000, immutable",
        (true, false) => "private, no-cache",
        (false, true) => "public, max-age=31536000, immutable",
        (false, false) => "no-cache",
    };
    let mut headers = HeaderMap::with_capacity(12);
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(control));
    headers.insert(header::VARY, HeaderValue::from_static("Accept"));
    headers.extend(HeaderValue::from_str(etag).map(|etag| (header::ETAG, etag)));
    headers
}

/// 412 or 304, if the request's conditions rule out a response with the headers `response`.
pub(super) fn conditional_response(request: &HeaderMap, response: &HeaderMap) -> Option<Response> {
    let etag = response.get(header::ETAG)?.to_str().ok()?;
    if let Err(problem) = check_if_match(request, etag) {
        return Some(problem.into_response());
    }
    if !matches_if_none_match(request, etag) {
        return None;
    }
    // RFC 9110, 15.4.5: a 304 has no header that describes the body.
    let mut headers = response.clone();
    headers.remove(header::CONTENT_TYPE);
    Some((StatusCode::NOT_MODIFIED, headers).into_response())
}

/// Fails if the request has an `If-Match` without `etag`. By RFC 9110, 13.1.1, a weak tag never
/// matches.
pub(super) fn check_if_match(request: &HeaderMap, etag: &str) -> ApiResult<()> {
    let matches = |tag: &str| tag == "*" || (tag == etag && !tag.starts_with("W/"));
    if !request.contains_key(header::IF_MATCH)
        || entity_tags(request, header::IF_MATCH).any(matches)
    {
        return Ok(());
    }
    let detail = format!("If-Match does not match the ETag, which is now {etag}");
    Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
}

/// Whether the client has the response with this ETag already.
pub(super) fn matches_if_none_match(request: &HeaderMap, etag: &str) -> bool {
    let matches = |tag: &str| tag.trim_start_matches("W/") == etag.trim_start_matches("W/");
    entity_tags(request, header::IF_NONE_MATCH).any(|tag| tag == "*" || matches(tag))
}

fn entity_tags(request: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lists = request.get_all(name).into_iter().flat_map(HeaderValue::to_str);
    lists.flat_map(|list| list.split(',')).map(str::trim)
}

/// Whether `Accept` has the Arrow stream with `zstd` among its `codecs`.
pub(super) fn accepts_zstd(headers: &HeaderMap) -> bool {
    let accept = headers.get_all(header::ACCEPT).iter().flat_map(HeaderValue::to_str);
    accept.map(str::to_ascii_lowercase).any(|accept| {
        // A comma separates media ranges, except within quotes.
        let mut is_quoted = false;
        let mut ranges = accept.split(|c| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        });
        ranges.any(is_arrow_with_zstd)
    })
}

fn is_arrow_with_zstd(media_range: &str) -> bool {
    let parts = || media_range.split(';').map(str::trim);
    let value = |key| parts().find_map(|part| part.strip_prefix(key));
    let codecs = value("codecs=").unwrap_or_default().trim_matches('"');
    parts().next() == Some(ARROW_STREAM)
        && codecs.split(',').any(|codec| codec.trim() == "zstd")
        && value("q=").is_none_or(|quality| quality.parse() != Ok(0.0))
}

pub(super) fn response_with(headers: HeaderMap, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    *response.headers_mut() = headers;
    response
}
