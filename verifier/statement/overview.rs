//! A description of a run for people, from its spec alone.

use serde::Serialize;

use super::setup::Setup;
use crate::program::Format;
use crate::spec::Schedule;

/// What a spec comes to on a data set of some size.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Overview {
    /// The shape of one example.
    pub input: Vec<usize>,
    /// The layers, in order.
    pub layers: Vec<LayerOverview>,
    /// The number of weights and biases.
    pub parameters: usize,
    /// `mse` or `cross_entropy`.
    pub loss: &'static str,
    /// The learning rate of the first step.
    pub learning_rate: f64,
    /// How the learning rate changes, in words, if it does.
    pub schedule: Option<String>,
    /// SGD's momentum, or 0.
    pub momentum: f64,
    /// SGD's weight decay, or 0.
    pub weight_decay: f64,
    /// The examples in a step.
    pub batch_size: usize,
    /// The seed of the batch order and of seeded initial weights.
    pub seed: u64,
    /// Whether each epoch has its own order, rather than the file's.
    pub shuffle: bool,
    /// The number of weight updates.
    pub steps: usize,
    /// The steps that are proved together.
    pub steps_per_chunk: usize,
    /// The number of such chunks.
    pub chunks: usize,
    /// The format of activations.
    pub activations: NumberFormat,
    /// The format of gradients.
    pub gradients: NumberFormat,
    /// The format of weights.
    pub weights: NumberFormat,
    /// The format of the model that the run ends in, which its digest names.
    pub released_weights: NumberFormat,
    /// The length of the proof file.
    pub proof_bytes: u64,
    /// The part of that which comes before the first chunk.
    pub statement_bytes: u64,
    /// An estimate of the prover's peak memory, besides the data set. The crate `zkdl` fills it in.
    pub memory_bytes: u64,
}

/// One layer of an [`Overview`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LayerOverview {
    /// Its `type` in the spec.
    pub kind: &'static str,
    /// Its `name` in the spec, if it has one.
    pub name: Option<String>,
    /// Its other keys, such as `out = 128, bias = true`.
    pub settings: String,
    /// The shape of its output for one example.
    pub output: Vec<usize>,
    /// The number of its weights and biases.
    pub parameters: usize,
}

/// A signed fixed-point format.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct NumberFormat {
    /// All its bits, the sign included.
    pub bits: u32,
    /// The bits after the point.
    pub fraction: u32,
}

impl Overview {
    #[doc(hidden)]
    pub fn new(setup: &Setup, header_bytes: u64) -> Self {
        let (model, spec) = (&setup.model, &setup.model.spec);
        let format =
            |format: Format| NumberFormat { bits: format.range.width, fraction: format.fraction };
        let layers = spec.layers.iter().zip(&spec.names).zip(&model.layers);
        let layers = layers.map(|((layer, name), shapes)| LayerOverview {
            name: name.clone(),
            kind: layer.name(),
            settings: layer.settings().join(", "),
            output: shapes.output.clone(),
            parameters: shapes.parameter_count(),
        });
        let layers: Vec<_> = layers.collect();
        Self {
            input: spec.input.clone(),
            parameters: layers.iter().map(|layer| layer.parameters).sum(),
            layers,
            loss: spec.loss.name(),
            learning_rate: spec.learning_rate,
            schedule: match spec.schedule {
                Schedule::Constant => None,
                Schedule::Step { every, factor } => {
                    Some(format!("multiplied by {factor} every {every} steps"))
                }
                Schedule::Cosine => Some("annealed to 0 along a cosine".into()),
            },
            momentum: spec.momentum,
            weight_decay: spec.weight_decay,
            batch_size: spec.batch_size,
            seed: spec.seed,
            shuffle: spec.shuffle,
            steps: model.steps,
            steps_per_chunk: setup.steps_per_chunk,
            chunks: setup.chunks(),
            activations: format(model.formats.activation),
            gradients: format(model.formats.gradient),
            weights: format(model.formats.weight),
            released_weights: format(setup.model_format()),
            proof_bytes: header_bytes + setup.bytes_of_chunks(setup.chunks()),
            statement_bytes: header_bytes,
            memory_bytes: 0,
        }
    }
}
