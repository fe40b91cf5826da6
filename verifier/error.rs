//! Why a spec or a file is refused.

/// The result of most fallible functions in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message names the cause and, where there is one, the fix.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The spec is malformed, or does not fit the data.
    #[error("{0}")]
    Spec(String),
    /// The proof could not be read.
    #[error("{0}")]
    Read(#[from] std::io::Error),
    /// Verifying would take more time or memory than is allowed. The proof may be valid or not.
    #[error("{0}")]
    OverBudget(String),
    /// The proof starts from a public file that was not given. It may be valid or not.
    #[error(
        "this proof starts from a public base, the safetensors file with the SHA-256 {0}, and cannot be verified without it; pass --base FILE"
    )]
    NoBase(String),
    /// The progress callback asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The proof is invalid or malformed. Chunks count from 0, and from 1 in the message.
    #[error("{}{reason}", chunk.map(|chunk| format!("chunk {}: ", chunk + 1)).unwrap_or_default())]
    Invalid { reason: Rejection, chunk: Option<usize> },
}

impl From<Rejection> for Error {
    fn from(reason: Rejection) -> Self {
        Self::Invalid { reason, chunk: None }
    }
}

impl Error {
    pub fn in_chunk(self, index: usize) -> Self {
        match self {
            Self::Invalid { reason, .. } => Self::Invalid { reason, chunk: Some(index) },
            other => other,
        }
    }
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
    /// An element of the pairing's target group is outside that group or not canonically encoded.
    #[error("a pairing is not a canonically encoded element of its group")]
    Target,
    /// The rows that the prover combined are not those that it committed to.
    #[error("the rows do not match their commitment; the proof is false or has been altered")]
    Pairing,
    /// The prover's combination of the rows is not the one that was asked for.
    #[error("the rows do not add up to the stated point; the proof is false or has been altered")]
    RowSum,
    /// The rows were committed or opened under other keys than the public ones.
    #[error("the rows were opened under the wrong keys; the proof is false or has been altered")]
    FoldedKey,
    /// The proof is about another spec, data set or model than the one given.
    #[error("{0}")]
    Mismatch(String),
}

impl Rejection {
    /// For `map_err`: what is wrong with a statement that a file holds.
    pub(crate) fn of_statement(problem: impl ToString) -> Self {
        Self::Statement(problem.to_string())
    }
}
