//! All that follows from a statement about what a released model computes: its score, or its outputs.
//!
//! The model's tensors are states that never change. A digest can name any field elements, so the
//! first chunk proves their range, as it does for private initial weights.

use std::ops::Deref;
use std::sync::Arc;

use super::chain::Chain;
use super::data_commitment::{DataHead, Meaning};
use super::division::Division;
use super::header::{Kind, Subject};
use super::released::Function;
use super::score::Score;
use crate::model::{Compiled, Version, checked};
use crate::program::evaluation::{Evaluation, Measure};
use crate::program::losses::{Loss, Objective};
use crate::protocol::{Circuit, Initial, Scheme, Size, Total};
use crate::spec::limits;
use crate::wire::{Reader, Writer};
use crate::{Error, Rejection, Result, v1};

/// What a statement declares of the model and the data.
#[derive(Clone)]
pub struct Question {
    pub function: Function,
    /// How outputs are read. The model's digest does not bind it.
    pub objective: Objective,
    pub examples: usize,
    /// If the data is public, its rows have no blinds, and this says how it is read.
    pub disclosure: Option<Disclosure>,
}

/// What opens the model's commitment to names and scales.
#[derive(Clone, PartialEq)]
pub struct Disclosure {
    pub blind: Meaning,
    /// The text of `preprocessing.json`, or nothing. Whoever checks the data checks it.
    pub preprocessing: Vec<u8>,
}

#[derive(Clone)]
pub enum Answer {
    Score(Score),
    /// Those of each batch, in the format of activations. The last batch counts whole.
    Outputs(Arc<[i64]>),
}

pub struct Inference {
    pub question: Question,
    pub answer: Answer,
    chain: Chain,
}

impl Deref for Inference {
    type Target = Chain;

    fn deref(&self) -> &Chain {
        &self.chain
    }
}

impl Question {
    pub fn steps(&self) -> usize {
        self.examples.div_ceil(self.function.batch_size)
    }

    /// All the targets of the data set.
    pub fn targets(&self) -> u64 {
        self.examples as u64 * self.objective.targets as u64
    }

    /// A prediction reads no targets. Its data has one, which is 0.
    pub fn evaluation(&self, kind: Kind) -> Evaluation<'_> {
        let targets = if kind == Kind::Prediction { 1 } else { self.objective.targets };
        let (function, data) = (&self.function, self.function.data(self.examples, targets));
        Evaluation { architecture: function.architecture(), weight: function.weight, data }
    }

    /// The graph that works out an answer of that `kind`.
    pub fn graph(&self, kind: Kind) -> Result<Compiled> {
        let evaluation = self.evaluation(kind);
        let is_score = kind == Kind::Evaluation;
        checked(
            if is_score { evaluation.score(&self.objective) } else { evaluation.outputs() }?,
            self.steps(),
        )
    }

    /// The number of outputs of all batches.
    pub fn outputs(&self) -> usize {
        let batch =
            self.function.network.output.iter().product::<usize>() * self.function.batch_size;
        self.steps().saturating_mul(batch)
    }

    /// The bounds that `score` sets on each running total, if it is one that this can have.
    fn bounds(&self, score: Score) -> Option<Vec<(i128, i128)>> {
        let exactly = |count: u64| (count.into(), count.into());
        match (score, Measure::of(&self.objective), self.objective.ignored) {
            (Score::MeanSquaredError(mean), Measure::SquaredError, _) => {
                let fraction = self.evaluation(Kind::Evaluation).error_fraction();
                Some(vec![mean.totals(self.targets(), fraction)?])
            }
            (Score::MeanSquaredError(_), ..) | (_, Measure::SquaredError, _) => None,
            (Score::Count { correct, labels }, _, Some(_)) => {
                Some(vec![exactly(correct), exactly(labels)])
            }
            (Score::Count { correct, labels }, _, None) => {
                (labels == self.targets()).then(|| vec![exactly(correct)])
            }
        }
    }
}

impl Answer {
    pub fn kind(&self) -> Kind {
        if matches!(self, Self::Score(_)) { Kind::Evaluation } else { Kind::Prediction }
    }
}

impl Inference {
    pub fn new(question: Question, answer: Answer, steps_per_chunk: usize) -> Result<Self> {
        let inference = Self::compile(question, answer, steps_per_chunk)?;
        inference.check_lines().and(Ok(inference))
    }

    /// As [`new`](Self::new), but for the limit on lines.
    pub fn compile(question: Question, answer: Answer, steps_per_chunk: usize) -> Result<Self> {
        let refuse = |problem: &str| Error::Spec(problem.into());
        let (steps, data) = (question.steps(), question.evaluation(answer.kind()).data);
        let within_limits = (1..=limits::EXAMPLES).contains(&question.examples)
            && steps <= limits::STEPS
            && (1..=limits::STEPS_PER_CHUNK).contains(&steps_per_chunk);
        if !within_limits {
            return Err(refuse(
                "there are no examples, or they or a chunk's steps are over the limits",
            ));
        }
        // Without a meaning, the data's commitment is of version 1.
        if question.function.meaning.is_none() {
            v1::check_data(data)?;
        }
        let Compiled { mut graph, output } = question.graph(answer.kind())?;
        let totals = match &answer {
            Answer::Score(score) => {
                let bounds =
                    question.bounds(*score).ok_or_else(|| refuse("no data set has this score"))?;
                let states = question.function.network.parameters.len()..;
                states
                    .zip(bounds)
                    .map(|(state, (least, most))| Total { state, least, most })
                    .collect()
            }
            Answer::Outputs(outputs) => {
                assert_eq!(outputs.len(), question.outputs());
                graph.require_values(output, outputs);
                Vec::new()
            }
        };
        let Compiled { graph, output } = checked(Compiled { graph, output }, steps)?;
        let division = Division::new(steps, steps_per_chunk, None);
        let initial = graph
            .states
            .iter()
            .map(|it| if it.starts_at_zero { Initial::Zero } else { Initial::Private });
        let circuit = Circuit {
            initial: initial.collect(),
            scheme: Scheme::new(&Size::new(&graph, data, None, division.steps_per_chunk)),
            graph,
            data,
            batch_size: question.function.batch_size,
            steps,
            release: None,
            totals,
        };
        let chain = Chain::new(Version::Two, circuit, output, None, division)?;
        Ok(Self { question, answer, chain })
    }

    /// The data set carries the model's own commitment to names and scales.
    pub fn data_head(&self) -> DataHead {
        DataHead { shape: self.circuit.data, meaning: self.question.function.meaning }
    }
}

impl Subject for Inference {
    /// Outputs and names make it as long as need be.
    const LONGEST: usize = 1 << 30;

    fn kind(&self) -> Kind {
        self.answer.kind()
    }

    fn read(kind: Kind, reader: &mut Reader<'_>) -> Result<(Self, DataHead), Rejection> {
        if kind == Kind::Training {
            return Err(Rejection::Kind("proof of evaluation or prediction, but one of training"));
        }
        let function = Function::read(reader)?;
        let objective = read_objective(reader, &function)?;
        let (examples, steps_per_chunk) = (reader.number()?, reader.number()?);
        let disclosure = match reader.flag()? {
            true => {
                Some(Disclosure { blind: reader.array()?, preprocessing: reader.block()?.into() })
            }
            false => None,
        };
        let question = Question { function, objective, examples, disclosure };
        let answer = match kind {
            Kind::Evaluation => Answer::Score(Score::read(
                reader,
                Measure::of(&objective) != Measure::SquaredError,
            )?),
            _ if question.disclosure.is_none() => {
                return Err(Rejection::of_statement("a prediction's inputs must be public"));
            }
            _ => {
                let (outputs, _) =
                    reader.raw(question.outputs().saturating_mul(size_of::<i64>()))?.as_chunks();
                Answer::Outputs(outputs.iter().map(|&bytes| i64::from_le_bytes(bytes)).collect())
            }
        };
        let inference =
            Self::new(question, answer, steps_per_chunk).map_err(Rejection::of_statement)?;
        let data = inference.data_head();
        Ok((inference, data))
    }

    fn write(&self, writer: &mut Writer, data: DataHead) {
        assert!(data == self.data_head(), "the statement fixes the head of its data");
        let Question { function, objective, examples, disclosure } = &self.question;
        function.write(writer);
        writer.raw(&[objective.loss as u8]).number(objective.targets);
        writer.raw(&[objective.ignored.is_some().into()]);
        writer.raw(objective.ignored.map(i32::to_le_bytes).as_slice().as_flattened());
        writer.number(*examples).number(self.steps_per_chunk).raw(&[disclosure.is_some().into()]);
        if let Some(Disclosure { blind, preprocessing }) = disclosure {
            writer.raw(blind).block(preprocessing);
        }
        match &self.answer {
            Answer::Score(score) => score.write(writer),
            Answer::Outputs(outputs) => {
                writer
                    .raw(Vec::from_iter(outputs.iter().map(|it| it.to_le_bytes())).as_flattened());
            }
        }
    }
}

fn read_objective(reader: &mut Reader<'_>, function: &Function) -> Result<Objective, Rejection> {
    let ([loss], targets, has_ignored) = (reader.array()?, reader.number()?, reader.flag()?);
    let ignored = has_ignored.then(|| reader.array().map(i32::from_le_bytes)).transpose()?;
    let loss = Loss::ALL.into_iter().find(|&known| known as u8 == loss);
    let objective =
        loss.and_then(|loss| Objective::new(loss, ignored, &function.network.output, targets).ok());
    let is_valid = |objective: &Objective| {
        let in_range = |label| (-(limits::CLASSES as i32)..=limits::WIDTH as i32).contains(&label);
        objective.ignored == ignored && ignored.is_none_or(in_range) && targets <= limits::WIDTH
    };
    objective
        .filter(is_valid)
        .ok_or_else(|| Rejection::of_statement("its targets do not fit the model's outputs"))
}
