//! The order of a chunk's sumchecks, and the algebra between them. Both sides run this same code.

use ark_ff::Field;

use super::chunk::Chunk;
use super::claims::{Claims, Instance};
use super::layout::LANES;
use super::openings::{ColumnTerm, Columns, LaneTerm, Lanes, MatrixTerm, Source};
use crate::crypto::Fr;
use crate::crypto::hiding::{Constraint, Hidden};
use crate::crypto::multilinear::{eq_weights, tensor_product, variables};
use crate::crypto::sumcheck::Rounds;
use crate::crypto::transcript::Transcript;

/// The messages of one stage of products.
pub struct ProductMessages {
    /// The sum of the stage's inner products.
    pub total: Hidden,
    pub rounds: Rounds,
    /// What the rounds left of each instance's two tables.
    pub values: Vec<[Hidden; 2]>,
}

/// The messages of the proof that `Σ_r weights[r] Σ_c eq(point, c) · f(r, c) · (f(r, c) − 1)` is zero.
pub struct BooleanityMessages {
    /// These bind c, lowest bit first.
    pub columns: Rounds,
    /// These bind r, in the inner product of `weights · f` and `f − 1`.
    pub rows: Rounds,
    /// What is left of those two tables.
    pub values: [Hidden; 2],
}

/// One side of the protocol. Each method exchanges the messages of one sumcheck.
pub trait Party {
    type Error;

    fn transcript(&mut self) -> &mut Transcript;
    fn products(
        &mut self,
        instances: &[Instance<'_>],
        rounds: usize,
    ) -> Result<ProductMessages, Self::Error>;
    fn booleanity(
        &mut self,
        weights: &[Fr],
        point: &[Fr],
    ) -> Result<BooleanityMessages, Self::Error>;
    fn rows(&mut self, terms: &[MatrixTerm]) -> Result<Rounds, Self::Error>;
    /// Also returns [`Columns::bind_slots`], which the prover gets for free from its folded tables.
    fn columns(&mut self, columns: &Columns) -> Result<(Rounds, Vec<Lanes>), Self::Error>;
    fn lanes(&mut self, terms: &[LaneTerm], slots: &[Fr]) -> Result<Rounds, Self::Error>;
}

/// All that is left to show: `constraints`, and that `value = Σ rows[r] · columns[c] · (entry c of row r)`.
pub struct Reduced {
    pub constraints: Vec<Constraint>,
    pub value: Hidden,
    pub rows: Vec<Fr>,
    pub columns: Vec<Fr>,
}

/// Reduces every relation of `chunk`. All its rows must be in the transcript already.
pub fn reduce<P: Party>(chunk: &Chunk<'_>, party: &mut P) -> Result<Reduced, P::Error> {
    let mut constraints = Vec::new();
    let mut claims = Claims::new(chunk, party.transcript());

    for stage in &chunk.plan.stages {
        let instances = claims.take_instances(&stage.products);
        let ProductMessages { total, rounds, values } = party.products(&instances, stage.rounds)?;
        claims.value = claims.value - &total;
        for (instance, values) in instances.iter().zip(&values) {
            claims.add_operands(instance, &rounds, values, party.transcript());
        }
        constraints.push(Constraint { total: rounds.reduce(total), products: values });
    }
    let (value, terms) = claims.finish();

    let rounds = party.rows(&terms)?;
    let value = rounds.reduce(value);
    let mut columns = Columns::new(chunk, &terms, &rounds, party.transcript());

    let (bits_value, bits_term) = booleanity(chunk, party, &mut constraints)?;
    let value = value + &bits_value;
    columns.terms.push(bits_term);

    let (rounds, bound) = party.columns(&columns)?;
    let value = rounds.reduce(value);
    let slots = eq_weights(&rounds.challenges, chunk.circuit.slots);

    let terms = LaneTerm::all(chunk, &columns, &bound);
    let rounds = party.lanes(&terms, &slots)?;
    let lanes = eq_weights(&rounds.challenges, LANES);
    Ok(Reduced {
        constraints,
        value: rounds.reduce(value),
        rows: LaneTerm::row_weights(chunk, &terms, &lanes),
        columns: tensor_product(Fr::ONE, &[slots, lanes]),
    })
}

/// Tests that every entry of every row of bits is 0 or 1. Returns the linear claim that this leaves.
fn booleanity<P: Party>(
    chunk: &Chunk<'_>,
    party: &mut P,
    constraints: &mut Vec<Constraint>,
) -> Result<(Hidden, ColumnTerm), P::Error> {
    let (height, width) = (chunk.plan.bit_rows, chunk.circuit.row_width());
    let weights = eq_weights(&party.transcript().challenges(variables(height)), height);
    let point = party.transcript().challenges(variables(width));
    let BooleanityMessages { columns, rows, values } = party.booleanity(&weights, &point)?;
    let total = rows.reduce(columns.reduce_weighted(Hidden::default(), &point));

    // With f bound along its columns, values[0] = Σ eq · weights · f and values[1] = Σ eq · (f − 1).
    let eq = eq_weights(&rows.challenges, height);
    let (alpha, beta) = (party.transcript().challenge(), party.transcript().challenge());
    let value = &values[0] * alpha + &(&values[1] * beta) + &(beta * eq.iter().sum::<Fr>()).into();
    let row_weights =
        eq.iter().zip(&weights).map(|(eq, weight)| (alpha * weight + beta) * eq).collect();
    let top_bit_first: Vec<Fr> = columns.challenges.iter().rev().copied().collect();
    constraints.push(Constraint { total, products: vec![values] });
    Ok((
        value,
        ColumnTerm::new(
            Source::Bits,
            row_weights,
            vec![vec![eq_weights(&top_bit_first, width).into()]],
        ),
    ))
}
