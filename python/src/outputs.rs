//! Results as plain Python values, from which `zkdl._results` builds its classes.

use std::path::PathBuf;

use pyo3::prelude::*;
use zkdl::{Dataset, Proved, Statement, Trained};

use crate::wording::for_python;

#[derive(IntoPyObject)]
pub struct TrainedFields {
    /// Each tensor's name, shape, and values as the bytes of native F32s.
    weights: Vec<(String, Vec<usize>, Vec<u8>)>,
    losses: Vec<f64>,
    warnings: Vec<String>,
    test_loss: Option<f64>,
    test_accuracy: Option<f64>,
}

impl TrainedFields {
    pub fn new(trained: Trained, test_data: Option<&Dataset>) -> Self {
        let score = test_data.map(|data| trained.evaluate(data)).transpose();
        let Trained { weights, losses, mut warnings, .. } = trained;
        // Bad test data must not cost the caller a finished run.
        let score = score.unwrap_or_else(|error| {
            warnings.push(format!("test_data could not be scored: {error}"));
            None
        });
        let weights = weights.tensors().map(|(name, shape, values)| {
            let bytes = values.iter().flat_map(|&value| (value as f32).to_ne_bytes());
            (name.to_owned(), shape.to_vec(), bytes.collect())
        });
        Self {
            weights: weights.collect(),
            losses,
            warnings: warnings.iter().map(|warning| for_python(warning)).collect(),
            test_loss: score.map(|score| score.loss),
            test_accuracy: score.and_then(|score| score.accuracy),
        }
    }
}

#[derive(IntoPyObject)]
pub struct StatementFields {
    spec: String,
    examples: usize,
    features: usize,
    steps: usize,
    private_initial_weights: bool,
    dataset_digest: String,
    model_digest: String,
    version: u32,
    kind: &'static str,
    seeded_parameters: usize,
    private_parameters: usize,
    binds_names_and_scales: bool,
}

impl From<Statement> for StatementFields {
    fn from(statement: Statement) -> Self {
        Self {
            spec: statement.spec.to_string(),
            examples: statement.examples,
            features: statement.features,
            steps: statement.overview.steps,
            private_initial_weights: statement.private_initial_weights,
            dataset_digest: statement.dataset_digest,
            model_digest: statement.model_digest,
            version: statement.version,
            kind: statement.kind,
            seeded_parameters: statement.seeded_parameters,
            private_parameters: statement.private_parameters,
            binds_names_and_scales: statement.binds_names_and_scales,
        }
    }
}

#[derive(IntoPyObject)]
pub struct ProvedFields {
    proof: PathBuf,
    statement: StatementFields,
    trained: TrainedFields,
}

impl ProvedFields {
    pub fn new(proved: Proved, test_data: Option<&Dataset>) -> Self {
        Self {
            proof: proved.proof,
            statement: proved.statement.into(),
            trained: TrainedFields::new(proved.trained, test_data),
        }
    }
}
