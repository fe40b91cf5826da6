//! The prover of one chunk. It mirrors [`zkdl_verifier::protocol::verifier`], message for message.

use ark_ff::{AdditiveGroup, Field};
use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::encode_point;
use zkdl_verifier::crypto::hiding::Hidden;
use zkdl_verifier::crypto::multilinear::{dot, tensor_product, variables};
use zkdl_verifier::crypto::sumcheck::Rounds;
use zkdl_verifier::crypto::transcript::Transcript;
use zkdl_verifier::protocol::Chunk;
use zkdl_verifier::protocol::claims::Instance;
use zkdl_verifier::protocol::openings::{
    ColumnTerm, Columns, LaneSource, LaneTerm, Lanes, MatrixTerm, Source,
};
use zkdl_verifier::protocol::plan::{Matrix, Tensor};
use zkdl_verifier::protocol::schedule::{self, BooleanityMessages, Party, ProductMessages};

use super::commitment::Committed;
use super::generators::CommitKey;
use super::hiding::HidingSender;
use super::inner_product;
use super::random::{Secret, SecretScalars};
use super::sumcheck::{BatchProver, Recipe, Tables};
use super::tables::TableBuilder;
use super::trace::Trace;
use super::transcript::Sender;
use crate::Result;
use crate::backend::reference::Reference;
use crate::backend::{Axis, Backend, BitField, BitRow, Fr, LANES, Pair, SparseMatrix, View, heap};
use crate::timings::{Phase, Timings};

/// The field elements that one sumcheck may hold at a time: about 2.5 GiB.
pub(crate) const TABLE_BUDGET: usize = 68 << 20;

/// All that the prover knows about a chunk.
pub(crate) struct Witness<'a, B: Backend> {
    pub trace: &'a Trace<'a, B>,
    pub start: &'a [Committed<B>],
    pub end: &'a [Committed<B>],
    /// The rows of each part of the data set that the chunk opens.
    pub data: &'a [Committed<B>; 2],
    /// With private initial weights, in the first chunk: each state, in the planes of its full range.
    pub initial_bits: &'a [B::Planes],
}

/// The tools that a prover keeps from chunk to chunk.
pub(crate) struct Context<'a, B: Backend> {
    pub backend: &'a B,
    pub key: &'a CommitKey<B>,
    pub table_budget: usize,
}

pub(crate) struct ChunkProof {
    pub bytes: Vec<u8>,
    /// Whether the witness satisfied the relations. If not, the verifier will reject.
    pub holds: bool,
}

/// `randomness` must never have been used before: a nonce under two challenges reveals the witness.
pub(crate) fn prove<B: Backend>(
    context: &Context<'_, B>,
    chunk: &Chunk<'_>,
    witness: &Witness<'_, B>,
    (transcript, randomness): (Transcript, Secret),
    timings: &mut Timings,
) -> Result<ChunkProof> {
    let Context { backend, key, table_budget } = *context;
    let mut sender =
        HidingSender::new(backend, key, Sender::new(transcript), randomness, chunk.plan.hidden)?;
    let rows = Rows { backend, chunk, witness };
    let blinds = sender.randomness.scalars(chunk.plan.bit_rows);
    for row in backend.commit_bits(&key.bases, &rows.of_all_bits(), &blinds)? {
        sender.clear.send_point(&encode_point(row));
    }
    // The products come next, and theirs is the peak.
    heap::trim();
    timings.lap(Phase::CommitBits);

    let mut prover =
        Prover { rows: &rows, table_budget, sender: &mut sender, timings, leftovers: Vec::new() };
    let mut reduced = schedule::reduce(chunk, &mut prover)?;
    let (vector, blind) = rows.combine_all(&reduced.rows, &blinds)?;
    timings.lap(Phase::CombineRows);

    let link = inner_product::prove(
        backend,
        key,
        &mut sender,
        (&vector, blind),
        &reduced.columns,
        &reduced.value,
    )?;
    reduced.constraints.push(link);
    let (bytes, holds) = sender.finish(backend, key, &reduced.constraints)?;
    timings.lap(Phase::Opening);
    Ok(ChunkProof { bytes, holds })
}

/// The witness, as the rows of the chunk's matrices.
struct Rows<'a, B: Backend> {
    backend: &'a B,
    chunk: &'a Chunk<'a>,
    witness: &'a Witness<'a, B>,
}

impl<'a, B: Backend> Rows<'a, B> {
    /// The planes of a matrix of bits, or the opening of one of integers.
    fn contents(&self, matrix: &Matrix) -> (&'a B::Planes, Option<&'a Committed<B>>) {
        let committed = match matrix.tensor {
            Tensor::Aux(node) => return (self.witness.trace.planes(node), None),
            Tensor::InitialBits(state) => return (&self.witness.initial_bits[state], None),
            Tensor::Start(state) => &self.witness.start[state],
            Tensor::End(state) => &self.witness.end[state],
            Tensor::Data(part) => &self.witness.data[part as usize],
        };
        (committed.view().planes, Some(committed))
    }

    fn view(&self, matrix: &Matrix, field: Option<BitField>) -> View<'a, B::Planes> {
        let (planes, committed) = self.contents(matrix);
        let field = field.or(committed.map(|committed| committed.view().field));
        View { planes, field: field.expect("a term on bits names a field") }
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

    fn of_all_bits(&self) -> Vec<BitRow<'a, B::Planes>> {
        let planes =
            self.chunk.matrices.iter().flat_map(|matrix| {
                (0..matrix.planes.unwrap_or(0)).map(move |plane| (matrix, plane))
            });
        planes.flat_map(|(matrix, plane)| self.of_plane(matrix, plane)).collect()
    }

    /// `Σ_r weights[r] · source[r, ·]`.
    fn combine(&self, source: Source, weights: &[Fr]) -> Result<B::Table> {
        let (matrix, field) = match source {
            Source::Bits => {
                return self.backend.combine_bit_rows(
                    &self.of_all_bits(),
                    weights,
                    self.chunk.circuit.slots,
                );
            }
            Source::Field(matrix, field) => (&self.chunk.matrices[matrix], Some(field)),
            Source::Integers(matrix) => (&self.chunk.matrices[matrix], None),
        };
        let axis = Axis { outer: 1, len: weights.len(), inner: matrix.layout.row_len() };
        self.backend.contract(self.view(matrix, field), axis, &self.backend.table(weights)?)
    }

    /// The vector and the blind that open the combination of all the chunk's rows.
    fn combine_all(&self, weights: &[Fr], bit_blinds: &[Fr]) -> Result<(SecretScalars, Fr)> {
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
        Ok((vector, blind))
    }
}

struct Prover<'a, B: Backend> {
    rows: &'a Rows<'a, B>,
    table_budget: usize,
    sender: &'a mut HidingSender,
    timings: &'a mut Timings,
    /// What the column sumcheck left of each term's values.
    leftovers: Vec<SecretScalars>,
}

impl<B: Backend> Prover<'_, B> {
    fn send_values<T: Backend>(
        &mut self,
        backend: &T,
        pair: &Pair<T::Table>,
    ) -> Result<[Hidden; 2]> {
        Ok([
            self.sender.send(backend.read(&pair.left)?[0]),
            self.sender.send(backend.read(&pair.right)?[0]),
        ])
    }

    /// A sumcheck too small to be worth the back end's time, on pairs of vectors of one length.
    fn on_host(
        &mut self,
        pairs: &[[Vec<Fr>; 2]],
        len: usize,
    ) -> Result<(Rounds, Vec<Pair<Vec<Fr>>>)> {
        let recipes = pairs.iter().map(|[left, right]| Recipe {
            entries: 0,
            build: Box::new(move || {
                Ok(Tables { left: left.clone(), right: right.clone(), shape: vec![len], rest: 1 })
            }),
        });
        BatchProver::new(&Reference, recipes.collect(), variables(len), 0).prove(self.sender)
    }
}

impl<B: Backend> Party for Prover<'_, B> {
    type Error = crate::Error;

    fn transcript(&mut self) -> &mut Transcript {
        &mut self.sender.clear.transcript
    }

    fn products(&mut self, instances: &[Instance<'_>], rounds: usize) -> Result<ProductMessages> {
        let Rows { backend, chunk, witness } = *self.rows;
        let builder = &TableBuilder { backend, chunk, trace: witness.trace, start: witness.start };
        let recipes = instances.iter().map(|instance| Recipe {
            entries: 2 * instance.shape.iter().product::<usize>(),
            build: Box::new(move || builder.instance(instance)),
        });
        let mut batch = BatchProver::new(backend, recipes.collect(), rounds, self.table_budget);
        let total = self.sender.send(batch.total()?);
        let (rounds, pairs) = batch.prove(self.sender)?;
        let values =
            pairs.iter().map(|pair| self.send_values(backend, pair)).collect::<Result<_>>()?;
        self.timings.lap(Phase::Products);
        Ok(ProductMessages { total, rounds, values })
    }

    fn booleanity(&mut self, weights: &[Fr], point: &[Fr]) -> Result<BooleanityMessages> {
        let mut columns = Rounds::default();
        let mut send = |sums: [Fr; 2]| Ok(self.sender.round(&mut columns, sums));
        let f =
            self.rows.backend.booleanity(&self.rows.of_all_bits(), weights, point, &mut send)?;
        let tables = [
            f.iter().zip(weights).map(|(f, weight)| *f * weight).collect(),
            f.iter().map(|f| *f - Fr::ONE).collect(),
        ];
        let (rows, pairs) = self.on_host(&[tables], weights.len())?;
        let values = self.send_values(&Reference, &pairs[0])?;
        self.timings.lap(Phase::Booleanity);
        Ok(BooleanityMessages { columns, rows, values })
    }

    fn rows(&mut self, terms: &[MatrixTerm]) -> Result<Rounds> {
        let (rows, backend, chunk) = (self.rows, self.rows.backend, self.rows.chunk);
        let recipes = terms.iter().map(|term| {
            let matrix = &chunk.matrices[term.matrix];
            let layout = matrix.layout;
            let build = move || {
                let mut outer = vec![Fr::ZERO; layout.outer];
                term.outer.for_each(|index, weight| outer[index] += weight);
                let inner = backend.table(&tensor_product(Fr::ONE, &term.inner))?;
                let axis = Axis { outer: layout.outer, len: layout.inner, inner: 1 };
                let right = backend.contract(rows.view(matrix, term.field), axis, &inner)?;
                Ok(Tables {
                    left: backend.table(&outer)?,
                    right,
                    shape: vec![layout.rows()],
                    rest: layout.per_row,
                })
            };
            Recipe { entries: 2 * layout.outer, build: Box::new(build) }
        });
        let (rounds, _) =
            BatchProver::new(backend, recipes.collect(), chunk.plan.row_rounds, self.table_budget)
                .prove(self.sender)?;
        self.timings.lap(Phase::CombineRows);
        Ok(rounds)
    }

    fn columns(&mut self, columns: &Columns) -> Result<(Rounds, Vec<Lanes>)> {
        let (rows, backend, slots) = (self.rows, self.rows.backend, self.rows.chunk.circuit.slots);
        let recipes = columns.terms.iter().map(|term: &ColumnTerm| {
            let build = move || {
                let (left, right) = (
                    backend.table(&columns.weights(term))?,
                    rows.combine(term.source, &term.rows)?,
                );
                Ok(Tables { left, right, shape: vec![slots], rest: term.lanes() })
            };
            Recipe { entries: 2 * slots * term.lanes(), build: Box::new(build) }
        });
        let (rounds, pairs) =
            BatchProver::new(backend, recipes.collect(), variables(slots), self.table_budget)
                .prove(self.sender)?;
        let mut bound = vec![Lanes::default(); pairs.len()];
        for (lanes, pair) in bound.iter_mut().zip(&pairs) {
            lanes
                .iter_mut()
                .zip(backend.read(&pair.left)?)
                .for_each(|(lane, weight)| *lane = weight);
            self.leftovers.push(backend.read(&pair.right)?.into());
        }
        self.timings.lap(Phase::CombineRows);
        Ok((rounds, bound))
    }

    fn lanes(&mut self, terms: &[LaneTerm], slots: &[Fr]) -> Result<Rounds> {
        let Rows { backend, chunk, .. } = *self.rows;
        let tables = |term: &LaneTerm| {
            let values = match term.source {
                LaneSource::Column(index) => self.leftovers[index].to_vec(),
                LaneSource::Plane { matrix, plane } => {
                    let matrix = &chunk.matrices[matrix];
                    let (rows, len) = (
                        self.rows.of_plane(matrix, plane).collect::<Vec<_>>(),
                        matrix.layout.row_len(),
                    );
                    let combined = backend.combine_bit_rows(&rows, &term.rows, len)?;
                    let axis = Axis { outer: 1, len, inner: LANES };
                    backend.read(&backend.map_axis(
                        &combined,
                        axis,
                        &SparseMatrix::row(&slots[..len]),
                    )?)?
                }
            };
            Ok([term.lanes.to_vec(), values])
        };
        let tables = terms.iter().map(tables).collect::<Result<Vec<_>>>()?;
        Ok(self.on_host(&tables, LANES)?.0)
    }
}
