//! The two steps of an inner-product sumcheck.

use ark_ff::AdditiveGroup;

use super::Vector;
use super::fr::{Limbs, Multiplier, PRODUCTS, Wide};
use super::tables::FEW;
use crate::backend::Fr;
use crate::backend::cpu::portable;
use crate::backend::cpu::sumcheck::add_sums;

#[inline(always)]
pub(crate) fn fold<V: Vector>(low: &mut [Fr], high: &[Fr], challenge: Fr) {
    if low.len() < FEW {
        return portable::sumcheck::fold(low, high, challenge);
    }
    let multiplier = Multiplier::new::<V>(&challenge);
    for at in (0..low.len()).step_by(V::WIDTH) {
        multiplier.interpolate(Limbs::<V>::load(low, at), Limbs::load(high, at)).store(low, at);
    }
}

#[inline(always)]
pub(crate) fn sums<V: Vector>(left: [&[Fr]; 2], right: [&[Fr]; 2]) -> [Fr; 2] {
    let len = left[0].len().min(right[0].len());
    if len < FEW {
        return portable::sumcheck::sums(left, right);
    }
    let mut sums = [Fr::ZERO; 2];
    for start in (0..len).step_by(PRODUCTS * V::WIDTH) {
        let (mut lows, mut slopes) = (Wide::<V>::zero(), Wide::<V>::zero());
        for at in (start..len.min(start + PRODUCTS * V::WIDTH)).step_by(V::WIDTH) {
            let (a, b) = (Limbs::load_scaled(left[0], at), Limbs::load(right[0], at));
            lows.add_product(&a.factor(), &b.factor());
            let a = Limbs::load_scaled(left[1], at).difference(a, 16);
            let b = Limbs::load(right[1], at).difference(b, 1);
            slopes.add_product(&a.factor(), &b.factor());
        }
        sums = add_sums(sums, [lows.total(), slopes.total()]);
    }
    sums
}
