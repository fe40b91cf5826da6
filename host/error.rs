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

/// Why a proof or an opening was rejected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// The file is of another kind than the one named here.
    #[error("this is not a zkdl {0}")]
    Kind(&'static str),
    /// The file has a version that this build does not know.
    #[error("the file has format version {0}, which this zkdl cannot read; upgrade zkdl")]
    Version(u32),
    /// The file does not match its own checksum.
    #[error("the file is damaged; get a fresh copy")]
    Checksum,
    /// The statement is malformed, or over the limits.
    #[error("the statement is not valid: {0}")]
    Statement(String),
    /// The file is shorter or longer than its statement demands.
    #[error(
        "the file is not as long as its statement demands; it is cut short or has been altered"
    )]
    Length,
    /// A scalar is not below the field's prime.
    #[error("a scalar is not canonically encoded")]
    Scalar,
    /// A point is off the curve, outside the subgroup or not canonically encoded.
    #[error("a point is not a canonically encoded element of the group")]
    Point,
    /// The prover did not use the one-time pads that it committed to.
    #[error(
        "the hidden values do not match their commitment; the proof is false or has been altered"
    )]
    Pads,
    /// The hidden values do not satisfy the sumchecks: some relation of the training is false.
    #[error("the training does not satisfy the spec; the proof is false or has been altered")]
    Relations,
    /// The committed rows do not hold the values that the sumchecks used.
    #[error(
        "the commitments do not open to the proved values; the proof is false or has been altered"
    )]
    Opening,
    /// The proof is about another spec, data set or model than the one given.
    #[error("{0}")]
    Mismatch(String),
}

impl From<Rejection> for Error {
    fn from(reason: Rejection) -> Self {
        Self::Invalid { reason, chunk: None }
    }
}

impl Error {
    pub(crate) fn in_chunk(self, index: usize) -> Self {
        match self {
            Self::Invalid { reason, .. } => Self::Invalid { reason, chunk: Some(index) },
            other => other,
        }
    }

    /// For `map_err`: attaches `path` to an I/O error.
    pub(crate) fn io(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }
}
