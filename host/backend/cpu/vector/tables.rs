//! Products of field elements.

use ark_ff::AdditiveGroup;

use super::fr::{Constant, Limbs, Multiplier, PRODUCTS, SCALE, Wide, rewrite, scaled_limbs_of};
use super::{MOST_LANES, Vector};
use crate::backend::cpu::portable;
use crate::backend::cpu::portable::field::mul;
use crate::backend::cpu::tables::Term;
use crate::backend::{Axis, Fr, SparseMatrix};

/// Below this many entries, one scalar product each is quicker than preparing vectors.
pub(super) const FEW: usize = 8;

/// Below this many, a [`Multiplier`] saves less than it costs.
const MANY: usize = 64;

/// `Σ coefficient · entries(source)`, not carried and below `80p`.
#[inline(always)]
fn sum_of_products<V: Vector, T>(
    terms: &[(Constant, T)],
    entries: impl Fn(&T) -> Limbs<V>,
) -> Limbs<V> {
    let mut sum = Limbs::zero();
    for (index, terms) in terms.chunks(PRODUCTS).enumerate() {
        let mut products = Wide::zero();
        if index > 0 {
            products.add_reduced(sum.canonical());
        }
        for (coefficient, source) in terms {
            products.add_product(&coefficient.splat(), &entries(source).factor());
        }
        sum = products.reduce();
    }
    sum
}

fn scaled<V: Vector, T>((coefficient, source): (Fr, T)) -> (Constant, T) {
    (Constant::new::<V>(scaled_limbs_of(&coefficient)), source)
}

#[inline(always)]
pub(crate) fn combine<V: Vector>(out: &mut [Fr], terms: &[Term<'_>]) {
    if out.len() < V::WIDTH / 2 {
        return portable::tables::combine(out, terms);
    } else if let ([(coefficient, vector)], MANY..) = (terms, out.len()) {
        return multiply::<V>(out, Some(vector), coefficient);
    }
    let terms = Vec::from_iter(terms.iter().copied().map(scaled::<V, _>));
    rewrite(
        out,
        #[inline(always)]
        |_, at| {
            sum_of_products(
                &terms,
                #[inline(always)]
                |vector| Limbs::<V>::load(vector, at),
            )
        },
    );
}

/// Writes `factor` times `source`, or else times `out` itself.
fn multiply<V: Vector>(out: &mut [Fr], source: Option<&[Fr]>, factor: &Fr) {
    let multiplier = Multiplier::new::<V>(factor);
    V::run(
        #[inline(always)]
        || {
            rewrite(
                out,
                #[inline(always)]
                |out, at| multiplier.times(Limbs::<V>::load(source.unwrap_or(out), at)),
            );
        },
    );
}

#[inline(always)]
pub(crate) fn weigh<V: Vector>(table: &mut [Fr], terms: &[Term<'_>]) {
    if table.len() < V::WIDTH / 2 {
        return portable::tables::weigh(table, terms);
    }
    // The weights are scaled, and below `6p`.
    let mut weights = Vec::with_capacity(table.len().div_ceil(V::WIDTH));
    let starts = (0..table.len()).step_by(V::WIDTH);
    if let ([(coefficient, vector)], MANY..) = (terms, table.len()) {
        let multiplier = Multiplier::new::<V>(&mul(coefficient, &SCALE));
        for at in starts {
            weights.push(multiplier.times(Limbs::<V>::load(vector, at)));
        }
    } else {
        let terms = terms.iter().map(|(coefficient, vector)| (mul(coefficient, &SCALE), *vector));
        let terms = Vec::from_iter(terms.map(scaled::<V, _>));
        for at in starts {
            let sum = sum_of_products(
                &terms,
                #[inline(always)]
                |vector| Limbs::<V>::load(vector, at),
            );
            weights.push(sum.canonical());
        }
    }
    rewrite(
        table,
        #[inline(always)]
        |table, at| {
            let (weights, mut product) = (weights[at / V::WIDTH].carry(), Wide::zero());
            product.add_product(&weights.factor(), &Limbs::load(table, at).factor());
            product.reduce()
        },
    );
}

#[inline(always)]
pub(crate) fn scale<V: Vector>(table: &mut [Fr], factor: Fr) {
    if table.len() < FEW {
        return portable::tables::scale(table, factor);
    }
    multiply::<V>(table, None, &factor);
}

#[inline(always)]
pub(crate) fn dot<V: Vector>(left: &[Fr], right: &[Fr]) -> Fr {
    if left.len().min(right.len()) < FEW {
        return portable::tables::dot(left, right);
    }
    let mut sum = Fr::ZERO;
    for (left, right) in left.chunks(PRODUCTS * V::WIDTH).zip(right.chunks(PRODUCTS * V::WIDTH)) {
        let mut products = Wide::<V>::zero();
        for at in (0..left.len().min(right.len())).step_by(V::WIDTH) {
            let (left, right) = (Limbs::load_scaled(left, at), Limbs::load(right, at));
            products.add_product(&left.factor(), &right.factor());
        }
        sum += products.total();
    }
    sum
}

/// Each lane takes one pair of an outer and an inner index.
#[inline(always)]
pub(crate) fn map_short_lines<V: Vector>(
    out: &mut [Fr],
    table: &[Fr],
    axis: Axis,
    matrix: &SparseMatrix,
) {
    let (rows, inner) = (matrix.rows.len(), axis.inner);
    let lines = out.len() / rows;
    if lines < V::WIDTH / 2 {
        return portable::tables::map_short_lines(out, table, axis, matrix);
    }
    let starts = |first: usize, len: usize| -> [usize; MOST_LANES] {
        std::array::from_fn(|lane| (first + lane) / inner * len * inner + (first + lane) % inner)
    };
    let starts =
        (0..lines).step_by(V::WIDTH).map(|it| (it, starts(it, axis.len), starts(it, rows)));
    let (starts, mut terms) = (Vec::from_iter(starts), Vec::new());
    for (j, row) in matrix.rows.iter().enumerate() {
        terms.clear();
        terms.extend(row.iter().map(|&(k, value)| scaled::<V, _>((value, k * inner))));
        for (first, sources, targets) in &starts {
            let sums = sum_of_products(
                &terms,
                #[inline(always)]
                |offset| {
                    let mut lanes = [Fr::ZERO; MOST_LANES];
                    for (lane, source) in lanes.iter_mut().zip(sources).take(V::WIDTH) {
                        *lane = *table.get(source + offset).unwrap_or(&Fr::ZERO);
                    }
                    Limbs::<V>::load(&lanes, 0)
                },
            );
            let sums = targets.iter().zip(sums.canonical().lanes());
            for (target, sum) in sums.take(V::WIDTH.min(lines - first)) {
                out[target + j * inner] = sum;
            }
        }
    }
}
