//! Results as plain Python values, from which `zkdl._results` builds its classes.

use std::path::PathBuf;

use pyo3::prelude::*;
use serde_json::json;
use zkdl::{Dataset, Proved, Trained};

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
pub struct ProvedFields {
    proof: PathBuf,
    /// As JSON.
    statement: String,
    trained: TrainedFields,
}

impl ProvedFields {
    pub fn new(proved: Proved, test_data: Option<&Dataset>) -> Self {
        Self {
            proof: proved.proof,
            statement: json!(proved.statement).to_string(),
            trained: TrainedFields::new(proved.trained, test_data),
        }
    }
}
