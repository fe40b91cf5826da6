//! The forward pass of a released model, and the running totals that score it.

use std::sync::Arc;

use super::formats::{Format, Formats};
use super::losses::{Loss, Objective};
use super::lowering::{State, lower};
use super::network::{Architecture, Forward};
use super::ops::{Op, Program, Role};
use super::step::{Compiled, kept};
use super::value::Value;
use crate::graph::{Part, Place, Purpose, Range, Update};
use crate::protocol::{DataShape, Total};
use crate::{Error, Result};

const TOTAL: Range = Range {
    width: Total::WIDTH,
    signed: true,
    fix: "the errors are too large to add up; check that the targets are in the training data's units",
};

/// What a score adds up, over all targets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    /// 1 where the label is the first of the largest outputs.
    Class,
    /// 1 where an output is above 0 just if its target is above ½.
    Threshold,
    /// The square of an output less its target.
    SquaredError,
}

impl Measure {
    pub fn of(objective: &Objective) -> Self {
        match (objective.classes, objective.loss) {
            (Some(_), _) => Self::Class,
            (None, Loss::BinaryCrossEntropy) => Self::Threshold,
            (None, _) => Self::SquaredError,
        }
    }
}

/// All that a released model's graphs depend on. Their first states are the parameters, which never change.
#[derive(Clone, Copy)]
pub struct Evaluation<'a> {
    pub architecture: Architecture<'a>,
    pub weight: Format,
    pub data: DataShape,
}

impl Evaluation<'_> {
    /// The forward pass alone.
    pub fn outputs(self) -> Result<Compiled> {
        let program = Program::new(self.architecture.activation);
        let forward = self.architecture.forward(&program, None)?;
        self.compile(&forward, self.output(&forward), vec![])
    }

    /// The lowering rounds a value by what follows it. Nothing reaches back past this rounding, so
    /// a model computes the same in each of its graphs.
    fn output<'p>(self, forward: &Forward<'p>) -> Value<'p> {
        forward.output.in_format(self.architecture.activation)
    }

    /// The fractional bits of the sum of squared errors.
    pub fn error_fraction(self) -> u32 {
        2 * self.architecture.activation.fraction.max(self.data.fraction(Part::Targets))
    }

    /// It adds a state for the sum of the measure, and if labels can be ignored, one that counts the others.
    pub fn score(self, objective: &Objective) -> Result<Compiled> {
        let Architecture { activation, batch_size, .. } = self.architecture;
        let program = Program::new(activation);
        let forward = self.architecture.forward(&program, None)?;
        let output = self.output(&forward);
        program.enter(Place::outside_layers(Purpose::Loss, "the score"));
        let (shape, last) = (output.shape(), output.rank() - 1);
        let targets = [batch_size, objective.targets];
        let targets = program.source(Op::Batch(Part::Targets), &targets, Role::Activation);

        let (measured, fraction, counted) = match Measure::of(objective) {
            Measure::Class => {
                let (labels, counted) =
                    objective.one_hot(targets.reshape(&shape[..last]), shape[last]);
                let hits = (output.max(&[last]).argmax(&shape) * labels).total(&[last]);
                (counted.map_or(hits, |counted| hits * counted), 0, counted)
            }
            Measure::Threshold => {
                let margin = Format::signed(34, DataShape::FRACTION, activation.range.fix);
                let wanted = (targets.reshape(&shape) - 0.5).in_format(margin).positive();
                let given = output.positive();
                (1.0 - wanted - given + wanted * given * 2.0, 0, None)
            }
            Measure::SquaredError => {
                let error = (output - targets.reshape(&shape)).exact();
                ((error * error).exact(), self.error_fraction(), None)
            }
        };
        // The last batch is filled up with examples that do not count.
        let examples = self.data.examples;
        let counts = move |step: usize, places: std::ops::Range<usize>| {
            places.map(|place| i64::from(step * batch_size + place < examples)).collect()
        };
        let counts = program.source(Op::Mask(Arc::new(counts)), &[batch_size], Role::Constant);
        let sums = [(measured, fraction)].into_iter().chain(counted.map(|it| (it, 0)));
        let total = |((value, fraction), index): ((Value<'_>, u32), usize)| {
            let of_example = value.total(&Vec::from_iter(1..value.rank())).exact();
            State {
                value: program.source(Op::State(index), &[], Role::Activation).id,
                format: Format { range: TOTAL, fraction },
                starts_at_zero: true,
                update: Update::Accumulate((of_example * counts).total(&[0]).id),
            }
        };
        let totals = sums.zip(forward.tensors.len()..).map(total).collect();
        program.check_limits().map_err(|problem| Error::Spec(format!("the score: {problem}")))?;
        self.compile(&forward, output, totals)
    }

    fn compile(
        self,
        forward: &Forward<'_>,
        output: Value<'_>,
        totals: Vec<State>,
    ) -> Result<Compiled> {
        // A forward pass has no gradients.
        let activation = self.architecture.activation;
        let formats = Formats { activation, gradient: activation, weight: self.weight };
        let states: Vec<_> = kept(forward, self.weight).into_iter().chain(totals).collect();
        let (graph, output) = lower(output.program, &formats, self.data, &states, output.id)?;
        Ok(Compiled { graph, output })
    }
}
