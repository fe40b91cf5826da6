//! Field arithmetic for inner loops.
//!
//! arkworks branches on whether a sum needs reducing, which the processor guesses wrong half the
//! time. blst shares its Montgomery form and picks its assembly at run time, so in a plain build it
//! multiplies much faster.

use ark_ff::{BigInt, BigInteger, Fp, MontBackend, MontConfig, PrimeField};
use blst::blst_fr;

use crate::backend::Fr;

type Element<M, const N: usize> = Fp<MontBackend<M, N>, N>;

/// `left − right` modulo `p`, for a difference in `−p..p`.
#[inline(always)]
fn difference<M: MontConfig<N>, const N: usize>(
    mut left: BigInt<N>,
    right: &BigInt<N>,
) -> Element<M, N> {
    let borrowed = u64::from(left.sub_with_borrow(right)).wrapping_neg();
    // Hiding the mask stops the compiler from turning it back into a branch.
    let borrowed = std::hint::black_box(borrowed);
    left.add_with_carry(&BigInt(M::MODULUS.0.map(|word| word & borrowed)));
    Element::new_unchecked(left)
}

#[inline(always)]
pub(crate) fn sub<M: MontConfig<N>, const N: usize>(
    left: &Element<M, N>,
    right: &Element<M, N>,
) -> Element<M, N> {
    difference(left.0, &right.0)
}

#[inline(always)]
pub(crate) fn add(left: &Fr, right: &Fr) -> Fr {
    let mut sum = left.0;
    sum.add_with_carry(&right.0);
    difference(sum, &Fr::MODULUS)
}

#[inline(always)]
pub(crate) fn is_zero<M: MontConfig<N>, const N: usize>(value: &Element<M, N>) -> bool {
    value.0.0.iter().fold(0, |all, word| all | word) == 0
}

#[inline(always)]
pub(crate) fn mul(left: &Fr, right: &Fr) -> Fr {
    let mut product = blst_fr::default();
    // SAFETY: a `blst_fr` is four words, as is each operand.
    unsafe { blst::blst_fr_mul(&mut product, left.0.0.as_ptr().cast(), right.0.0.as_ptr().cast()) };
    Fr::new_unchecked(BigInt(product.l))
}

/// The element whose Montgomery form is `low + 2^256 · high`, for `high` below `p`.
#[inline]
pub(super) fn from_wide_form(low: [u64; 4], high: [u64; 4]) -> Fr {
    let mut low = BigInt(low);
    while low >= Fr::MODULUS {
        low.sub_with_borrow(&Fr::MODULUS);
    }
    let high = mul(&Fr::new_unchecked(BigInt(high)), &Fr::new_unchecked(Fr::R2));
    add(&Fr::new_unchecked(low), &high)
}

/// A sum of products, reduced only at the end, which halves the cost of each.
#[derive(Default)]
pub(super) struct Products {
    /// Column `k` sums the products of words `i` and `k − i`, and counts its overflows.
    columns: [(u128, u64); 7],
}

impl Products {
    #[inline(always)]
    pub fn add(&mut self, left: &Fr, right: &Fr) {
        for (k, (sum, overflows)) in self.columns.iter_mut().enumerate() {
            for i in k.saturating_sub(3)..4.min(k + 1) {
                let product = u128::from(left.0.0[i]) * u128::from(right.0.0[k - i]);
                let (wrapped, overflowed) = sum.overflowing_add(product);
                (*sum, *overflows) = (wrapped, *overflows + u64::from(overflowed));
            }
        }
    }

    pub fn reduce(self) -> Fr {
        let mut total = BigInt::<9>::zero();
        for (k, (sum, overflows)) in self.columns.into_iter().enumerate() {
            let mut column = BigInt::zero();
            column.0[k..k + 3].copy_from_slice(&[sum as u64, (sum >> 64) as u64, overflows]);
            total.add_with_carry(&column);
        }
        // Each product holds the Montgomery radix twice, so the total is divided by it once.
        let [a, b, c, d, e, f, g, h, i] = total.0;
        let low = mul(&from_wide_form([a, b, c, d], [0; 4]), &Fr::new_unchecked(BigInt::one()));
        add(&low, &from_wide_form([e, f, g, h], [i, 0, 0, 0]))
    }
}

#[cfg(test)]
mod tests {
    use ark_ff::{AdditiveGroup, Field};

    use super::*;
    use crate::backend::cpu::portable::tally::Tally;

    #[test]
    fn agrees_with_arkworks_on_the_largest_and_smallest_forms() {
        let ulp = Fr::new_unchecked(BigInt::one());
        let full_words = Fr::new_unchecked(BigInt([u64::MAX, u64::MAX, u64::MAX, 0]));
        let values = [Fr::ZERO, Fr::ONE, -Fr::ONE, ulp, -ulp, full_words];
        for (a, b) in values.iter().flat_map(|a| values.iter().map(move |b| (a, b))) {
            assert_eq!([add(a, b), sub(a, b), mul(a, b)], [*a + b, *a - b, *a * b]);
            assert_eq!(is_zero(a), *a == Fr::ZERO);
            let (mut total, mut products) = (Tally::default(), Products::default());
            for _ in 0..1000 {
                total = total + Tally::of(a);
                products.add(a, b);
            }
            assert_eq!(total.reduce(), *a * Fr::from(1000));
            assert_eq!(products.reduce(), *a * b * Fr::from(1000));
        }
    }
}
