//! What an auditor is handed: a proof or a data set's commitment, as a file or in a run's folder.

use std::path::{Path, PathBuf};

use zkdl::audit::Kind;
use zkdl::{DatasetCommitment, Error, InferenceProof, Proof, Rejection, Result};

const PROOF: &str = "proof.zkdl";
const COMMITMENT: &str = "dataset.commitment";

pub enum Published {
    Proof(Box<Proof>),
    Inference(Box<InferenceProof>),
    Commitment(DatasetCommitment),
}

impl Published {
    /// A file is known by its contents. Of a folder that holds both, the proof counts.
    pub fn open(path: &Path) -> Result<Self> {
        if !path.join(PROOF).exists() && path.join(COMMITMENT).exists() {
            return DatasetCommitment::open(path).map(Self::Commitment);
        }
        if zkdl::proof_kind(path).is_ok_and(|kind| kind != Kind::Training.name()) {
            return InferenceProof::open(path).map(|proof| Self::Inference(Box::new(proof)));
        }
        match Proof::open(path) {
            Err(not_a_proof) if is_of_another_kind(&not_a_proof) && path.is_file() => {
                let commitment = DatasetCommitment::open(path).map(Self::Commitment);
                commitment
                    .map_err(|error| if is_of_another_kind(&error) { not_a_proof } else { error })
            }
            proof => proof.map(|proof| Self::Proof(Box::new(proof))),
        }
    }
}

fn is_of_another_kind(error: &Error) -> bool {
    matches!(error, Error::Invalid { reason: Rejection::Kind(_), .. })
}

/// The proof in a folder, if it holds one, and otherwise `path` itself.
pub fn proof_file(path: &Path) -> PathBuf {
    Some(path.join(PROOF)).filter(|inside| inside.exists()).unwrap_or_else(|| path.into())
}
