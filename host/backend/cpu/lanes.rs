//! Weighted sums of the bits in each lane of a row.
//!
//! A weight is added once, without reduction, to the bucket of its byte's value. The eight lanes then
//! come from the 256 buckets.

use ark_ff::{BigInt, BigInteger, PrimeField};
use rayon::prelude::*;

use crate::backend::{Fr, LANES};

/// A sum of scalars' Montgomery limbs, with a limb for the carries.
#[derive(Clone, Copy, Default)]
struct Sum([u64; 5]);

impl Sum {
    #[inline]
    fn add(&mut self, other: [u64; 5]) {
        let mut carry = 0;
        for (limb, addend) in self.0.iter_mut().zip(other) {
            carry += u128::from(*limb) + u128::from(addend);
            *limb = carry as u64;
            carry >>= 64;
        }
    }

    fn reduce(self) -> Fr {
        let [a, b, c, d, carries] = self.0;
        let mut low = BigInt([a, b, c, d]);
        while low >= Fr::MODULUS {
            low.sub_with_borrow(&Fr::MODULUS);
        }
        // 2^256 is the Montgomery form of 1.
        Fr::new_unchecked(low) + Fr::from(carries)
    }
}

/// See [`Backend::weigh_lanes`](crate::backend::Backend::weigh_lanes).
pub(super) fn weigh(plane: &[u8], rows: usize, weights: &[Fr]) -> Vec<[Fr; LANES]> {
    let mut out = vec![[Fr::default(); LANES]; rows];
    out.par_iter_mut().zip(plane.par_chunks(weights.len())).for_each(|(lanes, bytes)| {
        let mut buckets = [Sum::default(); 1 << LANES];
        for (&byte, weight) in bytes.iter().zip(weights) {
            let [a, b, c, d] = weight.0.0;
            buckets[usize::from(byte)].add([a, b, c, d, 0]);
        }
        // The upper half holds the top lane. Folding it onto the lower half forgets that lane.
        for (lane, out) in lanes.iter_mut().enumerate().rev() {
            let (mut total, (low, high)) = (Sum::default(), buckets.split_at_mut(1 << lane));
            for (low, high) in low.iter_mut().zip(high) {
                total.add(high.0);
                low.add(high.0);
            }
            *out = total.reduce();
        }
    });
    out
}
