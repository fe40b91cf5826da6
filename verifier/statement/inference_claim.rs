//! What a proof of evaluation or of prediction says.

use serde::Serialize;

use super::header::{Header, Subject};
use super::inference::{Answer, Inference, Question};
use super::overview::{LayerOverview, NumberFormat};
use super::score::Score;
use crate::program::evaluation::Measure;

/// What a proof says of a released model: that it has a score on some examples, or gives some outputs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct InferenceStatement {
    /// The version of the proof's format.
    pub version: u32,
    /// `evaluation` or `prediction`.
    pub kind: &'static str,
    /// Names the model, as [`Statement::model_digest`](super::claim::Statement::model_digest) does.
    pub model_digest: String,
    /// Names the commitment to the examples, likewise.
    pub dataset_digest: String,
    /// Whether the proof says that the examples are public. Whoever has them can then check that they are the ones.
    pub public_data: bool,
    /// The number of examples.
    pub examples: usize,
    /// The number of values in each.
    pub features: usize,
    /// Whether those are whole numbers with no fractional bits.
    pub tokens: bool,
    /// The number of targets that the model gives for each.
    pub targets: usize,
    /// How outputs are read: `class` for the first of the largest, `threshold` for above 0, or `squared_error`.
    pub measure: &'static str,
    /// The loss that the prover says the model was trained on. It decides how outputs become probabilities.
    pub loss: &'static str,
    /// The label that a score leaves out, if any.
    pub ignored_label: Option<i32>,
    /// For a classifier's score, the labels that it gets right.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub correct: Option<u64>,
    /// All those that were scored. With one target that is never ignored, they are the examples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub labels: Option<u64>,
    /// For a regression's score, to four significant digits. It is in the units that the model computes in,
    /// which are standardised if its targets were.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_squared_error: Option<f64>,
    /// Whether both digests bind one commitment to the names of columns and classes, and the scales.
    pub binds_names_and_scales: bool,
    /// The text of the model's `[model]` table.
    pub model: String,
    /// The shape of one example.
    pub input: Vec<usize>,
    /// The layers, in order. Their costs are 0.
    pub layers: Vec<LayerOverview>,
    /// The number of weights and biases.
    pub parameters: usize,
    /// The format of activations.
    pub activations: NumberFormat,
    /// The format of the weights.
    pub released_weights: NumberFormat,
    /// The examples in a step.
    pub batch_size: usize,
    /// The number of batches.
    pub steps: usize,
    /// The number of groups of those that are proved together.
    pub chunks: usize,
    /// The length of the proof file.
    pub proof_bytes: u64,
}

impl InferenceStatement {
    #[doc(hidden)]
    pub fn new(inference: &Inference, header: &Header) -> Self {
        let Question { function, objective, examples, disclosure } = &inference.question;
        let (count, mean) = match inference.answer {
            Answer::Score(Score::Count { correct, labels }) => (Some((correct, labels)), None),
            Answer::Score(Score::MeanSquaredError(mean)) => (None, Some(mean.to_f64())),
            Answer::Outputs(_) => (None, None),
        };
        let layers = LayerOverview::all(&function.layers, &function.network.layers);
        Self {
            version: inference.version as u32,
            kind: inference.kind().name(),
            model_digest: hex::encode(function.digest(&header.rows.fixed)),
            dataset_digest: hex::encode(header.data.digest()),
            public_data: disclosure.is_some(),
            examples: *examples,
            features: inference.circuit.data.features,
            tokens: inference.circuit.data.tokens,
            targets: objective.targets,
            measure: match Measure::of(objective) {
                Measure::Class => "class",
                Measure::Threshold => "threshold",
                Measure::SquaredError => "squared_error",
            },
            loss: objective.loss.name(),
            ignored_label: objective.ignored,
            correct: count.map(|(correct, _)| correct),
            labels: count.map(|(_, labels)| labels),
            mean_squared_error: mean,
            binds_names_and_scales: function.meaning.is_some(),
            model: function.text(),
            input: function.input.clone(),
            parameters: layers.iter().map(|layer| layer.parameters).sum(),
            layers,
            activations: function.activation.into(),
            released_weights: function.weight.into(),
            batch_size: function.batch_size,
            steps: inference.circuit.steps,
            chunks: inference.chunks(),
            proof_bytes: header.bytes.len() as u64 + inference.bytes_of_chunks(inference.chunks()),
        }
    }
}
