//! The errors of readers. They do not name the file: [`ReadError::in_file`] adds its path at the end.

use std::fmt::Display;
use std::path::Path;

use crate::model::Error;

pub(crate) type ReadResult<T> = Result<T, ReadError>;

/// Why a file was not read. The text of each variant is the cause, in words for the user.
#[derive(Debug)]
pub(crate) enum ReadError {
    /// The file cannot be read as points.
    BadFile(String),
    /// The file ends before its content does, as when its writer was stopped or is still at work.
    CutOff(String),
    /// The file does not tell which columns are the position.
    UnclearPosition(String),
    /// The file is valid, but a part of it is of a kind that is not read.
    Unsupported(String),
    /// A setting does not fit the file.
    BadSetting(String),
    /// An error that needs no file name, or has one already.
    PassThrough(Error),
}

impl ReadError {
    /// Puts a place in the file, such as a line or an array, before the cause of a bad file.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::BadFile(cause) => Self::BadFile(format!("{place}: {cause}")),
            Self::CutOff(cause) => Self::CutOff(format!("{place}: {cause}")),
            other => other,
        }
    }

    pub fn into_cause(self) -> String {
        match self {
            Self::BadFile(cause)
            | Self::CutOff(cause)
            | Self::UnclearPosition(cause)
            | Self::Unsupported(cause)
            | Self::BadSetting(cause) => cause,
            Self::PassThrough(error) => error.to_string(),
        }
    }

    /// The error for the user, with the file's path.
    pub fn in_file(self, path: &Path) -> Error {
        match self {
            Self::BadFile(cause)
            | Self::CutOff(cause)
            | Self::UnclearPosition(cause)
            | Self::Unsupported(cause) => Error::input(path, cause),
            Self::BadSetting(cause) => Error::Invalid(format!("{}: {cause}", path.display())),
            Self::PassThrough(error) => error,
        }
    }
}

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        match error {
            Error::Failed(cause) => Self::BadFile(cause),
            other => Self::PassThrough(other),
        }
    }
}

impl From<std::io::Error> for ReadError {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::UnexpectedEof => Self::CutOff(error.to_string()),
            _ => Self::BadFile(error.to_string()),
        }
    }
}

/// Lets `?` turn each of these errors into a [`ReadError::BadFile`].
macro_rules! bad_file_from {
    ($($error:ty),*) => {$(
        impl From<$error> for ReadError {
            fn from(error: $error) -> Self {
                Self::BadFile(error.to_string())
            }
        }
    )*};
}
bad_file_from!(
    &str,
    String,
    arrow_schema::ArrowError,
    hdf5_reader::error::Error,
    laz::LasZipError,
    parquet::errors::ParquetError,
    quick_xml::Error,
    serde_json::Error,
    zip::result::ZipError
);

/// Returns a [`ReadError::BadFile`], or the variant that is named first, with a formatted cause.
macro_rules! bail {
    ($variant:ident: $($cause:tt)*) => {
        return Err($crate::formats::io::error::ReadError::$variant(format!($($cause)*)))
    };
    ($($cause:tt)*) => {
        return Err($crate::formats::io::error::ReadError::BadFile(format!($($cause)*)))
    };
}
pub(crate) use bail;

/// Runs a library's decoder on this thread. Some decoders panic on damaged input; such a panic
/// becomes an error, and is not printed as a crash.
pub(crate) fn catch_decoder_panic<T>(decode: impl FnOnce() -> ReadResult<T>) -> ReadResult<T> {
    crate::panics::catch_quietly(decode).unwrap_or_else(|cause| {
        bail!("the data is damaged ({})", cause.lines().next().unwrap_or_default())
    })
}

/// A short, quoted piece of a file for a message.
pub(crate) fn excerpt(bytes: impl AsRef<[u8]>) -> String {
    const MAX_BYTES: usize = 60;
    let bytes = bytes.as_ref();
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_BYTES)]);
    format!("{text:?}{}", if bytes.len() > MAX_BYTES { "..." } else { "" })
}

/// Names for a message: the first few dozen, separated by commas.
pub(crate) fn comma_list<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    const MAX_NAMES: usize = 40;
    let mut names = names.into_iter();
    let shown: Vec<String> =
        names.by_ref().take(MAX_NAMES).map(|name| name.as_ref().into()).collect();
    match names.count() {
        _ if shown.is_empty() => "none".into(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
