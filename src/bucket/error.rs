//! Why a request has failed, in a line that a user can act on.

use std::error::Error as StdError;

use hyper::http::response::Parts;

use super::url::S3Url;
use super::xml::first_text;
use crate::model::Error;

/// A failed request. The transport makes this error, `object_store` wraps it in errors of its own,
/// and [`Self::from_library`] finds it again.
#[derive(Clone, Debug, Default, thiserror::Error)]
#[error("{cause}")]
pub(super) struct S3Error {
    pub cause: String,
    /// The HTTP status of the response that reported the error, or 0 without such a response.
    pub status: u16,
    /// S3's error code, such as `NoSuchBucket`.
    pub code: String,
    /// Where the store says that the bucket is.
    pub region: Option<String>,
    /// Whether another attempt may work.
    pub is_transient: bool,
}

impl S3Error {
    pub fn permanent(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), ..Self::default() }
    }

    pub fn transient(cause: String) -> Self {
        Self { cause, is_transient: true, ..Self::default() }
    }

    pub fn is_missing_key(&self) -> bool {
        self.status == 404 && self.code != "NoSuchBucket"
    }

    /// Whether this answer to a conditional write says that the store has no such writes.
    pub fn refuses_condition(&self) -> bool {
        let is_unsupported =
            matches!(self.code.as_str(), "NotImplemented" | "InvalidRequest" | "InvalidArgument");
        self.status == 501 || (self.status == 400 && is_unsupported)
    }

    /// The crate's error for a failed `action`, which is a verb.
    pub fn into_error(self, action: &'static str, url: &S3Url) -> Error {
        if self.is_transient {
            return Error::unavailable(action, &url.to_path(), self);
        }
        Error::Failed(format!("cannot {action} {url}: {self}"))
    }

    /// The cause of an error of `object_store`.
    pub fn from_library(error: &(dyn StdError + 'static)) -> Self {
        if let Some(found) = sources(error).find_map(|source| source.downcast_ref::<Self>()) {
            return found.clone();
        }
        if sources(error).any(|source| source.is::<reqwest::Error>()) {
            return Self::transient(format!("the connection broke off ({})", root_cause(error)));
        }
        Self::permanent(root_cause(error))
    }

    /// The error that a response reports. `body` is the response's XML.
    pub fn from_response(head: &Parts, body: &str) -> Self {
        let status = head.status.as_u16();
        let code = first_text(body, &["Code"]);
        let cause = format!("the store answers {status} {code} {}", first_text(body, &["Message"]));
        let region = head.headers.get("x-amz-bucket-region").and_then(|name| name.to_str().ok());
        Self {
            cause: cause.trim_end_matches([' ', '.']).into(),
            region: region.map(Into::into),
            // An upload in parts that fails at its end has the status 200, and may be repeated.
            is_transient: matches!(status, 200 | 408 | 429 | 500 | 502..=504)
                || matches!(code.as_str(), "RequestTimeout" | "SlowDown" | "OperationAborted"),
            status,
            code,
        }
    }
}

/// An error, its source, the source of that, and so on.
fn sources<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The message of an error's innermost source.
pub(super) fn root_cause(error: &(dyn StdError + 'static)) -> String {
    sources(error).last().unwrap_or(error).to_string()
}
