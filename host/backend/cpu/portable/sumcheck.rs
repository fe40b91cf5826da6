//! The two steps of an inner-product sumcheck. High halves may be short: the rest is zero.

use ark_ff::AdditiveGroup;

use super::entry;
use crate::backend::Fr;

/// `low += challenge · (high − low)`.
pub(crate) fn fold(low: &mut [Fr], high: &[Fr], challenge: Fr) {
    for (index, low) in low.iter_mut().enumerate() {
        *low += challenge * (entry(high, index) - *low);
    }
}

/// The round's sums, from the `[low, high]` halves of two tables.
pub(crate) fn sums(left: [&[Fr]; 2], right: [&[Fr]; 2]) -> [Fr; 2] {
    let mut sums = [Fr::ZERO; 2];
    for (index, (a, b)) in left[0].iter().zip(right[0]).enumerate() {
        sums[0] += *a * b;
        sums[1] += (entry(left[1], index) - a) * (entry(right[1], index) - b);
    }
    sums
}
