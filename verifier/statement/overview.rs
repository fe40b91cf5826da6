//! A description of a run for people, from its spec alone.

use std::collections::BTreeSet;

use serde::Serialize;

use super::setup::Setup;
use crate::model::Model;
use crate::program::formats::Format;
use crate::program::layers::Layer;
use crate::program::network::LayerShapes;
use crate::program::optimizer::{Method, Optimizer, Settings};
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
    /// `mse`, `cross_entropy`, `nll` or `binary_cross_entropy`.
    pub loss: &'static str,
    /// `sgd`, `adam` or `adamw`.
    pub optimizer: &'static str,
    /// The learning rate, before any schedule. Groups of tensors may have their own.
    pub learning_rate: f64,
    /// How the learning rate changes, in words, if it does.
    pub schedule: Option<String>,
    /// SGD's momentum, or 0.
    pub momentum: f64,
    /// The weight decay, or 0.
    pub weight_decay: f64,
    /// Whatever else the spec asks of the optimizer, in words.
    pub other_settings: Vec<String>,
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
    /// The steps for which momentum and weight decay are exact, or 1. No chunk is longer.
    pub period: usize,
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
    /// An estimate of the prover's peak memory, besides the data set. The crate `zkdl` fills in
    /// this and all other costs.
    pub memory_bytes: u64,
    /// The bits that one step commits to on average, with each value in whole bytes.
    pub committed_bits: u64,
    /// The parts of a step, in order.
    pub purposes: [PurposeOverview; 4],
}

/// One part of a step, over all layers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PurposeOverview {
    /// `forward`, `loss`, `backward` or `optimizer`.
    pub purpose: &'static str,
    /// Its share of [`Overview::committed_bits`].
    pub committed_bits: u64,
    /// Its share of [`Overview::memory_bytes`]. Generators and scratch space belong to no part.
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
    /// The positions of the layers whose outputs or tensors it reads. `None` stands for the examples.
    pub inputs: Vec<Option<usize>>,
    /// Its other keys, such as `out = 128, bias = true`.
    pub settings: String,
    /// The shape of its output for one example.
    pub output: Vec<usize>,
    /// The number of its weights and biases.
    pub parameters: usize,
    /// Its share of [`Overview::committed_bits`], its backward pass and its update included.
    pub committed_bits: u64,
    /// Its share of [`Overview::memory_bytes`], likewise.
    pub memory_bytes: u64,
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

impl From<Format> for NumberFormat {
    fn from(format: Format) -> Self {
        Self { bits: format.range.width, fraction: format.fraction }
    }
}

impl LayerOverview {
    pub(super) fn all(layers: &[Layer], shapes: &[LayerShapes]) -> Vec<Self> {
        let overview = |(layer, shapes): (&Layer, &LayerShapes)| Self {
            name: layer.name.clone(),
            kind: layer.kind.name,
            inputs: shapes.inputs.clone(),
            settings: layer.keys().join(", "),
            output: shapes.output.clone(),
            parameters: shapes.parameters,
            committed_bits: 0,
            memory_bytes: 0,
        };
        layers.iter().zip(shapes).map(overview).collect()
    }
}

impl Overview {
    #[doc(hidden)]
    pub fn new(setup: &Setup, header_bytes: u64) -> Self {
        let (model, spec) = (&setup.model, &setup.model.spec);
        let layers = LayerOverview::all(&spec.layers, &model.layers);
        Self {
            input: spec.input.clone(),
            parameters: layers.iter().map(|layer| layer.parameters).sum(),
            layers,
            loss: spec.loss.name(),
            optimizer: spec.optimizer.method.name(),
            learning_rate: spec.optimizer.settings.learning_rate,
            schedule: schedule(&spec.optimizer),
            momentum: spec.optimizer.settings.momentum,
            weight_decay: spec.optimizer.settings.weight_decay,
            other_settings: other_settings(model),
            batch_size: spec.batch_size,
            seed: spec.seed,
            shuffle: spec.shuffle,
            steps: model.steps,
            steps_per_chunk: setup.steps_per_chunk,
            chunks: setup.chunks(),
            period: setup.circuit.graph.period.unwrap_or(1),
            activations: model.formats.activation.into(),
            gradients: model.formats.gradient.into(),
            weights: model.formats.weight.into(),
            released_weights: model.final_format().into(),
            proof_bytes: header_bytes + setup.bytes_of_chunks(setup.chunks()),
            statement_bytes: header_bytes,
            memory_bytes: 0,
            committed_bits: 0,
            purposes: ["forward", "loss", "backward", "optimizer"].map(|purpose| PurposeOverview {
                purpose,
                committed_bits: 0,
                memory_bytes: 0,
            }),
        }
    }
}

fn schedule(optimizer: &Optimizer) -> Option<String> {
    let end = |floor: f64| if floor == 0.0 { "0".into() } else { format!("{floor} of that") };
    let later = match optimizer.schedule {
        Schedule::Constant => None,
        Schedule::Step { every, factor } => {
            Some(format!("multiplied by {factor} every {every} steps"))
        }
        Schedule::Cosine { floor } => Some(format!("annealed to {} along a cosine", end(floor))),
        Schedule::Linear { floor } => Some(format!("lowered to {} along a line", end(floor))),
    };
    let warmup = (optimizer.warmup_steps > 0)
        .then(|| format!("reached in {} steps", optimizer.warmup_steps));
    warmup.into_iter().chain(later).reduce(|warmup, later| format!("{warmup}, then {later}"))
}

fn other_settings(model: &Model) -> Vec<String> {
    let Optimizer { method, settings, groups, frozen, clip_norm, .. } = &model.spec.optimizer;
    let Settings { nesterov, betas: [first, second], epsilon, .. } = *settings;
    let frozen: BTreeSet<&String> = frozen.iter().collect();
    let frozen = model.parameters.iter().filter(|it| !it.is_statistic && frozen.contains(&it.name));
    let frozen: usize = frozen.map(|parameter| parameter.len()).sum();
    let grouped = groups.iter().filter(|group| group.settings != *settings);
    let grouped: usize = grouped.map(|group| group.tensors.len()).sum();
    // They could hold a finished model, even in a run from the seed.
    let constants: usize = model.spec.layers.iter().map(|layer| layer.reals("values").len()).sum();
    let all = [
        nesterov.then(|| "in Nesterov's form".into()),
        (*method != Method::Sgd)
            .then(|| format!("betas {first} and {second}, epsilon {epsilon:e}")),
        clip_norm.map(|norm| format!("gradients clipped to a norm of {norm}")),
        model.objective.ignored.map(|label| format!("labels of {label} ignored")),
        (grouped > 0).then(|| format!("other settings for {grouped} of its tensors")),
        (frozen > 0).then(|| format!("{frozen} of its parameters frozen")),
        (constants > 0).then(|| format!("and public constants in its layers ({constants})")),
    ];
    all.into_iter().flatten().collect()
}
