//! The one error type. Its variants are the cases that callers treat differently.

use std::io;
use std::path::{Path, PathBuf};

/// A result with bluerank's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message names the thing at fault, the cause and, where there is one, the
/// way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A wrong setting or parameter.
    #[error("{0}")]
    Invalid(String),

    /// A dataset or step that does not exist.
    #[error("{0}")]
    NotFound(String),

    /// A name that is taken, or a version other than the one asked for.
    #[error("{0}")]
    Conflict(String),

    /// An input file that cannot be read as points.
    #[error("{}: {cause}", path.display())]
    Input {
        /// The file.
        path: PathBuf,
        /// The place in the file, and what is wrong there.
        cause: String,
    },

    /// A file of the store that is not as it was written.
    #[error("{} is damaged: {cause}", path.display())]
    Damaged {
        /// The file.
        path: PathBuf,
        /// The part of the file, and what is wrong there.
        cause: String,
    },

    /// The operating system refused something.
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's answer.
        source: io::Error,
    },

    /// No GPU adapter, or one that failed.
    #[error("{0}")]
    Gpu(String),

    /// Any other failure, such as a server that cannot be reached.
    #[error("{0}")]
    Failed(String),

    /// The work was stopped on request.
    #[error("cancelled")]
    Cancelled,
}

impl Error {
    pub(crate) fn input(path: impl AsRef<Path>, cause: impl ToString) -> Self {
        Self::Input { path: path.as_ref().to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn damaged(path: impl AsRef<Path>, cause: impl ToString) -> Self {
        Self::Damaged { path: path.as_ref().to_owned(), cause: cause.to_string() }
    }

    /// A store that is busy or away. See [`Self::is_unavailable`].
    pub(crate) fn unavailable(action: &'static str, path: &Path, cause: impl ToString) -> Self {
        Self::io(action, path)(io::Error::new(io::ErrorKind::ResourceBusy, cause.to_string()))
    }

    /// Whether a store was busy or away, so that the same call may work later.
    pub(crate) fn is_unavailable(&self) -> bool {
        use io::ErrorKind::{NotConnected, ResourceBusy, StaleNetworkFileHandle, TimedOut};
        let Self::Io { source, .. } = self else { return false };
        matches!(source.kind(), ResourceBusy | NotConnected | StaleNetworkFileHandle | TimedOut)
    }

    /// For `map_err`: `File::open(path).map_err(Error::io("open", path))`.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { action, path: path.to_owned(), source }
    }
}

#[cfg(feature = "_arrow")]
impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Self::Failed(error.to_string())
    }
}
