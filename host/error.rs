//! The library's error type.

use std::path::{Path, PathBuf};

/// The result of any fallible function in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message names the cause and, where there is one, the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system reported.
        cause: std::io::Error,
    },
    /// The spec is malformed, or does not fit the data.
    #[error("{0}")]
    Spec(String),
    /// A data set is malformed or ambiguous.
    #[error("{0}")]
    Data(String),
    /// A weights file is malformed, or does not fit the model.
    #[error("{0}")]
    Weights(String),
    /// A back end is unavailable or has failed.
    #[error("{0}")]
    Device(String),
}

impl Error {
    /// For `map_err`: attaches `path` to an I/O error.
    pub(crate) fn io(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }
}
