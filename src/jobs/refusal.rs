//! The errors of the job queue that have an HTTP status of their own.

use crate::model::Error;

/// Why a job or an upload is not accepted.
#[derive(Debug)]
pub(crate) enum JobRefusal {
    /// An input lies outside `--sources`.
    Forbidden(String),
    /// An upload is larger than `--max-upload`.
    TooLarge(String),
    QueueFull(String),
    Other(Error),
}

impl From<Error> for JobRefusal {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}
