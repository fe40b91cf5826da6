//! Training on a data set, step by step, with the losses that the owner gets to see.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use zkdl_verifier::graph::{NodeId, Part, State};
use zkdl_verifier::model::Model;
use zkdl_verifier::program::layers::Parameter;
use zkdl_verifier::protocol::{DataShape, Initial, PublicTensor};
use zkdl_verifier::statement::setup::Setup;

use super::measure::Totals;
use super::progress::{Listener, Stage};
use crate::backend::{Backend, Integers, Tensors};
use crate::data::Features;
use crate::prover::release::Rounded;
use crate::prover::{Examples, Trainer};
use crate::{Dataset, Error, Result, Weights};

/// The values of a graph's states: the parameters, then the optimizer's.
pub(crate) type States = Vec<Arc<Integers>>;

/// [`States`], on a back end.
pub(crate) type Resident<B> = Vec<Arc<<B as Tensors>::Tensor>>;

/// Sees each value of each step. The first argument is the step.
pub(crate) type StepObserver<'a, T> = dyn FnMut(usize, NodeId, &mut Arc<T>) -> Result<()> + 'a;

impl Examples for Dataset {
    fn read(&self, part: Part, indices: &[usize]) -> Integers {
        fn rows<T: Copy + Into<i64>>(values: &[T], len: usize, indices: &[usize]) -> Integers {
            let mut rows = Vec::with_capacity(indices.len() * len);
            indices.iter().for_each(|index| {
                rows.extend(values[index * len..][..len].iter().map(|&value| value.into()))
            });
            Vec::<i64>::into(rows)
        }
        match (part, self.values()) {
            (Part::Targets, _) => rows(self.targets(), self.targets_per_example(), indices),
            (Part::Features, Features::Bytes(values)) => rows(values, self.features(), indices),
            (Part::Features, Features::Fixed(values) | Features::Tokens(values)) => {
                rows(values, self.features(), indices)
            }
        }
    }
}

pub(crate) fn shape_of(data: &Dataset) -> DataShape {
    DataShape {
        examples: data.examples(),
        features: data.features(),
        targets: data.targets_per_example(),
        bytes: matches!(data.values(), Features::Bytes(_)),
        tokens: data.has_tokens(),
    }
}

/// The states before the first step. `weights` is given exactly if some of the setup's are private.
pub(crate) fn initial_states(setup: &Setup, weights: Option<&Weights>) -> Result<States> {
    const PIECE: usize = 1 << 16;
    let graph = &setup.circuit.graph;
    let given =
        weights.map(|weights| quantize(&setup.model, weights)).transpose()?.unwrap_or_default();
    let state = |(index, state): (usize, &State)| {
        let len = graph.nodes[state.node].len();
        match &setup.circuit.initial[index] {
            Initial::Zero => Arc::new(vec![0i64; len].into()),
            Initial::Private => given[index].clone(),
            Initial::Public(PublicTensor { values, shift }) => {
                let pieces = (0..len.div_ceil(PIECE)).into_par_iter();
                let pieces = pieces
                    .flat_map_iter(|piece| values(piece * PIECE..len.min((piece + 1) * PIECE)));
                let values = Integers::from(pieces.collect::<Vec<i64>>());
                Arc::new(Integers::from_fn(len, values.width() + shift, |at| {
                    values.get(at) << shift
                }))
            }
        }
    };
    Ok(graph.states.iter().enumerate().map(state).collect())
}

fn quantize(model: &Model, weights: &Weights) -> Result<States> {
    let format = model.formats.weight;
    let tensor = |(values, parameter): (&[f64], &Parameter)| {
        let scale = 2f64.powi(format.fraction as i32);
        let fixed =
            Integers::from_fn(values.len(), 128, |index| (values[index] * scale).round() as i128);
        if fixed.width() > format.range.width {
            let name = &parameter.name;
            return Err(Error::Weights(format!(
                "initial tensor `{name}` has a value too large for the format; raise precision.weight_integer_bits"
            )));
        }
        Ok(Arc::new(Integers::from_fn(fixed.len(), fixed.width(), |index| fixed.get(index))))
    };
    weights
        .arrange(&model.names_and_shapes(), true)?
        .into_iter()
        .zip(&model.parameters)
        .map(tensor)
        .collect()
}

/// The parameters among the final `states`, rounded for release. Version 1 releases none.
pub(crate) fn round_for_release(setup: &Setup, states: &States) -> Result<Vec<Rounded>> {
    let Some(release) = &setup.circuit.release else { return Ok(Vec::new()) };
    let round = |(weights, parameter): (&Arc<Integers>, &Parameter)| {
        let rounded = Rounded::new(release, weights);
        if rounded.released.width() > release.field.width {
            return Err(Error::OutOfRange {
                step: setup.model.steps - 1,
                place: format!("rounding `{}` for release", parameter.name),
                fix: setup.model.formats.weight.range.fix.into(),
            });
        }
        Ok(rounded)
    };
    states.iter().zip(&setup.model.parameters).map(round).collect()
}

/// The tensors of the model that a run ends in, given its final `states`.
pub(crate) fn final_model(setup: &Setup, states: &States) -> Result<States> {
    Ok(match setup.circuit.release {
        Some(_) => round_for_release(setup, states)?.into_iter().map(|it| it.released).collect(),
        None => states[..setup.model.parameters.len()].to_vec(),
    })
}

/// What some steps showed. It derives from the data, so it stays with the owner.
#[derive(Clone, Default)]
pub(crate) struct Log {
    /// The loss of each batch.
    pub losses: Vec<f64>,
    /// For each of the graph's watches, the steps in which it underflowed.
    pub underflows: Vec<usize>,
}

impl Log {
    pub fn append(&mut self, later: Self) {
        self.losses.extend(later.losses);
        self.underflows.resize(later.underflows.len(), 0);
        self.underflows.iter_mut().zip(later.underflows).for_each(|(total, count)| *total += count);
    }
}

pub(crate) struct Training<'a, B> {
    pub setup: &'a Setup,
    pub data: &'a Dataset,
    pub backend: &'a B,
    pub listener: Listener<'a>,
}

impl<'a, B: Backend> Training<'a, B> {
    /// A trainer that computes the nodes in `observed`, besides what training needs.
    pub fn trainer(&self, observed: &[NodeId]) -> Trainer<'a, B> {
        Trainer::new(
            &self.setup.circuit.graph,
            self.backend,
            &[observed, &[self.setup.output]].concat(),
        )
    }

    pub fn upload(&self, states: States) -> Result<Resident<B>> {
        states.into_iter().map(|state| self.backend.upload(state)).collect()
    }

    pub fn download(&self, states: &Resident<B>) -> Result<States> {
        states.iter().map(|state| self.backend.download(state)).collect()
    }

    /// Takes `states` through `steps`. After an error, there are none left.
    pub fn run(&self, steps: Range<usize>, states: &mut States) -> Result<Log> {
        let mut resident = self.upload(std::mem::take(states))?;
        let log =
            self.run_observed(self.trainer(&[]), steps, &mut resident, &mut |_, _, _| Ok(()))?;
        *states = self.download(&resident)?;
        Ok(log)
    }

    pub fn run_observed(
        &self,
        mut trainer: Trainer<'_, B>,
        steps: Range<usize>,
        states: &mut Resident<B>,
        observer: &mut StepObserver<'_, B::Tensor>,
    ) -> Result<Log> {
        let mut losses = Vec::new();
        for step in steps {
            losses.push(self.step(&mut trainer, step, states, observer)?);
            self.listener.tell(Stage::Training, step + 1, losses.last().copied())?;
        }
        Ok(Log { losses, underflows: trainer.underflows })
    }

    /// Takes `states` through one step, and returns the loss of its batch.
    pub fn step(
        &self,
        trainer: &mut Trainer<'_, B>,
        step: usize,
        states: &mut Resident<B>,
        observer: &mut StepObserver<'_, B::Tensor>,
    ) -> Result<f64> {
        let (setup, mut totals) = (self.setup, Totals::default());
        let batch = setup.batches(step..step + 1);
        trainer.step(step, states, self.data, &batch, &mut |node, value| {
            if node == setup.output {
                let outputs = self.backend.download(value)?;
                totals.add(&setup.model, &outputs, self.data, &batch);
            }
            observer(step, node, value)
        })?;
        Ok(totals.mean_loss())
    }
}
