//! Products of field elements.

use super::entry;
use crate::backend::cpu::tables::Term;
use crate::backend::{Axis, Fr, SparseMatrix};

fn combination(terms: &[Term<'_>], index: usize) -> Fr {
    terms.iter().map(|&(coefficient, vector)| coefficient * entry(vector, index)).sum()
}

/// `out = Σ coefficient · vector`. Vectors are cut, or extended with zeros, to the length of `out`.
pub(crate) fn combine(out: &mut [Fr], terms: &[Term<'_>]) {
    out.iter_mut().enumerate().for_each(|(index, slot)| *slot = combination(terms, index));
}

/// Multiplies each entry by the one that [`combine`] would write.
pub(crate) fn weigh(table: &mut [Fr], terms: &[Term<'_>]) {
    table.iter_mut().enumerate().for_each(|(index, slot)| *slot *= combination(terms, index));
}

pub(crate) fn scale(table: &mut [Fr], factor: Fr) {
    table.iter_mut().for_each(|value| *value *= factor);
}

/// The shorter table is extended with zeros.
pub(crate) fn dot(left: &[Fr], right: &[Fr]) -> Fr {
    left.iter().zip(right).map(|(a, b)| *a * b).sum()
}

/// `map_axis`, for as many outer indices as `out` has room for.
pub(crate) fn map_short_lines(out: &mut [Fr], table: &[Fr], axis: Axis, matrix: &SparseMatrix) {
    for (o, out) in out.chunks_mut(matrix.rows.len() * axis.inner).enumerate() {
        for (line, row) in out.chunks_mut(axis.inner).zip(&matrix.rows) {
            for (i, slot) in line.iter_mut().enumerate() {
                let source = |k| entry(table, (o * axis.len + k) * axis.inner + i);
                *slot = row.iter().map(|&(k, value)| value * source(k)).sum();
            }
        }
    }
}
