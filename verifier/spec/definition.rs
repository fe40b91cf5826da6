//! What a spec says.

use std::collections::{BTreeMap, BTreeSet};

use super::limits;
use crate::program::formats::Precision;
use crate::program::layers::{Layer, Parameter};
use crate::program::losses::{Loss, Objective};
use crate::program::network::{Architecture, Network};
use crate::program::optimizer::Optimizer;
use crate::program::seeded::Rule;
use crate::{Error, Result};

/// A network and the way it is trained. It prints as TOML that parses back to an equal spec.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub input: Vec<usize>,
    pub layers: Vec<Layer>,
    pub loss: Loss,
    pub ignore_index: Option<i32>,
    pub optimizer: Optimizer,
    pub batch_size: usize,
    pub length: Length,
    pub seed: u64,
    pub shuffle: bool,
    pub initial: Vec<Initial>,
    /// Tensors, and their names in a public base. Without any, each is looked for under its own.
    pub base: Vec<(String, String)>,
    pub precision: Precision,
    pub steps_per_chunk: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Steps(usize),
    Epochs(usize),
}

/// Tensors that start by another rule than their layers' own.
#[derive(Clone, Debug, PartialEq)]
pub struct Initial {
    pub tensors: Vec<String>,
    pub rule: Rule,
}

impl Spec {
    /// The number of steps on a data set of `examples` examples.
    pub fn steps(&self, examples: usize) -> Result<usize> {
        let batch = self.batch_size;
        if batch > examples {
            return Err(Error::Spec(format!(
                "training.batch_size is {batch}, but the data set has only {examples} examples; lower it"
            )));
        }
        let steps = match self.length {
            Length::Steps(steps) => steps,
            Length::Epochs(epochs) => epochs.saturating_mul(examples / batch),
        };
        if steps > limits::STEPS {
            let limit = limits::STEPS;
            return Err(Error::Spec(format!(
                "the run has {steps} steps, over the limit of {limit}; lower training.epochs"
            )));
        }
        Ok(steps)
    }

    pub fn architecture(&self) -> Architecture<'_> {
        let (batch_size, activation) = (self.batch_size, self.precision.activation());
        Architecture { input: &self.input, layers: &self.layers, batch_size, activation }
    }

    /// Its shapes and tensors, or whatever does not fit together.
    pub fn network(&self) -> Result<Network> {
        let mut network = self.architecture().network()?;
        if self.loss.needs_classes() && network.output.last() == Some(&1) {
            return Err(Error::Spec(format!(
                "{} needs one output per class, but the model has one; give the last layer more, or use mse",
                self.loss.name()
            )));
        }
        let known: BTreeSet<&String> = network.parameters.iter().map(|it| &it.name).collect();
        let Optimizer { groups, frozen, .. } = &self.optimizer;
        let grouped = groups.iter().flat_map(|group| &group.tensors);
        check_names("training.frozen and training.groups", frozen.iter().chain(grouped), &known)?;
        check_names("training.initial", self.initial.iter().flat_map(|it| &it.tensors), &known)?;
        check_names("training.base", self.base.iter().map(|it| &it.0), &known)?;

        let rules =
            self.initial.iter().flat_map(|it| it.tensors.iter().map(|name| (name, it.rule)));
        let rules: BTreeMap<&String, Rule> = rules.collect();
        let limit =
            Rule::LIMIT.min((1u64 << (self.precision.weight_integer_bits - 1)) as f64 - 1.0);
        for parameter in &mut network.parameters {
            parameter.initial = rules.get(&parameter.name).map_or(parameter.initial, |&rule| rule);
            // The bounds against wrapping rest on initial weights in range, and nothing else checks these.
            if parameter.initial.largest() > limit {
                return Err(Error::Spec(format!(
                    "`{}` could start beyond ±{limit}; change its rule in training.initial, or raise precision.weight_integer_bits",
                    parameter.name
                )));
            }
        }
        Ok(network)
    }

    /// What a public base calls each of `parameters`, if that may come from one.
    pub fn names_in_base<'a>(&'a self, parameters: &'a [Parameter]) -> Vec<Option<&'a str>> {
        let listed: BTreeMap<_, _> = self.base.iter().map(|(own, name)| (own, &name[..])).collect();
        let name = |it: &'a Parameter| listed.get(&it.name).copied();
        parameters
            .iter()
            .map(|it| if listed.is_empty() { Some(&it.name[..]) } else { name(it) })
            .collect()
    }

    /// The loss on data with so many `targets` for each example. `network` must be its own.
    pub fn objective(&self, network: &Network, targets: usize) -> Result<Objective> {
        Objective::new(self.loss, self.ignore_index, &network.output, targets).map_err(Error::Spec)
    }
}

fn check_names<'a>(
    key: &str,
    names: impl Iterator<Item = &'a String>,
    known: &BTreeSet<&String>,
) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in names {
        if !known.contains(name) {
            let known: Vec<&str> = known.iter().map(|name| &name[..]).collect();
            let hint = super::table::nearest(name, &known).unwrap_or_default();
            return Err(Error::Spec(format!(
                "in {key}, `{name}` is no tensor of the model; {hint}correct or remove it"
            )));
        }
        if !seen.insert(name) {
            return Err(Error::Spec(format!("in {key}, `{name}` stands twice; keep one")));
        }
    }
    Ok(())
}
