//! The graph of a whole step: the forward pass, the loss's gradient, the backward pass and the updates.

use std::collections::BTreeSet;

use super::formats::{Format, Formats, Precision};
use super::gradients::backward;
use super::losses::Objective;
use super::lowering::{State, lower};
use super::network::{Architecture, Forward};
use super::ops::{Op, Program, Role};
use super::optimizer::{Optimizer, Updater, clipping_factor};
use super::period::{Memory, Period};
use super::value::Value;
use crate::graph::{Drift, Graph, NodeId, Part, Place, Purpose, Renewal, Update};
use crate::protocol::DataShape;
use crate::{Error, Result};

/// A graph, and the node that holds the model's output in the format of activations.
pub struct Compiled {
    pub graph: Graph,
    pub output: NodeId,
}

/// All that a step's graph depends on.
pub struct Step<'a> {
    pub architecture: Architecture<'a>,
    pub objective: Objective,
    pub optimizer: &'a Optimizer,
    /// If the optimizer is exact over one.
    pub period: Option<Period>,
    pub precision: Precision,
    pub formats: Formats,
    pub data: DataShape,
    pub seed: u64,
    /// The steps of the whole run.
    pub steps: usize,
}

/// The index of a parameter, and its downhill gradient.
type Descent<'p> = (usize, Value<'p>);

/// What a period adds to the lowered states, each by its index.
#[derive(Default)]
struct Links {
    drifts: Vec<(usize, Drift)>,
    renewals: Vec<(usize, Renewal)>,
}

impl Step<'_> {
    pub fn training(&self) -> Result<Compiled> {
        let program = Program::new(self.formats.activation);
        let forward = self.architecture.forward(&program, Some(self.seed))?;
        // What never changes is released as it is, and narrow weights leave narrow remainders.
        let mut states = kept(&forward, self.formats.released());
        let descents = self.descents(&forward)?;
        let changing = descents.iter().map(|descent| &descent.0).chain(forward.stored.keys());
        changing.for_each(|&index| states[index].format = self.formats.weight);
        let mut links = Links::default();
        if let Some(period) = self.period {
            links = self.follow(period, &forward, descents, &mut states);
        } else if self.optimizer.is_exact() {
            descents
                .iter()
                .for_each(|&(index, it)| states[index].update = Update::Accumulate(it.id));
        } else {
            self.round_updates(&forward, descents, &mut states);
        }
        for (&index, next) in &forward.stored {
            self.enter_update(&forward, index);
            states[index].update = Update::Replace(next.in_format(self.formats.weight).id);
        }
        program
            .check_limits()
            .map_err(|problem| Error::Spec(format!("the optimizer: {problem}")))?;
        let (mut graph, output) =
            lower(&program, &self.formats, self.data, &states, forward.output.id)?;
        graph.period = self.period.map(|period| period.steps);
        links.drifts.into_iter().for_each(|(index, it)| graph.states[index].drift = Some(it));
        links.renewals.into_iter().for_each(|(index, it)| graph.states[index].renewal = Some(it));
        Ok(Compiled { graph, output })
    }

    /// Those of the parameters that are trained, and that a gradient reaches.
    fn descents<'p>(&self, forward: &Forward<'p>) -> Result<Vec<Descent<'p>>> {
        let (program, batch_size) = (forward.output.program, self.architecture.batch_size);
        program.enter(Place::outside_layers(Purpose::Loss, "the loss"));
        let shape = [batch_size, self.objective.targets];
        let targets = program.source(Op::Batch(Part::Targets), &shape, Role::Activation);
        let mean = self.objective.mean_factor(batch_size);
        let rate = match self.period {
            Some(period) => period.at_loss(self.optimizer, mean, self.steps),
            None => {
                let (peak, pace) = self.optimizer.at_loss(mean, self.steps);
                pace.rate(peak)
            }
        };
        let gradient = self.objective.gradient(forward.output, targets, &rate, &self.formats);

        let frozen: BTreeSet<&String> = self.optimizer.frozen.iter().collect();
        let parameters = forward.network.parameters.iter().enumerate();
        let trained = parameters.filter(|(_, it)| !it.is_statistic && !frozen.contains(&it.name));
        let (indices, tensors): (Vec<usize>, Vec<_>) =
            trained.map(|(index, _)| (index, forward.tensors[index])).unzip();
        let gradients = backward(forward.output, gradient, &tensors).map_err(Error::Spec)?;
        let descents: Vec<_> = indices
            .into_iter()
            .zip(gradients)
            .filter_map(|(index, it)| Some((index, it?)))
            .collect();
        if descents.is_empty() {
            return Err(Error::Spec(
                "no gradient reaches a tensor that is trained; take one out of training.frozen, or check the layers' `inputs`".into(),
            ));
        }
        Ok(descents)
    }

    fn enter_update(&self, forward: &Forward<'_>, parameter: usize) {
        let place = self.architecture.place(forward.network.parameters[parameter].layer);
        forward.output.program.enter(place.with(Purpose::Update));
    }

    /// Adds each weight's V and D to `states`, where it has them. Gradients go to V, or else to the weight.
    fn follow<'p>(
        &self,
        period: Period,
        forward: &Forward<'p>,
        descents: Vec<Descent<'p>>,
        states: &mut Vec<State>,
    ) -> Links {
        let (pace, positions) = (self.optimizer.pace(self.steps), self.optimizer.positions());
        let followers = self.optimizer.all_settings();
        let followers: Vec<_> =
            followers.map(|it| period.follower(it, self.formats, pace)).collect();
        let mut links = Links::default();
        for (index, descent) in descents {
            self.enter_update(forward, index);
            let name = &forward.network.parameters[index].name;
            let follower = &followers[positions.get(name).copied().unwrap_or(0)];
            let mut add = |states: &mut Vec<State>, target: usize, (memory, drift): (Memory, _)| {
                let (own, Memory { format, renewal }) = (states.len(), memory);
                let value = descent.program.source(Op::State(own), &descent.shape(), Role::Descent);
                let update = Update::Keep;
                states.push(State { value: value.id, format, starts_at_zero: true, update });
                links.drifts.push((target, drift));
                links.renewals.push((own, renewal));
                own
            };
            let sum = follower.velocity(states.len()).map_or(index, |it| add(states, index, it));
            states[sum].update = Update::Accumulate(descent.id);
            if let Some(decayed) = follower.decayed(index, states.len()) {
                add(states, sum, decayed);
            }
        }
        links
    }

    /// Adds what the optimizer remembers to `states`, and sets their updates.
    fn round_updates<'p>(
        &self,
        forward: &Forward<'p>,
        mut descents: Vec<Descent<'p>>,
        states: &mut Vec<State>,
    ) {
        let (optimizer, program) = (self.optimizer, forward.output.program);
        let updater = |settings| {
            Updater::new(
                optimizer.method,
                settings,
                self.precision,
                &self.formats,
                optimizer.pace(self.steps),
            )
        };
        let updaters: Vec<Updater> = optimizer.all_settings().map(updater).collect();
        let positions = optimizer.positions();
        let updater_of = |index: usize| {
            &updaters[positions.get(&forward.network.parameters[index].name).copied().unwrap_or(0)]
        };

        let clipping = optimizer.clip_norm.map(|most| {
            for (index, descent) in &mut descents {
                self.enter_update(forward, *index);
                *descent = descent.in_format(updater_of(*index).memory);
            }
            program.enter(Place::outside_layers(Purpose::Update, "all tensors, in clipping"));
            clipping_factor(
                &Vec::from_iter(descents.iter().map(|it| it.1)),
                most,
                updaters[0].memory,
            )
        });
        for (index, descent) in descents {
            self.enter_update(forward, index);
            let (weight, updater, first) =
                (forward.tensors[index], updater_of(index), states.len());
            let memory = |state| program.source(Op::State(state), &weight.shape(), Role::Descent);
            let formats = updater.memories();
            let memories: Vec<_> = (first..first + formats.len()).map(memory).collect();
            let descent = clipping.map_or(descent, |factor| descent * factor);
            let (next, remembered) = updater.update(weight, descent, &memories);
            states[index].update = Update::Replace(next.in_format(self.formats.weight).id);
            states.extend(memories.iter().zip(formats).zip(remembered).map(
                |((memory, format), next)| State {
                    value: memory.id,
                    format,
                    starts_at_zero: true,
                    update: Update::Replace(next.id),
                },
            ));
        }
    }
}

/// The parameters as states that never change.
pub(super) fn kept(forward: &Forward<'_>, format: Format) -> Vec<State> {
    let state = |tensor: &Value<'_>| State {
        value: tensor.id,
        format,
        starts_at_zero: false,
        update: Update::Keep,
    };
    forward.tensors.iter().map(state).collect()
}
