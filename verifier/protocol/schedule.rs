//! The order of a chunk's sumchecks, and the algebra between them. Both sides run this same code.

use ark_ff::{AdditiveGroup, Field};

use super::chunk::Chunk;
use super::claims::{Claims, Instance};
use super::layout::LANES;
use super::openings::{ColumnTerm, Columns, LaneTerm, Lanes, MatrixTerm, Source};
use super::plan::Plan;
use crate::crypto::Fr;
use crate::crypto::grid::Grid;
use crate::crypto::hiding::{Constraint, Hidden};
use crate::crypto::multilinear::{dot, eq_weights, scaled, tensor_product, variables};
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
        instances: &[Instance],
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
    /// Binds the index of the rows, whose weights are those of `positions`. `columns` is the tensor
    /// product of the slots' weights and `lanes`.
    fn positions(
        &mut self,
        positions: &Positions,
        lanes: &[Fr],
        columns: &[Fr],
    ) -> Result<Rounds, Self::Error>;
}

/// The index that rows have beside a grid: the grid's positions, and then the rows of integers.
/// Those are thus out of reach of whatever the grid holds after its last row.
pub struct Positions {
    bit_rows: usize,
    grid: Grid,
    /// The weight of each. It is 0 where no row stands.
    pub weights: Vec<Fr>,
}

impl Positions {
    fn new(plan: &Plan, grid: Grid, row_weights: &[Fr]) -> Self {
        let weights = vec![Fr::ZERO; grid.positions() + plan.integer_rows];
        let unweighted = Self { bit_rows: plan.bit_rows, grid, weights };
        Self { weights: unweighted.spread(row_weights), ..unweighted }
    }

    /// From a value for each row to one for each position.
    pub fn spread(&self, rows: &[Fr]) -> Vec<Fr> {
        let (bits, integers) = rows.split_at(self.bit_rows);
        let mut spread = vec![Fr::ZERO; self.weights.len()];
        spread[..bits.len()].copy_from_slice(bits);
        spread[self.grid.positions()..][..integers.len()].copy_from_slice(integers);
        spread
    }

    /// From a value for each position to one for each of `rows` rows.
    fn gather(&self, spread: &[Fr], rows: usize) -> Vec<Fr> {
        [&spread[..self.bit_rows], &spread[self.grid.positions()..][..rows - self.bit_rows]]
            .concat()
    }
}

/// The weights of a grid's positions: `scale · eq(point, position)`.
pub struct GridWeights {
    pub scale: Fr,
    pub point: Vec<Fr>,
}

/// All that is left to show: `constraints`, and that `value = Σ rows[r] · columns[c] · (entry c of row r)`.
pub struct Reduced {
    pub constraints: Vec<Constraint>,
    pub value: Hidden,
    pub rows: Vec<Fr>,
    pub columns: Vec<Fr>,
    /// With a grid, the form that the weights of the rows of bits have.
    pub grid: Option<GridWeights>,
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
    let slots = eq_weights(&rounds.challenges, chunk.circuit.scheme.slots);

    let terms = LaneTerm::all(chunk, &columns, &bound);
    let rounds = party.lanes(&terms, &slots)?;
    let lanes = eq_weights(&rounds.challenges, LANES);
    let mut reduced = Reduced {
        constraints,
        value: rounds.reduce(value),
        rows: LaneTerm::row_weights(chunk, &terms, &lanes),
        columns: tensor_product(Fr::ONE, &[&slots, &lanes]),
        grid: None,
    };

    // A grid opens only under the weights eq(point, ·), so one more sumcheck makes them that.
    if let Some(grid) = chunk.plan.grid {
        let positions = Positions::new(&chunk.plan, grid, &reduced.rows);
        let rounds = party.positions(&positions, &lanes, &reduced.columns)?;
        let eq = eq_weights(&rounds.challenges, positions.weights.len());
        let scale = dot(&positions.weights, &eq);
        reduced.value = rounds.reduce(reduced.value);
        reduced.rows = scaled(&positions.gather(&eq, reduced.rows.len()), scale);
        reduced.grid = Some(GridWeights { scale, point: rounds.challenges });
    }
    Ok(reduced)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_positions_after_the_last_row_of_bits_belong_to_no_row() {
        let (bit_rows, grid) = (25, Grid::new(25));
        let positions = Positions { bit_rows, grid, weights: vec![Fr::ZERO; grid.positions() + 3] };
        let rows: Vec<Fr> = (1..=27).map(Fr::from).collect();
        let expected: Vec<Fr> = (1..=25).chain([0, 26, 27, 0]).map(Fr::from).collect();
        assert_eq!(positions.spread(&rows), expected);
        assert_eq!(positions.gather(&expected, rows.len()), rows);
    }
}
