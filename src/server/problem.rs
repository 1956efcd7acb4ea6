//! A refusal or failure, as an RFC 9457 problem document or as a gRPC status.

use std::io::ErrorKind;
use std::path::PathBuf;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tonic::{Code, Status};
use utoipa::ToSchema;

use crate::jobs::JobRefusal;
use crate::model::Error;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";
/// When to try again after a 429, in seconds.
const RETRY_AFTER: HeaderValue = HeaderValue::from_static("5");
/// The same after a 503. The server looks at its store this often.
const RETRY_SOON: HeaderValue = HeaderValue::from_static("1");
/// RFC 6750, 3: the scheme needs a parameter.
const CHALLENGE: HeaderValue = HeaderValue::from_static("Bearer realm=\"bluerank\"");

pub(super) type ApiResult<T> = Result<T, Problem>;

/// A failed request: its HTTP status, the gRPC code that matches, and the message.
#[derive(Debug)]
pub(super) struct Problem {
    status: StatusCode,
    code: Code,
    pub detail: String,
}

/// What went wrong, as RFC 9457 describes it.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub(super) struct ProblemDocument {
    /// Always `about:blank`: the status tells the kind.
    r#type: &'static str,
    /// The name of the status.
    title: &'static str,
    status: u16,
    /// The cause, and the way out where there is one.
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let code = match status.as_u16() {
            400 => Code::InvalidArgument,
            401 => Code::Unauthenticated,
            403 => Code::PermissionDenied,
            404 => Code::NotFound,
            409 => Code::FailedPrecondition,
            413 | 429 | 507 => Code::ResourceExhausted,
            503 => Code::Unavailable,
            _ => Code::Internal,
        };
        Self { status, code, detail: detail.into() }
    }

    /// Whether the same request may work later.
    pub fn is_unavailable(&self) -> bool {
        self.status == StatusCode::SERVICE_UNAVAILABLE
    }

    pub fn invalid(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn forbidden(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Invalid(_) | Error::Input { .. } => StatusCode::BAD_REQUEST,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Io { source, .. }
                if matches!(source.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
            {
                StatusCode::INSUFFICIENT_STORAGE
            }
            _ if error.is_unavailable() => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        if status.is_server_error() {
            tracing::error!("{error}");
        }
        // A client must not learn where the store is, so it gets only a file's name. The log has
        // the whole path.
        let name = |path: PathBuf| path.file_name().unwrap_or_default().display().to_string();
        match error {
            Error::Damaged { path, cause } => {
                let detail = format!("the stored file {} is damaged: {cause}", name(path));
                Self { code: Code::DataLoss, ..Self::new(status, detail) }
            }
            Error::Io { action, path, source } => {
                Self::new(status, format!("cannot {action} {}: {source}", name(path)))
            }
            other => Self::new(status, other.to_string()),
        }
    }
}

impl From<JobRefusal> for Problem {
    fn from(refusal: JobRefusal) -> Self {
        match refusal {
            JobRefusal::Forbidden(detail) => Self::forbidden(detail),
            JobRefusal::TooLarge(detail) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, detail),
            JobRefusal::QueueFull(detail) => Self::new(StatusCode::TOO_MANY_REQUESTS, detail),
            JobRefusal::Other(error) => error.into(),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, detail, .. } = self;
        let title = status.canonical_reason().unwrap_or_default();
        let document =
            ProblemDocument { r#type: "about:blank", title, status: status.as_u16(), detail };
        let mut response = (status, axum::Json(document)).into_response();
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        match status {
            StatusCode::UNAUTHORIZED => headers.insert(header::WWW_AUTHENTICATE, CHALLENGE),
            StatusCode::TOO_MANY_REQUESTS => headers.insert(header::RETRY_AFTER, RETRY_AFTER),
            StatusCode::SERVICE_UNAVAILABLE => headers.insert(header::RETRY_AFTER, RETRY_SOON),
            _ => None,
        };
        response
    }
}

impl From<Problem> for Status {
    fn from(Problem { code, mut detail, .. }: Problem) -> Self {
        // The message travels in a header, where clients allow 8 KiB and a byte may take three.
        detail.truncate(detail.floor_char_boundary(2000));
        Self::new(code, detail)
    }
}
