//! A trained model, and the files that its owner gets.

use std::fmt;

use serde::Serialize;
use zkdl_verifier::model::{Model, Version};
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::Bytes;

use super::forward::Forward;
use super::{kept_model, loss_curve};
use crate::backend::Integers;
use crate::run::files::atomic::Staged;
use crate::run::files::folder::{self, Folder};
use crate::run::training::measure::Totals;
use crate::run::training::steps::{Log, States, final_model, shape_of};
use crate::{Dataset, Result, Weights};

/// A gradient that underflows in at least one step of this many gets a warning.
const UNDERFLOW_SHARE: usize = 10;

/// The result of training. All of it is private.
#[derive(Clone)]
#[non_exhaustive]
pub struct Trained {
    /// The released model, rounded to F32.
    pub weights: Weights,
    /// The loss of each step's batch, before that step's update.
    pub losses: Vec<f64>,
    /// Anything that the owner should know about the run, in words.
    pub warnings: Vec<String>,
    spec: Spec,
    examples: usize,
    /// The model's exact values, in its final format.
    pub(crate) parameters: States,
    version: Version,
}

/// How well a model does on a data set.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The spec's loss, averaged over the targets that it does not ignore.
    pub loss: f64,
    /// The share of those whose largest output is their class. A regression has none.
    pub accuracy: Option<f64>,
    /// The number of examples.
    pub examples: usize,
}

/// The `parameters` of `model`, of `fraction` fractional bits, rounded to the nearest F64 and then to the nearest F32.
pub(crate) fn export(
    model: &Model,
    fraction: u32,
    parameters: &[impl AsRef<Integers>],
) -> Result<Weights> {
    let unit = 0.5f64.powi(fraction as i32);
    let mut weights = Weights::new();
    for (parameter, exact) in model.parameters.iter().zip(parameters) {
        let values: Vec<f64> =
            exact.as_ref().iter().map(|value| f64::from((value as f64 * unit) as f32)).collect();
        weights.insert(&parameter.name, &parameter.shape, values)?;
    }
    Ok(weights)
}

/// The model of a run on `examples` examples, if it can take those of `data`.
fn model_for(version: Version, spec: &Spec, data: &Dataset, examples: usize) -> Result<Model> {
    data.check(spec)?;
    Ok(Model::new(version, spec, DataShape { examples, ..shape_of(data) })?)
}

impl crate::Spec {
    /// Checks that the examples of `data` fit the model's input, and their labels its outputs.
    ///
    /// A run checks its own data. This finds a problem with held-out data before the run, not after.
    pub fn check_data(&self, data: &Dataset) -> Result<()> {
        model_for(Version::Two, &self.0, data, self.0.batch_size).map(drop)
    }
}

impl Trained {
    pub(crate) fn new(setup: &Setup, states: States, log: Log) -> Result<Self> {
        let (model, graph) = (&setup.model, &setup.circuit.graph);
        let (parameters, fraction) =
            (final_model(setup, &states)?, setup.model.final_format().fraction);
        let frequent = graph
            .watches
            .iter()
            .zip(log.underflows)
            .filter(|&(_, count)| count * UNDERFLOW_SHARE >= model.steps);
        // A layer may round several gradients, and one warning for it will do.
        let mut frequent: Vec<_> = frequent.collect();
        frequent.dedup_by_key(|(watch, _)| graph.nodes[watch.rounded].place.layer);
        let warnings = frequent.into_iter().map(|(watch, count)| {
            let (place, steps) = (&graph.nodes[watch.rounded].place, model.steps);
            format!("the gradient from {place} underflowed in {count} of {steps} steps; raise precision.gradient_fraction")
        });
        Ok(Self {
            weights: export(model, fraction, &parameters)?,
            losses: log.losses,
            warnings: warnings.collect(),
            spec: model.spec.clone(),
            examples: model.data.examples,
            parameters,
            version: model.version,
        })
    }

    /// Puts `earlier` warnings before its own.
    pub(crate) fn after(mut self, earlier: Vec<String>) -> Self {
        self.warnings.splice(..0, earlier);
        self
    }

    /// Runs the model on held-out `data`, in the arithmetic of training.
    pub fn evaluate(&self, data: &Dataset) -> Result<Score> {
        // The formats follow from the length of the run, so from the size of the training set.
        let model = model_for(self.version, &self.spec, data, self.examples)?;
        let (forward, mut totals) =
            (Forward::new(model, self.parameters.clone())?, Totals::default());
        let all: Vec<_> = (0..data.examples()).collect();
        for (step, examples) in all.chunks(self.spec.batch_size).enumerate() {
            totals.add(&forward.model, &*forward.run(step, data, examples)?, data, examples);
        }
        Ok(Score {
            loss: totals.mean_loss(),
            accuracy: totals.accuracy(&forward.model),
            examples: data.examples(),
        })
    }

    /// Writes the loss curve, the model and any `preprocessing`, ready to be moved into place.
    pub(crate) fn stage(
        &self,
        model: &Model,
        preprocessing: &[u8],
        folder: &Folder,
    ) -> Result<Vec<Staged>> {
        let kept = kept_model::to_bytes(model, &self.parameters, preprocessing);
        let files: [(_, Bytes); 5] = [
            (folder::PREPROCESSING, preprocessing.to_vec().into()),
            (folder::LOSS_TABLE, loss_curve::csv(&self.losses).into_bytes().into()),
            (folder::LOSS_PLOT, loss_curve::svg(&self.losses).into_bytes().into()),
            (folder::PREDICTOR, kept),
            (folder::MODEL, self.weights.to_safetensors().into()),
        ];
        let files = files.into_iter().filter(|(_, bytes)| !bytes.is_empty());
        files.map(|(name, bytes)| folder.stage(name, &bytes)).collect()
    }
}

impl fmt::Debug for Trained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trained").field("steps", &self.losses.len()).finish_non_exhaustive()
    }
}
