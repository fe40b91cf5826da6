//! Products of field elements.

use super::entry;
use super::field::{Products, add, mul};
use crate::backend::cpu::tables::Term;
use crate::backend::{Axis, Fr, SparseMatrix};

/// With fewer terms, reducing each product costs less than reducing their sum.
const LONG_SUM: usize = 16;

#[inline(always)]
fn sum_of_products<'a>(pairs: impl ExactSizeIterator<Item = (&'a Fr, &'a Fr)>) -> Fr {
    if pairs.len() < LONG_SUM {
        return pairs.map(|(a, b)| mul(a, b)).reduce(|a, b| add(&a, &b)).unwrap_or_default();
    }
    let mut sum = Products::default();
    pairs.for_each(|(a, b)| sum.add(a, b));
    sum.reduce()
}

fn combination(terms: &[Term<'_>], index: usize) -> Fr {
    sum_of_products(terms.iter().map(|(coefficient, vector)| (coefficient, entry(vector, index))))
}

/// `out = Σ coefficient · vector`. Vectors are cut, or extended with zeros, to the length of `out`.
pub(crate) fn combine(out: &mut [Fr], terms: &[Term<'_>]) {
    out.iter_mut().enumerate().for_each(|(index, slot)| *slot = combination(terms, index));
}

/// Multiplies each entry by the one that [`combine`] would write.
pub(crate) fn weigh(table: &mut [Fr], terms: &[Term<'_>]) {
    for (index, slot) in table.iter_mut().enumerate() {
        *slot = mul(slot, &combination(terms, index));
    }
}

pub(crate) fn scale(table: &mut [Fr], factor: Fr) {
    table.iter_mut().for_each(|value| *value = mul(value, &factor));
}

/// The shorter table is extended with zeros.
pub(crate) fn dot(left: &[Fr], right: &[Fr]) -> Fr {
    sum_of_products(left.iter().zip(right))
}

/// `map_axis`, for as many outer indices as `out` has room for.
pub(crate) fn map_short_lines(out: &mut [Fr], table: &[Fr], axis: Axis, matrix: &SparseMatrix) {
    for (o, out) in out.chunks_mut(matrix.rows.len() * axis.inner).enumerate() {
        for (line, row) in out.chunks_mut(axis.inner).zip(&matrix.rows) {
            for (i, slot) in line.iter_mut().enumerate() {
                let source = |k: usize| entry(table, (o * axis.len + k) * axis.inner + i);
                *slot = sum_of_products(row.iter().map(|(k, value)| (value, source(*k))));
            }
        }
    }
}
