//! What prover and verifier both know about one chunk of a run.

use std::collections::BTreeMap;
use std::ops::Range;

use super::circuit::Circuit;
use super::layout::Layout;
use super::plan::{Matrix, Plan, Tensor};
use crate::crypto::encoding::PointBytes;
use crate::crypto::transcript::Transcript;
use crate::graph::{Part, Renewal};

/// The commitments that a chunk starts from, which its proof does not carry.
pub struct Public<'a> {
    /// A digest of the format version and the statement, with its data commitment.
    pub statement: [u8; 32],
    /// The rows of all states that can change, before and after the chunk. The released model follows the last.
    pub start: &'a [PointBytes],
    pub end: &'a [PointBytes],
}

/// Some consecutive steps of a run.
pub struct Chunk<'a> {
    pub circuit: &'a Circuit,
    pub steps: Range<usize>,
    /// The index of each example, batch after batch.
    pub examples: Vec<usize>,
    pub plan: Plan,
    /// For each [`Part`], the rows of the data commitment that this chunk opens, in order.
    pub data_rows: [Vec<usize>; 2],
    /// The plan's matrices, then those rows as two more.
    pub matrices: Vec<Matrix>,
    /// The states that are renewed before its first step, by index.
    pub renewals: BTreeMap<usize, Renewal>,
}

impl<'a> Chunk<'a> {
    pub fn new(circuit: &'a Circuit, steps: Range<usize>, examples: Vec<usize>) -> Self {
        let first = steps.start == 0;
        let plan = Plan::new(circuit, steps.clone());
        let mut matrices = plan.matrices.clone();
        let data_rows = Part::ALL.map(|part| {
            let whole = circuit.data.layout(part);
            // The first chunk opens every row, which shows that the prover knows the whole data set.
            let mut rows: Vec<usize> = if first {
                (0..whole.rows()).collect()
            } else {
                examples.iter().map(|example| example / whole.per_row).collect()
            };
            rows.sort_unstable();
            rows.dedup();
            let outer = rows.iter().map(|&row| whole.len_of_row(row) / whole.inner).sum();
            Matrix::append(&mut matrices, Tensor::Data(part), Layout { outer, ..whole }, None);
            rows
        });
        let renewals = circuit.graph.renewals(steps.start).collect();
        Self { circuit, steps, examples, plan, data_rows, matrices, renewals }
    }

    /// The examples in the rows that this chunk opens.
    pub fn opened_examples(&self, part: Part) -> impl Iterator<Item = usize> {
        let layout = self.circuit.data.layout(part);
        let row =
            move |row: &usize| row * layout.per_row..((row + 1) * layout.per_row).min(layout.outer);
        self.data_rows[part as usize].iter().flat_map(row)
    }

    /// Where `example` stands among [`opened_examples`](Self::opened_examples).
    pub fn position(&self, part: Part, example: usize) -> usize {
        let per_row = self.circuit.data.layout(part).per_row;
        let row = self.data_rows[part as usize].partition_point(|&row| row < example / per_row);
        row * per_row + example % per_row
    }

    pub fn matrix(&self, tensor: Tensor) -> usize {
        Matrix::find(&self.matrices, tensor)
    }

    /// The shape of `node`, after an axis for the chunk's steps.
    pub fn shape(&self, node: usize) -> Vec<usize> {
        [&[self.steps.len()], self.circuit.graph.shape(node)].concat()
    }

    pub fn transcript(&self, public: &Public<'_>) -> Transcript {
        let first_step = (self.steps.start as u64).to_le_bytes();
        Transcript::new(
            self.circuit.scheme.label,
            &[
                &public.statement,
                &first_step,
                public.start.as_flattened(),
                public.end.as_flattened(),
            ],
        )
    }
}
