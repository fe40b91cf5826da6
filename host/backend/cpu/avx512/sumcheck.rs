//! The two steps of an inner-product sumcheck.

use ark_ff::AdditiveGroup;

use super::fr::{Multiplier, PRODUCTS, WIDTH, interpolate, load, load_scaled, store, total};
use super::tables::FEW;
use crate::backend::Fr;
use crate::backend::cpu::ifma::Wide;
use crate::backend::cpu::portable;
use crate::backend::cpu::sumcheck::add_sums;

#[target_feature(enable = "avx512ifma")]
pub(crate) fn fold(low: &mut [Fr], high: &[Fr], challenge: Fr) {
    if low.len() < 2 * FEW {
        return portable::sumcheck::fold(low, high, challenge);
    }
    let multiplier = Multiplier::new(&challenge);
    for at in (0..low.len()).step_by(WIDTH) {
        let folded = interpolate!(multiplier, load(low, at), load(high, at));
        store(low, at, folded);
    }
}

#[target_feature(enable = "avx512ifma")]
pub(crate) fn sums(left: [&[Fr]; 2], right: [&[Fr]; 2]) -> [Fr; 2] {
    let len = left[0].len().min(right[0].len());
    if len < 2 * FEW {
        return portable::sumcheck::sums(left, right);
    }
    let mut sums = [Fr::ZERO; 2];
    for start in (0..len).step_by(PRODUCTS * WIDTH) {
        let (mut lows, mut slopes) = (Wide::zero(), Wide::zero());
        for at in (start..len.min(start + PRODUCTS * WIDTH)).step_by(WIDTH) {
            let (a, b) = (load_scaled(left[0], at), load(right[0], at));
            lows.add_product(a, b);
            slopes
                .add_product(load_scaled(left[1], at).sub::<16>(a), load(right[1], at).sub::<1>(b));
        }
        sums = add_sums(sums, [total(lows), total(slopes)]);
    }
    sums
}
