//! Streams of rows.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, future, stream};

use super::cache::ResponseKey;
use super::headers::{
    ARROW_STREAM, accepts_zstd, cache_headers, conditional_response, response_with,
};
use super::{RouterState, files};
use crate::formats::write;
use crate::model::Result;
use crate::query::{
    ArrowStream, JsonStream, PacedIterator, Query, QuerySteps, Selection, parse_whole_number,
};
use crate::server::app::{App, summary_headers};
use crate::server::problem::{ApiResult, Problem};

/// A response within both of these limits is made in one go, and cached for the next client.
const MAX_CACHED_ROWS: u64 = 32 << 10;
const MAX_CACHED_BYTES: usize = 256 << 10;

/// The format of a response, from the parameter `format` and the header `Accept`.
#[derive(Clone, Copy, Debug)]
enum RowFormat {
    Arrow { zstd: bool },
    Json,
    File(write::OutputFormat),
}

/// Stream rows of a step, in rank order
#[utoipa::path(get, path = "/v1/datasets/{name}/steps/{index}/points")]
pub(super) async fn stream_points(
    State(state): State<RouterState>,
    Path((name, index)): Path<(String, String)>,
    request: Request,
) -> ApiResult<Response> {
    let steps = QuerySteps::One(parse_whole_number("the step", &index)? as usize);
    respond_with_rows(&state, Query::new(name.parse()?, steps), request).await
}

/// Stream the same ranks of consecutive steps, with `_step` and `_trajectory`
///
/// A pathline joins the rows of equal `_trajectory` in consecutive steps. The other parameters
/// apply to each step, and `version` is the dataset's.
#[utoipa::path(get, path = "/v1/datasets/{name}/trajectories")]
pub(super) async fn stream_trajectories(
    State(state): State<RouterState>,
    Path(name): Path<String>,
    request: Request,
) -> ApiResult<Response> {
    respond_with_rows(&state, Query::new(name.parse()?, QuerySteps::ALL), request).await
}

async fn respond_with_rows(
    state: &RouterState,
    mut query: Query,
    request: Request,
) -> ApiResult<Response> {
    let app = &state.app;
    let (request, _) = request.into_parts();
    let zstd = accepts_zstd(&request.headers);
    let row_format = parse_query_string(request.uri.query().unwrap_or_default(), zstd, &mut query)?;
    let selection = app.select(query).await?;
    let headers = response_headers(app, &selection, row_format);
    if let Some(response) = conditional_response(&request.headers, &headers) {
        return Ok(response);
    }
    let body = match row_format {
        RowFormat::Arrow { zstd } => {
            start_body(app, &selection, move |s| ArrowStream::new(s, zstd)).await?
        }
        RowFormat::Json => start_body(app, &selection, JsonStream::new).await?,
        RowFormat::File(format) => {
            RowsBody::Stream(abort_on_error(files::stream(app, selection.clone(), format).await?))
        }
    };
    Ok(match body {
        RowsBody::Stream(body) => response_with(headers, body),
        RowsBody::Whole(body) => {
            let key = ResponseKey::of(&request.uri, &request.headers);
            state.cache.insert(key, &selection, headers.clone(), body.clone());
            response_with(headers, body)
        }
    })
}

fn response_headers(app: &App, selection: &Selection, row_format: RowFormat) -> HeaderMap {
    // With a box, where the batches end depends on whether the step has its cells, so the ETag is
    // weak.
    let weak = if selection.query.bbox.is_some() { "W/" } else { "" };
    let etag = format!("{weak}\"{}\"", selection.fingerprint(&format!("{row_format:?}")));
    let mut headers = cache_headers(app, &etag, selection.query.version.is_some());
    headers.extend(summary_headers(selection));
    let media_type = match row_format {
        RowFormat::Arrow { .. } => ARROW_STREAM,
        RowFormat::Json => "application/json",
        RowFormat::File(format) => {
            headers.extend(files::content_disposition(&selection.query, format));
            format.media_type()
        }
    };
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
    headers
}

/// Sets the parameters of a URL in `query`, and returns the format that they ask for.
fn parse_query_string(parameters: &str, zstd: bool, query: &mut Query) -> ApiResult<RowFormat> {
    let mut row_format = RowFormat::Arrow { zstd };
    let mut seen = HashSet::new();
    for (key, text) in form_urlencoded::parse(parameters.as_bytes()) {
        match (&*key, &*text) {
            _ if !seen.insert(key.clone()) => {
                return Err(Problem::invalid(format!("the parameter {key:?} is given twice")));
            }
            ("format", "arrow") => {}
            ("format", "json") => row_format = RowFormat::Json,
            ("format", name) => {
                let format = write::OutputFormat::ALL.into_iter().find(|f| f.extension() == name);
                row_format = RowFormat::File(format.ok_or_else(|| {
                    let known =
                        write::OutputFormat::ALL.map(write::OutputFormat::extension).join(", ");
                    Problem::invalid(format!(
                        "there is no format {name:?}; the formats are: json, {known}"
                    ))
                })?);
            }
            (key, text) => query.set(key, text)?,
        }
    }
    if query.pack.is_some() && !matches!(row_format, RowFormat::Arrow { .. }) {
        return Err(Problem::invalid("pack is only for the format arrow"));
    }
    Ok(row_format)
}

enum RowsBody {
    /// Small enough to be cached.
    Whole(Bytes),
    Stream(Body),
}

/// Makes the first pieces on a pool, so that an early failure still gets a status.
async fn start_body<S: PacedIterator<Item = Result<Bytes>>>(
    app: &Arc<App>,
    selection: &Arc<Selection>,
    open: impl FnOnce(Arc<Selection>) -> Result<S> + Send + 'static,
) -> ApiResult<RowsBody> {
    let shared = app.clone();
    let selection = selection.clone();
    let begin = move || {
        shared.prepare(&selection)?;
        // The few rows of a series may lie in thousands of files, and are not cached.
        let is_one_step = matches!(selection.query.steps, QuerySteps::One(_));
        let is_short = is_one_step && selection.max_rows() <= MAX_CACHED_ROWS;
        let max_bytes = if is_short { MAX_CACHED_BYTES } else { 0 };
        take_first_pieces(open(selection)?, max_bytes)
    };
    Ok(match app.request_pool.run(begin).await? {
        (first, Some(rest)) => RowsBody::Stream(abort_on_error(
            stream::iter(first).map(Ok).chain(app.paced_stream(rest)),
        )),
        (pieces, None) => RowsBody::Whole(pieces.concat().into()),
    })
}

/// The first pieces, up to about `max_bytes`, and the source if it has more.
fn take_first_pieces<S: PacedIterator<Item = Result<Bytes>>>(
    mut source: S,
    max_bytes: usize,
) -> Result<(Vec<Bytes>, Option<S>)> {
    let mut pieces = Vec::new();
    let mut length = 0;
    while length <= max_bytes {
        let Some(piece) = source.next().transpose()? else { return Ok((pieces, None)) };
        length += piece.len().max(1);
        pieces.push(piece);
    }
    Ok((pieces, Some(source)))
}

/// A body that breaks the connection at an error, so that no client takes it for whole.
fn abort_on_error(pieces: impl Stream<Item = ApiResult<Bytes>> + Send + 'static) -> Body {
    let pieces = pieces.try_filter(|piece| future::ready(!piece.is_empty()));
    Body::from_stream(pieces.map_err(|problem| io::Error::other(problem.detail)))
}
