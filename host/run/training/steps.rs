//! Training on a data set, step by step, with the losses that the owner gets to see.

use std::ops::Range;
use std::sync::Arc;

use zkdl_verifier::graph::{NodeId, Part};
use zkdl_verifier::model::Model;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::statement::chain::Chain;
use zkdl_verifier::statement::setup::Setup;

use super::measure::Totals;
use super::progress::{Listener, Stage};
use crate::backend::{Backend, Integers, Tensors};
use crate::data::Features;
use crate::prover::release::Rounded;
use crate::prover::{Examples, Trainer};
use crate::{Dataset, Error, Result};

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

/// The parameters among the final `states` that can change, rounded for release. Version 1 releases none.
pub(crate) fn round_for_release(
    chain: &Chain,
    model: &Model,
    states: &States,
) -> Result<Vec<Rounded>> {
    let Some(release) = &chain.circuit.release else { return Ok(Vec::new()) };
    let round = |(index, _): (usize, _)| {
        let rounded = Rounded::new(release, &states[index]);
        if rounded.released.width() > release.field.width {
            return Err(Error::OutOfRange {
                step: model.steps - 1,
                place: format!("rounding `{}` for release", model.parameters[index].name),
                fix: model.formats.weight.range.fix.into(),
            });
        }
        Ok(rounded)
    };
    chain.circuit.rounded().map(round).collect()
}

/// The tensors of the model that a run ends in, given its final `states`.
pub(crate) fn final_model(setup: &Setup, states: &States) -> Result<States> {
    let mut model = states[..setup.model.parameters.len()].to_vec();
    for ((index, _), rounded) in
        setup.circuit.rounded().zip(round_for_release(setup, &setup.model, states)?)
    {
        model[index] = rounded.released;
    }
    Ok(model)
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
    pub chain: &'a Chain,
    /// The model that is trained. Steps that only evaluate one have none, and log losses of 0.
    pub model: Option<&'a Model>,
    pub data: &'a dyn Examples,
    pub backend: &'a B,
    pub listener: Listener<'a>,
}

impl<'a, B: Backend> Training<'a, B> {
    pub fn new(
        setup: &'a Setup,
        data: &'a Dataset,
        backend: &'a B,
        listener: Listener<'a>,
    ) -> Self {
        Self { chain: setup, model: Some(&setup.model), data, backend, listener }
    }

    /// A trainer that computes the nodes in `observed`, besides what training needs.
    pub fn trainer(&self, observed: &[NodeId]) -> Trainer<'a, B> {
        Trainer::new(
            &self.chain.circuit.graph,
            self.backend,
            &[observed, &[self.chain.output]].concat(),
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
            self.listener.tell(
                Stage::Training,
                step + 1,
                self.model.and(losses.last().copied()),
            )?;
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
        let (chain, mut totals) = (self.chain, Totals::default());
        let batch = chain.batches(step..step + 1);
        trainer.step(step, states, self.data, &batch, &mut |node, value| {
            if let Some(model) = self.model.filter(|_| node == chain.output) {
                let outputs = self.backend.download(value)?;
                totals.add(model, &outputs, self.data, &batch);
            }
            observer(step, node, value)
        })?;
        Ok(totals.mean_loss())
    }
}
