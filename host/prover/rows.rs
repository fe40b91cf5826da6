//! A chunk's witness, as the rows of its matrices.

use std::collections::BTreeMap;
use std::sync::Arc;

use zeroize::Zeroizing;
use zkdl_verifier::crypto::multilinear::dot;
use zkdl_verifier::protocol::Chunk;
use zkdl_verifier::protocol::openings::{Lanes, Reading, Source};
use zkdl_verifier::protocol::plan::{Matrix, Tensor};

use super::commitment::Committed;
use super::inner_product::Opening;
use super::random::SecretScalars;
use super::trace::Trace;
use crate::Result;
use crate::backend::{Axis, Backend, BitRow, Fr, View};

/// All that the prover knows about a chunk.
pub(crate) struct Witness<'a, B: Backend> {
    pub trace: &'a Trace<'a, B>,
    /// All states, the fixed ones included.
    pub start: &'a [Arc<Committed<B>>],
    pub end: &'a [Arc<Committed<B>>],
    /// The rows of each part of the data set that the chunk opens.
    pub data: &'a [Committed<B>; 2],
    pub extras: &'a Extras<B>,
}

/// The tensors that only some chunks have: those at the start or the end of a run or of a period.
pub(crate) struct Extras<B: Backend> {
    pub bits: BTreeMap<Tensor, B::Planes>,
    pub integers: BTreeMap<Tensor, Committed<B>>,
}

impl<B: Backend> Default for Extras<B> {
    fn default() -> Self {
        Self { bits: BTreeMap::new(), integers: BTreeMap::new() }
    }
}

impl<'a, B: Backend> Witness<'a, B> {
    /// State `index` as the first step of `chunk` finds it.
    pub(super) fn first_value(&self, chunk: &Chunk<'_>, index: usize) -> View<'a, B::Planes> {
        match chunk.renewals.get(&index) {
            Some(it) => {
                View { planes: &self.extras.bits[&Tensor::Renewal(index)], field: it.field }
            }
            None => self.start[index].view(),
        }
    }
}

pub(super) struct Rows<'a, B: Backend> {
    pub backend: &'a B,
    pub chunk: &'a Chunk<'a>,
    pub witness: &'a Witness<'a, B>,
}

impl<'a, B: Backend> Rows<'a, B> {
    /// The planes of a matrix of bits, or the opening of one of integers.
    fn contents(&self, matrix: &Matrix) -> (&'a B::Planes, Option<&'a Committed<B>>) {
        let committed: &Committed<B> = match matrix.tensor {
            Tensor::Aux(node) => return (self.witness.trace.planes(node), None),
            Tensor::InitialBits(_)
            | Tensor::FinalBits(_)
            | Tensor::Renewal(_)
            | Tensor::Margins(_) => {
                return (&self.witness.extras.bits[&matrix.tensor], None);
            }
            Tensor::Start(state) | Tensor::Fixed(state) => &self.witness.start[state],
            Tensor::End(state) => &self.witness.end[state],
            Tensor::Released(_) | Tensor::Earlier(_) => {
                &self.witness.extras.integers[&matrix.tensor]
            }
            Tensor::Data(part) => &self.witness.data[part as usize],
        };
        (committed.view().planes, Some(committed))
    }

    pub fn view(&self, matrix: &Matrix, reading: Option<Reading>) -> View<'a, B::Planes> {
        let (planes, committed) = self.contents(matrix);
        match reading {
            Some(Reading::Field(field)) => View { planes, field },
            Some(Reading::Lookup(node)) => {
                self.witness.trace.view(node).expect("lookups are recorded").1
            }
            None => committed.expect("a term on bits says how to read them").view(),
        }
    }

    fn of_plane(
        &self,
        matrix: &Matrix,
        plane: usize,
    ) -> impl Iterator<Item = BitRow<'a, B::Planes>> + use<'a, B> {
        let (planes, layout) = (self.contents(matrix).0, matrix.layout);
        (0..layout.rows()).map(move |row| BitRow {
            planes,
            plane,
            start: row * layout.row_len(),
            len: layout.len_of_row(row),
        })
    }

    pub fn of_all_bits(&self) -> Vec<BitRow<'a, B::Planes>> {
        let planes =
            self.chunk.matrices.iter().flat_map(|matrix| {
                (0..matrix.planes.unwrap_or(0)).map(move |plane| (matrix, plane))
            });
        planes.flat_map(|(matrix, plane)| self.of_plane(matrix, plane)).collect()
    }

    /// `Σ_r weights[r] · source[r, ·]`.
    pub fn combine(&self, source: Source, weights: &[Fr]) -> Result<B::Table> {
        let (matrix, reading) = match source {
            Source::Bits => {
                return self.backend.combine_bit_rows(
                    &self.of_all_bits(),
                    weights,
                    self.chunk.circuit.scheme.slots,
                );
            }
            Source::Read(matrix, reading) => (&self.chunk.matrices[matrix], Some(reading)),
            Source::Integers(matrix) => (&self.chunk.matrices[matrix], None),
        };
        let axis = Axis { outer: 1, len: weights.len(), inner: matrix.layout.row_len() };
        self.backend.contract(self.view(matrix, reading), axis, &self.backend.table(weights)?)
    }

    /// For each row of bits and each lane, the bits there summed with the weights `slots`.
    pub fn weigh_lanes(&self, slots: &[Fr]) -> Result<Zeroizing<Vec<Lanes>>> {
        let mut rows = Zeroizing::new(Vec::with_capacity(self.chunk.plan.bit_rows));
        for matrix in &self.chunk.matrices {
            let (planes, layout) = (self.contents(matrix).0, matrix.layout);
            for plane in 0..matrix.planes.unwrap_or(0) {
                let sums = self.backend.weigh_lanes(
                    planes,
                    plane,
                    layout.rows(),
                    &slots[..layout.row_len()],
                )?;
                rows.extend(Zeroizing::new(sums).iter());
            }
        }
        Ok(rows)
    }

    /// For each row of integers, its entries summed with the weights `columns`.
    pub fn weigh_integers(&self, columns: &[Fr]) -> Result<SecretScalars> {
        let mut rows = Zeroizing::new(Vec::with_capacity(self.chunk.plan.integer_rows));
        for matrix in self.chunk.matrices.iter().filter(|matrix| matrix.planes.is_none()) {
            let axis = Axis { outer: matrix.layout.rows(), len: matrix.layout.row_len(), inner: 1 };
            let weights = self.backend.table(&columns[..axis.len])?;
            let sums = self.backend.contract(self.view(matrix, None), axis, &weights)?;
            rows.extend(&Zeroizing::new(self.backend.read(&sums)?)[..axis.outer]);
        }
        Ok(rows)
    }

    /// What opens the combination of all the chunk's rows.
    pub fn combine_all(&self, weights: &[Fr], bit_blinds: &[Fr]) -> Result<Opening> {
        let mut vector = Zeroizing::new(
            self.backend.read(&self.combine(Source::Bits, &weights[..bit_blinds.len()])?)?,
        );
        let mut blind = dot(weights, bit_blinds);
        for (index, matrix) in self.chunk.matrices.iter().enumerate() {
            let Some(committed) = self.contents(matrix).1 else { continue };
            let weights = &weights[matrix.rows()];
            let combined = Zeroizing::new(
                self.backend.read(&self.combine(Source::Integers(index), weights)?)?,
            );
            vector.iter_mut().zip(combined.iter()).for_each(|(sum, value)| *sum += value);
            blind += dot(weights, &committed.blinds);
        }
        Ok(Opening { u: vector, blind })
    }
}
