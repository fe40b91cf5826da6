//! The library's error type.

use std::path::{Path, PathBuf};

pub use zkdl_verifier::Rejection;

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
    /// A value left its number format during training. Nothing wraps or saturates.
    #[error("step {}, {place}: {fix}", step + 1)]
    #[non_exhaustive]
    OutOfRange {
        /// The step, counted from 0. The message counts from 1.
        step: usize,
        /// The layer and the pass.
        place: String,
        /// The setting to change.
        fix: String,
    },
    /// The output folder, or the machine, cannot take this run.
    #[error("{0}")]
    Run(String),
    /// The arguments of a function do not fit together.
    #[error("{0}")]
    Argument(String),
    /// The progress callback asked to stop.
    #[error("interrupted; a proof carries on from its last finished chunk when run again")]
    Interrupted,
    /// A proof or an opening is invalid or malformed.
    #[error("{}{reason}", chunk.map(|chunk| format!("chunk {}: ", chunk + 1)).unwrap_or_default())]
    #[non_exhaustive]
    Invalid {
        /// The check that failed.
        reason: Rejection,
        /// The chunk that failed it, counted from 0. The message counts from 1.
        chunk: Option<usize>,
    },
}

impl From<zkdl_verifier::Error> for Error {
    fn from(error: zkdl_verifier::Error) -> Self {
        match error {
            zkdl_verifier::Error::Spec(problem) => Self::Spec(problem),
            zkdl_verifier::Error::Read(cause) => Self::Io { path: "the proof".into(), cause },
            zkdl_verifier::Error::OverBudget(problem) => Self::Run(problem),
            zkdl_verifier::Error::NoBase(_) => Self::Argument(error.to_string()),
            zkdl_verifier::Error::Interrupted => Self::Interrupted,
            zkdl_verifier::Error::Invalid { reason, chunk } => Self::Invalid { reason, chunk },
        }
    }
}

impl From<Rejection> for Error {
    fn from(reason: Rejection) -> Self {
        Self::Invalid { reason, chunk: None }
    }
}

impl Error {
    /// For `map_err`: attaches `path` to an I/O error.
    pub(crate) fn io(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }
}
