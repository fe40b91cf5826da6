//! Products of field elements.

use ark_ff::AdditiveGroup;

use super::fr::{
    Multiplier, PRODUCTS, WIDTH, add_limbs, canonical, load, load_scaled, pack, splat_scaled,
    store, total, unpack,
};
use crate::backend::cpu::ifma::{PackedFr, Wide};
use crate::backend::cpu::portable;
use crate::backend::cpu::tables::Term;
use crate::backend::{Axis, Fr, SparseMatrix};

/// Below this many entries, one scalar product each is quicker than a vector.
pub(super) const FEW: usize = 3;

/// The sum, below `p`, of `factors(term).0 · factors(term).1`, one of which is scaled.
#[inline]
#[target_feature(enable = "avx512ifma")]
fn sum_of_products<T>(terms: &[T], factors: impl Fn(&T) -> (PackedFr, PackedFr)) -> PackedFr {
    let mut sum = PackedFr::splat(&[0; 5]);
    for terms in terms.chunks(PRODUCTS) {
        let mut products = Wide::zero();
        for term in terms {
            let (left, right) = factors(term);
            products.add_product(left, right);
        }
        sum = canonical(add_limbs(products.reduce().carry().limbs(), sum.limbs()));
    }
    sum
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn combine(out: &mut [Fr], terms: &[Term<'_>]) {
    if out.len() < FEW {
        return portable::tables::combine(out, terms);
    }
    for at in (0..out.len()).step_by(WIDTH) {
        store(out, at, sum_of_products(terms, |term| (splat_scaled(&term.0), load(term.1, at))));
    }
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn weigh(table: &mut [Fr], terms: &[Term<'_>]) {
    if table.len() < FEW {
        return portable::tables::weigh(table, terms);
    }
    let terms: Vec<_> = terms.iter().map(|term| (Multiplier::new(&term.0), term.1)).collect();
    for at in (0..table.len()).step_by(WIDTH) {
        let mut weights = PackedFr::splat(&[0; 5]);
        // Each product adds less than 2^56 to a limb.
        for terms in terms.chunks(PRODUCTS / 2) {
            let mut sum = weights.limbs();
            for (multiplier, vector) in terms {
                sum = add_limbs(sum, multiplier.times(load(vector, at)));
            }
            weights = canonical(sum);
        }
        store(table, at, weights.mul(load_scaled(table, at)).reduce::<1>());
    }
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn scale(table: &mut [Fr], factor: Fr) {
    if table.len() < FEW {
        return portable::tables::scale(table, factor);
    }
    let multiplier = Multiplier::new(&factor);
    for at in (0..table.len()).step_by(WIDTH) {
        store(table, at, canonical(multiplier.times(load(table, at))));
    }
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn dot(left: &[Fr], right: &[Fr]) -> Fr {
    if left.len().min(right.len()) < 2 * FEW {
        return portable::tables::dot(left, right);
    }
    let mut sum = Fr::ZERO;
    for (left, right) in left.chunks(PRODUCTS * WIDTH).zip(right.chunks(PRODUCTS * WIDTH)) {
        let mut products = Wide::zero();
        for at in (0..left.len().min(right.len())).step_by(WIDTH) {
            products.add_product(load_scaled(left, at), load(right, at));
        }
        sum += total(products);
    }
    sum
}

/// Each lane takes one pair of an outer and an inner index.
#[target_feature(enable = "avx512ifma")]
pub(crate) fn map_short_lines(out: &mut [Fr], table: &[Fr], axis: Axis, matrix: &SparseMatrix) {
    let (rows, inner) = (matrix.rows.len(), axis.inner);
    let lines = out.len() / rows;
    if lines < FEW {
        return portable::tables::map_short_lines(out, table, axis, matrix);
    }
    for first in (0..lines).step_by(WIDTH) {
        let starts = |len: usize| -> [usize; WIDTH] {
            std::array::from_fn(|lane| {
                (first + lane) / inner * len * inner + (first + lane) % inner
            })
        };
        let (sources, targets) = (starts(axis.len), starts(rows));
        for (j, row) in matrix.rows.iter().enumerate() {
            let sums = sum_of_products(row, |(k, value)| {
                let entry = |lane: usize| table.get(sources[lane] + k * inner).unwrap_or(&Fr::ZERO);
                (splat_scaled(value), unpack::<0>(std::array::from_fn(|lane| *entry(lane))))
            });
            for (target, sum) in targets.iter().zip(pack(sums)).take(lines - first) {
                out[target + j * inner] = sum;
            }
        }
    }
}
