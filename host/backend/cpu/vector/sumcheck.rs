//! The two steps of an inner-product sumcheck.

use ark_ff::AdditiveGroup;

use super::Vector;
use super::fr::{Limbs, Multiplier, PRODUCTS, RUN, Wide, rewrite};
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
    rewrite(
        low,
        #[inline(always)]
        |low, at| multiplier.interpolate(Limbs::<V>::load(low, at), Limbs::load(high, at)),
    );
}

#[inline(always)]
pub(crate) fn sums<V: Vector>(left: [&[Fr]; 2], right: [&[Fr]; 2]) -> [Fr; 2] {
    let len = left[0].len().min(right[0].len());
    if len < FEW {
        return portable::sumcheck::sums(left, right);
    }
    let (mut sums, mut factors) = ([Fr::ZERO; 2], [[[Limbs::zero().factor(); 2]; 2]; RUN]);
    for start in (0..len).step_by(PRODUCTS * V::WIDTH) {
        let mut products = [Wide::<V>::zero(); 2];
        for start in (start..len.min(start + PRODUCTS * V::WIDTH)).step_by(RUN * V::WIDTH) {
            let count = RUN.min((len - start).div_ceil(V::WIDTH));
            for (at, factors) in (start..).step_by(V::WIDTH).zip(&mut factors[..count]) {
                let a = Limbs::load_scaled(left[0], at);
                factors[1][0] = Limbs::load_scaled(left[1], at).difference(a, 16).factor();
                factors[0][0] = a.factor();
                let b = Limbs::load(right[0], at);
                factors[1][1] = Limbs::load(right[1], at).difference(b, 1).factor();
                factors[0][1] = b.factor();
            }
            for (side, products) in products.iter_mut().enumerate() {
                let mut sum = *products;
                for factors in &factors[..count] {
                    sum.add_product(&factors[side][0], &factors[side][1]);
                }
                *products = sum;
            }
        }
        sums = add_sums(sums, [products[0].total(), products[1].total()]);
    }
    sums
}
