//! Committing to a data set, and checking what its owner discloses.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use zkdl::{DatasetCommitment, InferenceProof, Proof};

use crate::data::Dataset;
use crate::{background, inputs};

/// Returns the digest.
#[pyfunction]
pub fn commit(
    data: &Dataset,
    out: PathBuf,
    format: Option<i64>,
    device: &str,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let format = format.map(inputs::format).transpose()?.unwrap_or_default();
    let (data, device) = (Arc::clone(&data.0), inputs::device(bar.py(), device)?);
    background::run(bar, threads, move |link| {
        let commitment = DatasetCommitment::create(&data, out, &device, format)?;
        commitment.warnings().iter().for_each(|warning| link.warn(warning));
        Ok(commitment.digest())
    })
}

#[derive(IntoPyObject)]
pub struct OpenedFields {
    digest: String,
    binds_names_and_scales: bool,
}

/// `kind` is that of the proof at `path`, or else `commitment`.
#[pyfunction]
pub fn open_dataset(
    path: PathBuf,
    kind: String,
    opening: PyBackedBytes,
    data: &Dataset,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<OpenedFields> {
    let data = Arc::clone(&data.0);
    background::run(bar, threads, move |_| {
        let (digest, binds_names_and_scales) = if kind == "commitment" {
            let commitment = DatasetCommitment::open(path)?;
            commitment.check_dataset(&opening, &data)?;
            (commitment.digest(), commitment.version() > 1)
        } else if kind == "evaluation" {
            let proof = InferenceProof::open(path)?;
            proof.check_dataset(&opening, &data)?;
            let claim = proof.claim();
            (claim.dataset_digest, claim.binds_names_and_scales)
        } else {
            let proof = Proof::open(path)?;
            proof.check_dataset(&opening, &data)?;
            let claim = proof.claim();
            (claim.dataset_digest, claim.binds_names_and_scales)
        };
        Ok(OpenedFields { digest, binds_names_and_scales })
    })
}

/// Returns the model's digest.
#[pyfunction]
pub fn open_model(
    path: PathBuf,
    opening: PyBackedBytes,
    model: &Bound<'_, PyAny>,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let weights = inputs::weights(model)?;
    background::run(bar, threads, move |_| {
        let proof = Proof::open(path)?;
        proof.check_model(&opening, &weights).and(Ok(proof.claim().model_digest))
    })
}
