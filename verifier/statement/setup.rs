//! All that follows from a spec and the shape of its data: the circuit, the chunks and the sizes.

use std::ops::Range;
use std::sync::Arc;

use crate::crypto::encoding::POINT_BYTES;
use crate::graph::{NodeId, Part};
use crate::program::{Compiled, Model, seeded};
use crate::protocol::{Chunk, Circuit, DataShape, InitialWeights, Layout, Plan};
use crate::spec::{Spec, limits};
use crate::{Error, Result};

pub struct Setup {
    pub model: Model,
    pub circuit: Circuit,
    pub output: NodeId,
    pub steps_per_chunk: usize,
    /// The plans of the first chunk, of those in the middle, and of the last.
    plans: [Plan; 3],
}

impl Setup {
    /// `spec` must state its chunk size: the default is the prover's affair, and may change.
    pub fn new(spec: &Spec, data: DataShape, private_initial_weights: bool) -> Result<Self> {
        let setup = Self::compile(spec, data, private_initial_weights)?;
        if setup.has_too_many_lines() {
            return Err(Error::Spec(format!(
                "a verifier would have to weigh more than the limit of {} lines of a chunk's tensors; \
                 lower proof.steps_per_chunk or training.batch_size, or use narrower layers",
                limits::CHUNK_LINES
            )));
        }
        Ok(setup)
    }

    pub fn has_too_many_lines(&self) -> bool {
        self.plans.iter().any(|plan| plan.lines() > limits::CHUNK_LINES)
    }

    /// As [`new`](Self::new), but for the limit on lines.
    pub fn compile(spec: &Spec, data: DataShape, private_initial_weights: bool) -> Result<Self> {
        let mut model = Model::new(spec, data)?;
        let Compiled { graph, output } = model.training()?;
        let steps_per_chunk = spec
            .steps_per_chunk
            .ok_or_else(|| Error::Spec("the spec lacks steps_per_chunk".into()))?
            .min(model.steps);
        model.spec.steps_per_chunk = Some(steps_per_chunk);
        let (examples, bytes) = (
            steps_per_chunk * spec.batch_size,
            steps_per_chunk * Circuit::committed_bytes_per_step(&graph),
        );
        if examples > limits::CHUNK_EXAMPLES || bytes > limits::CHUNK_BYTES {
            return Err(Error::Spec(format!(
                "a chunk would train on {examples} examples and commit to {bytes} bytes, but the limits are {} and {}; \
                 lower proof.steps_per_chunk or training.batch_size",
                limits::CHUNK_EXAMPLES,
                limits::CHUNK_BYTES
            )));
        }

        let initial =
            if private_initial_weights { InitialWeights::Private } else { seeded_weights(&model) };
        let circuit = Circuit::new(graph, data, spec.batch_size, initial, steps_per_chunk);
        let last = (model.steps - 1) % steps_per_chunk + 1;
        let plans = [(steps_per_chunk, true), (steps_per_chunk, false), (last, false)]
            .map(|(steps, first)| Plan::new(&circuit, steps, first));
        Ok(Self { model, circuit, output, steps_per_chunk, plans })
    }

    pub fn has_private_initial_weights(&self) -> bool {
        matches!(self.circuit.initial, InitialWeights::Private)
    }

    pub fn chunks(&self) -> usize {
        self.model.steps.div_ceil(self.steps_per_chunk)
    }

    /// The step at which chunk `boundary` begins, or the run's end.
    pub fn step_at(&self, boundary: usize) -> usize {
        (boundary * self.steps_per_chunk).min(self.model.steps)
    }

    pub fn steps_of(&self, index: usize) -> Range<usize> {
        self.step_at(index)..self.step_at(index + 1)
    }

    pub fn batches(&self, steps: Range<usize>) -> Vec<usize> {
        seeded::batches(&self.model.spec, self.model.data.examples, steps)
    }

    pub fn chunk(&self, index: usize) -> Chunk<'_> {
        Chunk::new(&self.circuit, self.steps_of(index), self.batches(self.steps_of(index)))
    }

    pub fn plan(&self, index: usize) -> &Plan {
        &self.plans[if index == 0 { 0 } else { 1 + usize::from(index + 1 == self.chunks()) }]
    }

    pub fn generators(&self) -> usize {
        self.plans.iter().map(Plan::generators).fold(0, usize::max)
    }

    /// The rows of each part of the data commitment.
    pub fn data_rows(&self) -> [usize; 2] {
        Part::ALL.map(|part| self.model.data.layout(part).rows())
    }

    /// The rows of all states at a boundary.
    pub fn boundary_rows(&self) -> usize {
        self.circuit.state_layouts().into_iter().map(Layout::rows).sum()
    }

    /// The layouts of the parameters, which come before the optimizer's states.
    pub fn parameter_layouts(&self) -> Vec<Layout> {
        self.circuit.state_layouts()[..self.model.parameters.len()].to_vec()
    }

    /// The bytes of the first `chunks` chunks, each with the boundary that it ends at.
    pub fn bytes_of_chunks(&self, chunks: usize) -> u64 {
        let bytes = |index: usize| {
            (self.boundary_rows() * POINT_BYTES + self.plan(index).proof_bytes()) as u64
        };
        match chunks {
            0 => 0,
            1 => bytes(0),
            _ => bytes(0) + (chunks as u64 - 2) * bytes(1) + bytes(chunks - 1),
        }
    }
}

fn seeded_weights(model: &Model) -> InitialWeights {
    let distributions: Vec<_> =
        model.parameters.iter().map(|parameter| parameter.initial).collect();
    let (seed, fraction) = (model.spec.seed, model.formats.weight.fraction);
    InitialWeights::Seeded(Arc::new(move |index, positions| {
        distributions[index].sample(seed, index, positions, fraction)
    }))
}
