//! The versions of the proof's format that can be written.

use zkdl_verifier::statement::setup::Version;

/// A version of the format of proofs and commitments. All of them are always read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For an auditor with zkdl's first release. Proofs are far longer, and bind no names or scales.
    /// The model's opening holds the exact weights, which can give away training examples.
    V1,
    /// Short proofs, of a model that is rounded for release.
    #[default]
    V2,
}

impl Format {
    pub(crate) fn version(self) -> Version {
        match self {
            Self::V1 => Version::One,
            Self::V2 => Version::Two,
        }
    }
}
