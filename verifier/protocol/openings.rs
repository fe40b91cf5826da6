//! From terms on committed tensors to one combination of rows, at one point.
//!
//! A commitment lets the verifier combine rows with any weights, but all rows must then be weighed
//! alike along their columns. Three sumchecks get there. Each is linear in the committed values, so
//! the prover sends nothing but its rounds.
//!
//! 1. *Rows* binds each matrix's row index, which leaves one weight per row and one per column.
//! 2. *Columns* binds the slot: the generator's index divided by 8.
//! 3. *Lanes* binds the rest of that index, which in a row of bits is the bit within its byte.

use std::collections::BTreeMap;
use std::ops::Range;

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;

use super::chunk::Chunk;
use super::layout::LANES;
use super::term::{Term, Weights};
use crate::crypto::Fr;
use crate::crypto::multilinear::{add_scaled, dot, eq_weights, scaled, tensor_product, variables};
use crate::crypto::sumcheck::Rounds;
use crate::crypto::transcript::Transcript;
use crate::graph::{BitField, Graph, NodeId, Op};

/// One value for each lane.
pub type Lanes = [Fr; LANES];

/// Weights on the `outer` index of a layout.
pub enum Outer {
    Product(Term),
    Sparse(Vec<(usize, Fr)>),
}

impl Outer {
    /// Calls `visit` with indices and weights. The weights of an index that repeats add up.
    pub fn for_each(&self, mut visit: impl FnMut(usize, Fr)) {
        match self {
            Self::Sparse(entries) => {
                entries.iter().for_each(|&(index, weight)| visit(index, weight))
            }
            Self::Product(Term { scale, weights }) => {
                let Some((last, leading)) = weights.split_last() else { return visit(0, *scale) };
                for (line, leading) in tensor_product(*scale, leading).into_iter().enumerate() {
                    last.iter()
                        .enumerate()
                        .for_each(|(i, weight)| visit(line * last.len() + i, leading * weight));
                }
            }
        }
    }
}

/// A weighted sum of the bits of each entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reading {
    Field(BitField),
    /// That of this [`Op::Lookup`].
    Lookup(NodeId),
}

impl Reading {
    fn weight_of_bit(self, graph: &Graph, bit: usize) -> Fr {
        match self {
            Self::Field(field) => field.weight_of_bit(bit as u32).into(),
            Self::Lookup(node) => match &graph.nodes[node].op {
                Op::Lookup { weights, .. } => weights.get(bit).map_or(Fr::ZERO, |&it| it.into()),
                _ => unreachable!("claims name only lookups so"),
            },
        }
    }
}

/// A term on a committed tensor: on its integers, or on a `reading` of its bits.
pub struct MatrixTerm {
    pub matrix: usize,
    pub reading: Option<Reading>,
    pub outer: Outer,
    pub inner: Vec<Weights>,
}

/// The rows that a [`ColumnTerm`] weighs, and what their columns hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// A reading of a matrix of bits: one column per slot.
    Read(usize, Reading),
    /// A matrix of integers: one column per generator.
    Integers(usize),
    /// All rows of bits: one column per generator.
    Bits,
}

/// `Σ rows[r] · columns[c] · source[r, c]`. The column weights are a sum of parts.
pub struct ColumnTerm {
    pub source: Source,
    pub rows: Weights,
    /// Each is the tensor product of its vectors.
    products: Vec<Vec<Weights>>,
    /// A multiple of [`Columns::unused`], on some columns.
    unused: Option<(Fr, Range<usize>)>,
}

impl ColumnTerm {
    pub fn new(source: Source, rows: Weights, products: Vec<Vec<Weights>>) -> Self {
        Self { source, rows, products, unused: None }
    }

    /// How many columns share a slot.
    pub fn lanes(&self) -> usize {
        if matches!(self.source, Source::Read(..)) { 1 } else { LANES }
    }

    fn product_weights(&self) -> Vec<Fr> {
        let products = self.products.iter().map(|factors| tensor_product(Fr::ONE, factors));
        let add = |mut sum: Vec<Fr>, product: Vec<Fr>| {
            sum.iter_mut().zip(product).for_each(|(total, weight)| *total += weight);
            sum
        };
        products.reduce(add).unwrap_or_default()
    }
}

/// The terms that the column sumcheck starts from.
pub struct Columns {
    pub terms: Vec<ColumnTerm>,
    /// A random weight for each generator, to test that the unused ones hold zero.
    pub unused: Vec<Fr>,
}

impl Columns {
    /// What the row sumcheck's `rounds` left of `terms`, and the tests of unused positions.
    pub fn new(
        chunk: &Chunk<'_>,
        terms: &[MatrixTerm],
        rounds: &Rounds,
        transcript: &mut Transcript,
    ) -> Self {
        let bound: Vec<(Weights, Fr)> = chunk
            .matrices
            .iter()
            .map(|matrix| {
                let (mut weights, factor) = rounds.weights(&[matrix.layout.rows()]);
                (weights.remove(0).into(), factor)
            })
            .collect();
        let within_rows: Vec<Vec<Fr>> = terms
            .par_iter()
            .map(|term| {
                let ((rows, factor), per_row) =
                    (&bound[term.matrix], chunk.matrices[term.matrix].layout.per_row);
                let mut weights = vec![Fr::ZERO; per_row];
                term.outer.for_each(|index, weight| {
                    weights[index % per_row] += weight * rows[index / per_row]
                });
                // Both the weights and the values were folded, so the factor counts twice.
                scaled(&weights, factor.square())
            })
            .collect();

        let mut by_source = BTreeMap::new();
        for (term, within_row) in terms.iter().zip(within_rows) {
            let source = term
                .reading
                .map_or(Source::Integers(term.matrix), |it| Source::Read(term.matrix, it));
            let merged = by_source
                .entry(source)
                .or_insert_with(|| ColumnTerm::new(source, bound[term.matrix].0.clone(), vec![]));
            merged.products.push([&[within_row.into()], &term.inner[..]].concat());
        }

        let width = chunk.circuit.row_width();
        let unused = eq_weights(&transcript.challenges(variables(width)), width);
        let mut terms = Vec::new();
        for (source, mut term) in by_source {
            // No relation reads an unused bit. But integers outlive the chunk, and a data set or a
            // model with something in an unused position would be one that no file opens.
            if let Source::Integers(matrix) = source {
                let layout = chunk.matrices[matrix].layout;
                term.unused = Some((transcript.challenge(), layout.row_len()..width));
                let last_len = layout.len_of_row(layout.rows() - 1);
                if last_len < layout.row_len() {
                    let last_row =
                        (1..=layout.rows()).map(|row| Fr::from(row == layout.rows())).collect();
                    let unused = Some((transcript.challenge(), last_len..layout.row_len()));
                    terms.push(ColumnTerm { unused, ..ColumnTerm::new(source, last_row, vec![]) });
                }
            }
            terms.push(term);
        }
        Self { terms, unused }
    }

    /// The weight of each column in `term`.
    pub fn weights(&self, term: &ColumnTerm) -> Vec<Fr> {
        let mut weights = term.product_weights();
        if let Some((scale, columns)) = &term.unused {
            weights.resize(columns.start, Fr::ZERO);
            weights
                .par_extend(self.unused[columns.clone()].par_iter().map(|weight| *weight * scale));
        }
        weights
    }

    /// For a term on rows of at most half the width, its [`weights`](Self::weights) as a short vector
    /// plus a multiple of all of [`unused`](Self::unused).
    pub fn short_weights(&self, term: &ColumnTerm) -> Option<(Vec<Fr>, Fr)> {
        let (scale, columns) = term.unused.as_ref()?;
        (columns.end == self.unused.len() && columns.start <= columns.len()).then(|| {
            let mut weights = term.product_weights();
            weights.resize(columns.start, Fr::ZERO);
            add_scaled(&mut weights, -*scale, &self.unused[..columns.start]);
            (weights, *scale)
        })
    }

    /// For each term and lane, the column weights summed with the weights eq(`point`, slot).
    pub fn bind_slots(&self, point: &[Fr]) -> Vec<Lanes> {
        let slots = eq_weights(point, self.unused.len() / LANES);
        // `tails[c]` sums the unused weights of columns c, c + 8, …, so a range costs a subtraction.
        let mut tails = vec![Fr::ZERO; self.unused.len() + LANES];
        for column in (0..self.unused.len()).rev() {
            tails[column] = tails[column + LANES] + self.unused[column] * slots[column / LANES];
        }
        let bind = |term: &ColumnTerm| {
            let mut lanes = Lanes::default();
            for factors in &term.products {
                bind_product(&mut lanes[..term.lanes()], factors, point);
            }
            if let Some((scale, columns)) = &term.unused {
                for offset in 0..LANES {
                    lanes[(columns.start + offset) % LANES] +=
                        *scale * tails[columns.start + offset];
                    lanes[(columns.end + offset) % LANES] -= *scale * tails[columns.end + offset];
                }
            }
            lanes
        };
        self.terms.par_iter().map(bind).collect()
    }
}

/// For runs of `len` columns laid end to end: a power of two that holds a run and a slot's
/// `lanes`, and after how many runs their offsets within such a block repeat.
pub fn block_and_period(len: usize, lanes: usize) -> (usize, usize) {
    let block = len.next_power_of_two().max(lanes);
    (block, block >> len.trailing_zeros())
}

/// Adds to each of `lanes` its columns' weights in the tensor product of `factors`, each times
/// eq(`point`, its slot).
///
/// The product is a run of columns, repeated with the first factor's weights. A run touches at most
/// two blocks, and eq is a block's weight times one within the block. So runs with one offset in
/// their block are summed first, and the product is never expanded.
fn bind_product(lanes: &mut [Fr], factors: &[Weights], point: &[Fr]) {
    let (repeats, run) = (&factors[0], tensor_product(Fr::ONE, &factors[1..]));
    let (block, period) = block_and_period(run.len(), lanes.len());
    let (high, low) = point.split_at(point.len() - variables(block / lanes.len()));
    // A small tensor reaches only the first blocks of a wide row.
    let of_block = eq_weights(high, (repeats.len() * run.len()).div_ceil(block));
    let within = eq_weights(low, 1 << low.len());
    for first in 0..period.min(repeats.len()) {
        let offset = first * run.len() % block;
        let (own, spilled) = run.split_at(run.len().min(block - offset));
        for (part, start, later) in [(own, offset, 0), (spilled, 0, 1)] {
            if part.is_empty() {
                continue;
            }
            let alike = (first..repeats.len()).step_by(period);
            let scale: Fr = alike
                .map(|index| repeats[index] * of_block[index * run.len() / block + later])
                .sum();
            let mut sums = Lanes::default();
            for (column, weight) in (start..).zip(part) {
                sums[column % lanes.len()] += within[column / lanes.len()] * weight;
            }
            add_scaled(lanes, scale, &sums[..lanes.len()]);
        }
    }
}

/// Where the values that a [`LaneTerm`] weighs come from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum LaneSource {
    /// What the column sumcheck left of the term with this index.
    Column(usize),
    /// One byte plane of a matrix of bits.
    Plane { matrix: usize, plane: usize },
}

/// `Σ rows[r] · slots[s] · lanes[b] · (entry 8s + b of row first_row + r)`, with `slots` common to all.
pub struct LaneTerm {
    pub source: LaneSource,
    pub first_row: usize,
    pub rows: Weights,
    pub lanes: Lanes,
}

impl LaneTerm {
    /// The terms that are left of `columns`, whose weights were `bound`.
    pub fn all(chunk: &Chunk<'_>, columns: &Columns, bound: &[Lanes]) -> Vec<Self> {
        let mut terms = BTreeMap::new();
        for (index, (term, bound)) in columns.terms.iter().zip(bound).enumerate() {
            let mut add = |source: LaneSource, first_row: usize, lanes: Lanes| {
                let empty =
                    || Self { source, first_row, rows: term.rows.clone(), lanes: Lanes::default() };
                let merged = terms.entry(source).or_insert_with(empty);
                merged.lanes.iter_mut().zip(lanes).for_each(|(total, weight)| *total += weight);
            };
            match term.source {
                Source::Bits => add(LaneSource::Column(index), 0, *bound),
                Source::Integers(matrix) => {
                    add(LaneSource::Column(index), chunk.matrices[matrix].first_row, *bound)
                }
                // Recomposition: a reading is a weighted sum of bits. The readings of a matrix have
                // the same row weights, so they merge plane by plane.
                Source::Read(matrix, reading) => {
                    let placed = &chunk.matrices[matrix];
                    for (plane, first_row) in
                        placed.rows().step_by(placed.layout.rows()).enumerate()
                    {
                        let weight = |lane: usize| {
                            reading.weight_of_bit(&chunk.circuit.graph, plane * LANES + lane)
                                * bound[0]
                        };
                        add(
                            LaneSource::Plane { matrix, plane },
                            first_row,
                            std::array::from_fn(weight),
                        );
                    }
                }
            }
        }
        terms.into_values().collect()
    }

    /// The weight of each of the chunk's rows, once the lane is bound with the weights `lanes`.
    pub fn row_weights(chunk: &Chunk<'_>, terms: &[Self], lanes: &[Fr]) -> Vec<Fr> {
        let mut weights = vec![Fr::ZERO; chunk.matrices.last().map_or(0, |last| last.rows().end)];
        for term in terms {
            add_scaled(&mut weights[term.first_row..], dot(&term.lanes, lanes), &term.rows);
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn binding_a_product_equals_expanding_it() {
        let mut transcript = Transcript::new(b"test", &[]);
        let shapes =
            [&[1][..], &[37], &[1, 64], &[4, 16], &[21, 3], &[9, 2, 3], &[3, 20], &[5, 12]];
        for (shape, count) in shapes.into_iter().flat_map(|shape| [(shape, 1), (shape, LANES)]) {
            let factors = Term::random(&mut transcript, shape).weights;
            let point = transcript.challenges(variables(64 / count));
            let (slots, mut expected) = (eq_weights(&point, 64 / count), vec![Fr::ONE; count]);
            for (column, weight) in tensor_product(Fr::ONE, &factors).into_iter().enumerate() {
                expected[column % count] += weight * slots[column / count];
            }
            let mut lanes = vec![Fr::ONE; count];
            bind_product(&mut lanes, &factors, &point);
            assert_eq!(lanes, expected, "{shape:?} in {count} lanes");
        }
    }
}
