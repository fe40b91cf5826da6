//! A circuit, cut into chunks: all that the proof of any kind of statement has.

use std::collections::BTreeMap;
use std::ops::Range;

use super::division::Division;
use crate::crypto::encoding::POINT_BYTES;
use crate::graph::{NodeId, Part};
use crate::model::Version;
use crate::program::seeded::{self, Order};
use crate::protocol::{Chunk, Circuit, Initial, Layout, Plan};
use crate::spec::limits;
use crate::{Error, Result};

pub struct Chain {
    pub version: Version,
    pub circuit: Circuit,
    /// The node of the model's output.
    pub output: NodeId,
    pub steps_per_chunk: usize,
    /// Without one, every example comes in turn, and a last short batch repeats its own.
    order: Option<Order>,
    division: Division,
    /// By [`Division::alike`].
    plans: BTreeMap<usize, Plan>,
}

impl Chain {
    pub(super) fn new(
        version: Version,
        circuit: Circuit,
        output: NodeId,
        order: Option<Order>,
        division: Division,
    ) -> Result<Self> {
        let steps_per_chunk = division.steps_per_chunk;
        let examples = steps_per_chunk * circuit.batch_size;
        let bytes = steps_per_chunk as u64 * Circuit::committed_bytes_per_step(&circuit.graph);
        if examples > limits::CHUNK_EXAMPLES || bytes > limits::CHUNK_BYTES {
            return Err(Error::Spec(format!(
                "a chunk would train on {examples} examples and commit to {bytes} bytes, but the limits are {} and {}; \
                 lower proof.steps_per_chunk or training.batch_size",
                limits::CHUNK_EXAMPLES,
                limits::CHUNK_BYTES
            )));
        }
        let plan = |(index, _)| (index, Plan::new(&circuit, division.steps_of(index)));
        let plans = division.kinds(division.chunks()).into_iter().map(plan).collect();
        Ok(Self { version, circuit, output, steps_per_chunk, order, division, plans })
    }

    pub fn has_too_many_lines(&self) -> bool {
        self.plans().any(|plan| plan.lines() > limits::CHUNK_LINES)
    }

    pub(super) fn check_lines(&self) -> Result<()> {
        if self.has_too_many_lines() {
            return Err(Error::Spec(format!(
                "a verifier would have to weigh more than the limit of {} lines of a chunk's tensors; \
                 lower proof.steps_per_chunk or training.batch_size, or use narrower layers",
                limits::CHUNK_LINES
            )));
        }
        Ok(())
    }

    /// Whether the first chunk needs a public base that has not been supplied.
    pub fn awaits_base(&self) -> bool {
        self.circuit.initial.iter().any(|initial| matches!(initial, Initial::Awaited))
    }

    pub fn chunks(&self) -> usize {
        self.division.chunks()
    }

    /// The step at which chunk `boundary` begins, or the run's end.
    pub fn step_at(&self, boundary: usize) -> usize {
        self.division.step_at(boundary)
    }

    pub fn steps_of(&self, index: usize) -> Range<usize> {
        self.division.steps_of(index)
    }

    /// The examples of `steps`, batch after batch.
    pub fn batches(&self, steps: Range<usize>) -> Vec<usize> {
        let (size, examples) = (self.circuit.batch_size, self.circuit.data.examples);
        let in_turn = |step| (step * size..examples.min((step + 1) * size)).cycle().take(size);
        match self.order {
            Some(order) => seeded::batches(order, steps),
            None => steps.flat_map(in_turn).collect(),
        }
    }

    pub fn chunk(&self, index: usize) -> Result<Chunk<'_>> {
        if index == 0 && self.awaits_base() {
            return Err(Error::Spec("the first chunk needs the run's public base".into()));
        }
        Ok(Chunk::new(&self.circuit, self.steps_of(index), self.batches(self.steps_of(index))))
    }

    pub fn plan(&self, index: usize) -> &Plan {
        &self.plans[&self.division.alike(index)]
    }

    /// Every plan that some chunk has.
    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.plans.values()
    }

    pub fn generators(&self) -> usize {
        self.plans().map(Plan::generators).fold(0, usize::max)
    }

    /// The keys that the widest grid needs.
    pub fn grid_columns(&self) -> usize {
        self.plans().filter_map(|plan| plan.grid).map(|grid| grid.columns).fold(0, usize::max)
    }

    /// The rows of each part of the data commitment.
    pub fn data_rows(&self) -> [usize; 2] {
        Part::ALL.map(|part| self.circuit.data.layout(part).rows())
    }

    /// The rows of the states that never change.
    pub fn fixed_rows(&self) -> usize {
        rows_of(self.circuit.fixed())
    }

    /// The rows of all other states, which a boundary holds.
    pub fn boundary_rows(&self) -> usize {
        rows_of(self.circuit.moving())
    }

    /// The rows that chunk `index` ends at: a boundary, and after the last one any released tensors.
    pub fn end_rows(&self, index: usize) -> usize {
        let is_last = index + 1 == self.chunks();
        self.boundary_rows() + if is_last { rows_of(self.circuit.rounded()) } else { 0 }
    }

    /// The bytes of the first `chunks` chunks, each with the rows that it ends at.
    pub fn bytes_of_chunks(&self, chunks: usize) -> u64 {
        self.sum_over_chunks(chunks, |index| {
            (self.end_rows(index) * POINT_BYTES + self.plan(index).proof_bytes()) as u64
        })
    }

    /// The sum of `measure` over the first `chunks` chunks. It must agree on those with one plan.
    pub fn sum_over_chunks(&self, chunks: usize, measure: impl Fn(usize) -> u64) -> u64 {
        let kinds = self.division.kinds(chunks).into_iter();
        let sums = kinds.map(|(index, count)| measure(index).saturating_mul(count as u64));
        sums.fold(0, u64::saturating_add)
    }
}

fn rows_of(tensors: impl Iterator<Item = (usize, Layout)>) -> usize {
    tensors.map(|(_, layout)| layout.rows()).sum()
}
