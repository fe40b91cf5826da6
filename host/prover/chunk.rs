//! The prover of one chunk. It mirrors [`zkdl_verifier::protocol::verifier`], message for message.

use ark_ff::{AdditiveGroup, Field};
use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::encode_point;
use zkdl_verifier::crypto::grid::Grid;
use zkdl_verifier::crypto::hiding::Hidden;
use zkdl_verifier::crypto::multilinear::{add_scaled, dot, tensor_product, variables};
use zkdl_verifier::crypto::pairing::Key;
use zkdl_verifier::crypto::sumcheck::Rounds;
use zkdl_verifier::crypto::transcript::Transcript;
use zkdl_verifier::protocol::Chunk;
use zkdl_verifier::protocol::claims::Instance;
use zkdl_verifier::protocol::openings::{
    ColumnTerm, Columns, LaneSource, LaneTerm, Lanes, MatrixTerm,
};
use zkdl_verifier::protocol::schedule::{
    self, BooleanityMessages, Party, Positions, ProductMessages,
};

use super::generators::CommitKey;
use super::grid::CommittedGrid;
use super::hiding::HidingSender;
use super::inner_product;
use super::random::{Secret, SecretScalars};
use super::rows::{Rows, Witness};
use super::short_columns::{ShortColumns, ShortTerm};
use super::sumcheck::{BatchProver, Leftover, Recipe, Tables};
use super::tables::TableBuilder;
use super::transcript::Sender;
use crate::Result;
use crate::backend::reference::Reference;
use crate::backend::{Axis, Backend, Fr, G1Affine, LANES, Wiped, heap};
use crate::timings::{Phase, Timings};

/// The field elements that one sumcheck may hold at a time: about 2.5 GiB.
pub(crate) const TABLE_BUDGET: usize = 68 << 20;

/// The tools that a prover keeps from chunk to chunk.
pub(crate) struct Context<'a, B: Backend> {
    pub backend: &'a B,
    pub key: &'a CommitKey<B>,
    pub grid_keys: &'a [Key],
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
    transcript: Transcript,
    randomness: Secret,
    timings: &mut Timings,
) -> Result<ChunkProof> {
    let Context { backend, key, grid_keys, table_budget } = *context;
    let mut sender =
        HidingSender::new(backend, key, Sender::new(transcript), randomness, chunk.plan.hidden)?;
    let rows = Rows { backend, chunk, witness };
    let blinds = sender.randomness.scalars(chunk.plan.bit_rows);
    let bit_rows = backend.commit_bits(&key.bases, &rows.of_all_bits(), &blinds)?;
    timings.lap(Phase::CommitBits);
    let grid = send_rows(&mut sender.clear, chunk.plan.grid, &bit_rows, grid_keys);
    // The products come next, and theirs is the peak.
    heap::trim();
    timings.lap(Phase::Pairings);

    let mut prover = Prover {
        rows: &rows,
        table_budget,
        sender: &mut sender,
        timings,
        leftovers: Vec::new(),
        lanes_of_rows: Zeroizing::default(),
    };
    let mut reduced = schedule::reduce(chunk, &mut prover)?;
    let opening = rows.combine_all(&reduced.rows, &blinds)?;
    timings.lap(Phase::CombineRows);

    if let Some((grid, weights)) = grid.zip(reduced.grid) {
        grid.open(&mut sender.clear, grid_keys, &weights.point);
        timings.lap(Phase::Pairings);
    }
    let link = inner_product::prove(
        backend,
        key,
        &mut sender,
        &opening,
        &reduced.columns,
        chunk.circuit.scheme.opening_rounds,
        &reduced.value,
    )?;
    reduced.constraints.push(link);
    let (bytes, holds) = sender.finish(backend, key, &reduced.constraints)?;
    timings.lap(Phase::Opening);
    Ok(ChunkProof { bytes, holds })
}

/// Sends the rows of bits, or with a `grid` their commitment.
pub(super) fn send_rows(
    sender: &mut Sender,
    grid: Option<Grid>,
    rows: &[G1Affine],
    keys: &[Key],
) -> Option<CommittedGrid> {
    if grid.is_none() {
        rows.iter().for_each(|row| sender.send_point(&encode_point(*row)));
    }
    grid.map(|grid| CommittedGrid::send(sender, grid, rows, keys))
}

struct Prover<'a, B: Backend> {
    rows: &'a Rows<'a, B>,
    table_budget: usize,
    sender: &'a mut HidingSender,
    timings: &'a mut Timings,
    /// What the column sumcheck left of each term's values.
    leftovers: Vec<Wiped<Fr>>,
    /// Each row of bits, once its slot is bound.
    lanes_of_rows: Zeroizing<Vec<Lanes>>,
}

impl<B: Backend> Prover<'_, B> {
    fn send_values(&mut self, pair: &Leftover) -> [Hidden; 2] {
        pair.each_ref().map(|table| self.sender.send(table[0]))
    }

    /// A sumcheck too small to be worth the back end's time, on pairs of vectors of one length.
    fn on_host(&mut self, pairs: &[[Vec<Fr>; 2]], len: usize) -> Result<(Rounds, Vec<Leftover>)> {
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

    fn products(&mut self, instances: &[Instance], rounds: usize) -> Result<ProductMessages> {
        let Rows { backend, chunk, witness } = *self.rows;
        let builder = &TableBuilder { backend, chunk, trace: witness.trace, witness };
        let recipes = instances.iter().map(|instance| Recipe {
            entries: 2 * instance.shape.iter().product::<usize>(),
            build: Box::new(move || builder.instance(instance)),
        });
        let mut batch = BatchProver::new(backend, recipes.collect(), rounds, self.table_budget);
        let total = self.sender.send(batch.total()?);
        let (rounds, pairs) = batch.prove(self.sender)?;
        let values = pairs.iter().map(|pair| self.send_values(pair)).collect();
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
        let values = self.send_values(&pairs[0]);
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
                let right = backend.contract(rows.view(matrix, term.reading), axis, &inner)?;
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
        let (rows, backend, slots) =
            (self.rows, self.rows.backend, self.rows.chunk.circuit.scheme.slots);
        let (mut long, mut short) = (Vec::new(), Vec::new());
        for (index, term) in columns.terms.iter().enumerate() {
            match columns.short_weights(term) {
                None => long.push(term),
                Some((weights, unused_factor)) => {
                    let values = backend.read(&rows.combine(term.source, &term.rows)?)?.into();
                    short.push(ShortTerm { index, weights, unused_factor, values });
                }
            }
        }
        let mut short = ShortColumns::new(&columns.unused, short)?;
        let recipes = long.into_iter().map(|term: &ColumnTerm| {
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
                .prove_beside(self.sender, |challenges| short.round(challenges))?;
        let (mut short, mut long) = (short.finish(&rounds.challenges)?, pairs.into_iter());
        let pairs = (0..).map_while(|index| short.remove(&index).or_else(|| long.next()));
        let mut bound = vec![Lanes::default(); columns.terms.len()];
        for (lanes, [weights, values]) in bound.iter_mut().zip(pairs) {
            lanes.iter_mut().zip(weights.iter()).for_each(|(lane, weight)| *lane = *weight);
            self.leftovers.push(values);
        }
        self.timings.lap(Phase::CombineRows);
        Ok((rounds, bound))
    }

    fn lanes(&mut self, terms: &[LaneTerm], slots: &[Fr]) -> Result<Rounds> {
        self.lanes_of_rows = self.rows.weigh_lanes(slots)?;
        let tables = |term: &LaneTerm| {
            let values = match term.source {
                LaneSource::Column(index) => self.leftovers[index].to_vec(),
                LaneSource::Plane { .. } => {
                    let mut sums = vec![Fr::ZERO; LANES];
                    let rows = term.rows.iter().zip(&self.lanes_of_rows[term.first_row..]);
                    rows.for_each(|(weight, lanes)| add_scaled(&mut sums, *weight, lanes));
                    sums
                }
            };
            [term.lanes.to_vec(), values]
        };
        let tables: Vec<_> = terms.iter().map(tables).collect();
        Ok(self.on_host(&tables, LANES)?.0)
    }

    fn positions(&mut self, positions: &Positions, lanes: &[Fr], columns: &[Fr]) -> Result<Rounds> {
        let integers = self.rows.weigh_integers(columns)?;
        let bits = self.lanes_of_rows.iter().map(|row| dot(row, lanes));
        let values: SecretScalars = Zeroizing::new(bits.chain(integers.iter().copied()).collect());
        let tables = [positions.weights.clone(), positions.spread(&values)];
        Ok(self.on_host(&[tables], positions.weights.len())?.0)
    }
}
