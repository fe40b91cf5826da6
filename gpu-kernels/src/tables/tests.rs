//! The kernels as host functions, against arkworks. One thread runs every slice in turn.

use ark_bls12_381::Fr as Ark;
use ark_ff::{BigInt, Field, UniformRand};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::SeedableRng;

use super::reduce::{Split, sum_slices};
use super::wide::Wide;
use super::{Table, bits, booleanity, elementwise, sumcheck, tensor};
use crate::field::Fr;
use crate::global::Global;
use crate::planes::{Planes, Row, View};

fn random<const N: usize>(seed: u64) -> [Ark; N] {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    core::array::from_fn(|_| Ark::rand(&mut rng))
}

fn ours(value: Ark) -> Fr {
    bytemuck::cast(value.0.0)
}

fn table(values: &mut [Fr]) -> Table {
    Table { len: values.len(), values: Global::of(values) }
}

/// The `N` sums of `outputs` outputs, from three slices.
fn summed<const N: usize>(outputs: usize, kernel: impl FnOnce(Split)) -> [Fr; N] {
    let (mut partials, mut sums) = ([[Fr::ONE; N]; 3], [Fr::ONE; N]);
    let partials = Global::of(&mut partials).cast();
    let (first_thread, end_thread) = (0, usize::MAX);
    let split = Split { out: partials, outputs, slices: 3, lane_bits: 0, first_thread, end_thread };
    kernel(split);
    let last = Split { out: Global::of(&mut sums), outputs: N, slices: 1, ..split };
    // SAFETY: there are three slices of `N` sums.
    unsafe { sum_slices(last, partials, 3) };
    sums
}

#[test]
fn wide_sums_survive_the_longest_carries() {
    let largest = Ark::new_unchecked(BigInt((-Ark::new_unchecked(BigInt::one())).0.0));
    let mut sum = Wide::shifted(ours(largest));
    (0..1000).for_each(|_| sum.add_product(ours(largest), u32::MAX));
    let factor = (1u64 << 32) + 1000 * u64::from(u32::MAX);
    assert_eq!(sum.reduce(), ours(largest * Ark::from(factor)));
}

#[test]
fn contract_reads_signed_integers_of_several_limbs() {
    let integers = [i64::MIN, i64::MAX, -1, 0, 1 << 32, -(1 << 32), 77];
    let mut bytes: Vec<u8> = (0..8).flat_map(|k| integers.map(|n| n.to_le_bytes()[k])).collect();
    let planes = Planes { bytes: Global::of(&mut bytes), len: 7, stride: 7, count: 8 };
    let view = View { planes, low: 0, width: 64, signed: 1, round: 0 };
    let weights = random::<4>(1);
    let (axis, mut loaded) = (tensor::Axis { len: 4, inner: 2 }, weights.map(ours));
    // SAFETY: the planes cover `bytes`, and there is a weight for each step along the axis.
    let sums = summed(2, |split| unsafe {
        tensor::contract(split, view, axis, Global::of(&mut loaded), 0)
    });
    let column = |i| integers[i..].iter().step_by(2).zip(weights).map(|(&n, w)| w * Ark::from(n));
    assert_eq!(sums, [0, 1].map(|i: usize| ours(column(i).sum())));
}

#[test]
fn map_axis_follows_sparse_rows() {
    let ([a, b, c], [u, v, w]) = (random(2), random(3));
    let (mut entries, mut values) = ([a, b, c].map(ours), [u, v, w].map(ours));
    let (mut starts, mut columns) = ([0, 2, 2, 3], [2, 0, 3]);
    let matrix = tensor::SparseMatrix {
        starts: Global::of(&mut starts),
        columns: Global::of(&mut columns),
        values: Global::of(&mut values),
        rows: 3,
    };
    let axis = tensor::Axis { len: 4, inner: 1 };
    // SAFETY: the matrix is well formed.
    let out =
        summed(3, |split| unsafe { tensor::map_axis(split, table(&mut entries), axis, matrix) });
    assert_eq!(out, [ours(u * c + v * a), Fr::ZERO, Fr::ZERO]);
}

#[test]
fn weigh_multiplies_by_a_sum_of_outer_products() {
    let (entries, outer, inner) = (random::<6>(4), random::<4>(5), random::<6>(6));
    let (mut weighed, mut left, mut right) = (entries.map(ours), outer.map(ours), inner.map(ours));
    let (left, right) = (Global::of(&mut left), Global::of(&mut right));
    let factors = elementwise::Factors { outer: left, inner: right, inner_len: 3, terms: 2 };
    // SAFETY: the factors are 2 × 3, like the table.
    unsafe { elementwise::weigh(table(&mut weighed), factors) };
    for (n, entry) in entries.iter().enumerate() {
        let weight = outer[n / 3 * 2] * inner[n % 3] + outer[n / 3 * 2 + 1] * inner[3 + n % 3];
        assert_eq!(weighed[n], ours(*entry * weight));
    }
}

#[test]
fn a_sumcheck_round_folds_in_place_then_sums() {
    let (a, b, [r]) = (random::<5>(7), random::<6>(8), random(9));
    let (mut left, mut right) = (a.map(ours), b.map(ours));
    let factor = |source: Table| sumcheck::Factor { source, target: source.values };
    let mut pairs = [sumcheck::Pair {
        left: factor(table(&mut left)),
        right: factor(table(&mut right)),
        fold_at: 3,
        sum_at: 2,
        summed: 1,
        first_term: 0,
    }];
    // SAFETY: both tables have room for three entries.
    let sums = summed(1, |split| unsafe {
        sumcheck::sumcheck_round(split, Global::of(&mut pairs), 1, 2, ours(r))
    });
    let fold = |t: &[Ark]| {
        [0, 1, 2].map(|i| t[i] + r * (t.get(3 + i).copied().unwrap_or_default() - t[i]))
    };
    let (a, b) = (fold(&a), fold(&b));
    assert_eq!([&left[..3], &right[..3]], [a.map(ours), b.map(ours)]);
    let leading = (a[2] - a[0]) * (b[2] - b[0]) + a[1] * b[1];
    assert_eq!(sums, [a[0] * b[0] + a[1] * b[1], leading].map(ours));
}

#[test]
fn bit_rows_combine_column_by_column() {
    let ([u, v], mut bytes) = (random(10), [0b0101, 0b0110]);
    let (mut weights, bytes) = ([u, v].map(ours), bytes.each_mut());
    let mut rows = bytes.map(|byte| Row { bytes: Global::of(core::slice::from_mut(byte)), len: 1 });
    // SAFETY: there are two rows and two weights.
    let out = summed(4, |split| unsafe {
        bits::combine_bit_rows(split, Global::of(&mut rows), Global::of(&mut weights), 2)
    });
    assert_eq!(out, [ours(u), ours(v), ours(u + v), Fr::ZERO]);
}

#[test]
fn booleanity_looks_words_up_then_folds_their_table() {
    let (lookup, [weight, eq, r]) = (random::<512>(11), random(12));
    let mut bytes = [3, 200, 7];
    let mut rows = [Row { bytes: Global::of(&mut bytes), len: 3 }];
    let (mut loaded, mut row_weights, mut eqs) = (lookup.map(ours), [ours(weight)], [ours(eq)]);
    let weights = booleanity::Weights { rows: Global::of(&mut row_weights), eq: table(&mut eqs) };
    let sums = |low: Ark, high: Ark| {
        [low * (low - Ark::ONE), (high - low).square()].map(|sum| ours(weight * eq * sum))
    };
    let (mut first, mut second) = ([[Fr::ONE; 2]], [[Fr::ONE; 2]]);
    let (first, rows, loaded) =
        (Global::of(&mut first), Global::of(&mut rows), Global::of(&mut loaded));

    // SAFETY: there is one row of one term.
    let round = summed(1, |split| unsafe {
        booleanity::booleanity_words(split, weights, rows, loaded, 2, first)
    });
    let (low, high) = (lookup[3] + lookup[256 + 200], lookup[7]);
    assert_eq!(round, sums(low, high));

    // SAFETY: as above.
    let round = summed(1, |split| unsafe {
        booleanity::booleanity_table(split, weights, first, 1, ours(r), Global::of(&mut second))
    });
    let folded = low + r * (high - low);
    assert_eq!((round, second), (sums(folded, Ark::from(0)), [[ours(folded), Fr::ZERO]]));
}
