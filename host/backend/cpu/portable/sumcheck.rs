//! The two steps of an inner-product sumcheck. High halves may be short: the rest is zero.

use super::entry;
use super::field::{Products, add, mul, sub};
use crate::backend::Fr;

/// `low += challenge · (high − low)`.
pub(crate) fn fold(low: &mut [Fr], high: &[Fr], challenge: Fr) {
    for (index, low) in low.iter_mut().enumerate() {
        *low = add(low, &mul(&challenge, &sub(entry(high, index), low)));
    }
}

/// The round's sums, from the `[low, high]` halves of two tables.
pub(crate) fn sums(left: [&[Fr]; 2], right: [&[Fr]; 2]) -> [Fr; 2] {
    let mut sums = <[Products; 2]>::default();
    for (index, (a, b)) in left[0].iter().zip(right[0]).enumerate() {
        sums[0].add(a, b);
        sums[1].add(&sub(entry(left[1], index), a), &sub(entry(right[1], index), b));
    }
    sums.map(Products::reduce)
}
