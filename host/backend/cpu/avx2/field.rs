//! Montgomery arithmetic on twelve elements of Fq at once, in floats.
//!
//! An element is eight signed limbs of 48 bits, so the radix is arkworks' own, `R = 2^384`. Two fused
//! multiply-adds split a product of limbs into a high and a low part, and both are exact.
//!
//! An element is *tidy* if it is at most `p` in magnitude, and its limbs barely exceed `2^47`.
//!
//! Every constructor needs the processor's features, so a value is proof that they are there, and
//! its methods are safe. They are fast only once inlined into a `#[target_feature]` function.

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::{BigInt, BigInteger, PrimeField};

/// Registers that work side by side, to hide each other's latency. More would not fit.
const VECTORS: usize = 3;
pub(crate) const WIDTH: usize = 4 * VECTORS;

const LIMBS: usize = 8;
const LIMB_BITS: usize = 48;
const LIMB_RADIX: f64 = (1u64 << LIMB_BITS) as f64;

/// Floats within `2^99` of this are the multiples of `2^48`. That is room for 31 products of limbs.
const ANCHOR: f64 = (3u128 << 99) as f64;

/// Floats within `2^51` of this are the integers.
const INTEGER_ANCHOR: f64 = (3u64 << 51) as f64;

const P: Element = Element::from_words(&Fq::MODULUS.0);

/// `−1/p mod 2^48`, as a signed limb.
const NEGATED_INVERSE: f64 = signed_limb(Fq::INV) as f64;

const fn signed_limb(bits: u64) -> i64 {
    (bits as i64) << (64 - LIMB_BITS) >> (64 - LIMB_BITS)
}

/// One element in memory. It fills a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Element([f64; LIMBS]);

impl Element {
    /// No number. Any product with it is none either.
    pub const INVALID: Self = Self([f64::NAN; LIMBS]);

    pub const fn import(value: &Fq) -> Self {
        Self::from_words(&value.0.0)
    }

    const fn from_words(words: &[u64; 6]) -> Self {
        let (mut limbs, mut carry, mut i) = ([0.0; LIMBS], 0, 0);
        while i < LIMBS {
            let (word, shift) = (LIMB_BITS * i / 64, LIMB_BITS * i % 64);
            let next = if word + 1 < words.len() { words[word + 1] } else { 0 };
            let bits = (((next as u128) << 64 | words[word] as u128) >> shift) as u64;
            let unsigned = bits % (1 << LIMB_BITS) + carry;
            limbs[i] = signed_limb(unsigned) as f64;
            carry = (unsigned as i64 - signed_limb(unsigned)) as u64 >> LIMB_BITS;
            i += 1;
        }
        Self(limbs)
    }

    /// The value of a tidy element, unless it is [`INVALID`](Self::INVALID).
    pub fn export(&self) -> Option<Fq> {
        if self.0[LIMBS - 1].is_nan() {
            return None;
        }
        let (mut bytes, mut carry) = ([0; 48], 0);
        for ((limb, p), bytes) in self.0.iter().zip(P.0).zip(bytes.chunks_mut(LIMB_BITS / 8)) {
            carry += (limb + p) as i64;
            bytes.copy_from_slice(&carry.to_le_bytes()[..LIMB_BITS / 8]);
            carry >>= LIMB_BITS;
        }
        let mut words = BigInt(bytemuck::cast(bytes));
        while words >= Fq::MODULUS {
            words.sub_with_borrow(&Fq::MODULUS);
        }
        Some(Fq::new_unchecked(words))
    }
}

/// One limb of each element.
#[derive(Clone, Copy)]
struct Limb([__m256d; VECTORS]);

/// Applies an instruction to each register of some limbs.
macro_rules! lanewise {
    ($instruction:ident($first:expr $(, $other:expr)*)) => {{
        let mut out = $first;
        for v in 0..VECTORS {
            // SAFETY: a limb proves the features.
            out.0[v] = unsafe { $instruction(out.0[v] $(, $other.0[v])*) };
        }
        out
    }};
}

impl Limb {
    /// `value` in every lane. It takes a limb only as proof of the features.
    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        // SAFETY: `self` proves the features.
        Self([unsafe { _mm256_set1_pd(value) }; VECTORS])
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        lanewise!(_mm256_add_pd(self, other))
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        lanewise!(_mm256_sub_pd(self, other))
    }

    /// `self · factor + addend`, rounded once.
    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        lanewise!(_mm256_fmadd_pd(self, factor, addend))
    }
}

/// A sum of products of limbs: `high − ANCHOR + low`.
struct Column {
    high: Limb,
    low: Limb,
}

impl Column {
    #[inline(always)]
    fn new(low: Limb) -> Self {
        Self { high: low.splat(ANCHOR), low }
    }

    /// `high` takes the product rounded to a multiple of `2^48`, and `low` what rounding left out.
    #[inline(always)]
    fn add(&mut self, left: Limb, right: Limb) {
        let high = left.mul_add(right, self.high);
        self.low = self.low.add(left.mul_add(right, self.high.sub(high)));
        self.high = high;
    }

    /// The column as a limb, and the carry into the next.
    #[inline(always)]
    fn split(self) -> (Limb, Limb) {
        let high = self.high.add(self.low);
        let carry = high.mul_add(high.splat(1.0 / LIMB_RADIX), high.splat(-ANCHOR / LIMB_RADIX));
        (self.low.add(self.high.sub(high)), carry)
    }
}

/// [`WIDTH`] elements in registers.
#[derive(Clone, Copy)]
pub(crate) struct Packed([Limb; LIMBS]);

impl Packed {
    #[inline]
    #[target_feature(enable = "avx2,fma")]
    pub fn new(elements: [&Element; WIDTH]) -> Self {
        let mut limbs = [Limb([_mm256_setzero_pd(); VECTORS]); LIMBS];
        for (v, four) in elements.as_chunks::<4>().0.iter().enumerate() {
            for i in (0..LIMBS).step_by(2) {
                let pairs = |low: &Element, high: &Element| {
                    _mm256_setr_pd(low.0[i], low.0[i + 1], high.0[i], high.0[i + 1])
                };
                let (even, odd) = (pairs(four[0], four[2]), pairs(four[1], four[3]));
                limbs[i].0[v] = _mm256_unpacklo_pd(even, odd);
                limbs[i + 1].0[v] = _mm256_unpackhi_pd(even, odd);
            }
        }
        Self(limbs)
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Element {
        let of = |limb: &Limb| bytemuck::cast_slice::<_, f64>(&limb.0)[lane];
        Element(self.0.each_ref().map(of))
    }

    #[inline(always)]
    pub fn set_lane(&mut self, lane: usize, element: &Element) {
        for (limb, value) in self.0.iter_mut().zip(element.0) {
            bytemuck::cast_slice_mut(&mut limb.0)[lane] = value;
        }
    }

    /// The difference, limb by limb.
    #[inline(always)]
    pub fn sub(&self, other: &Self) -> Self {
        let mut out = *self;
        for i in 0..LIMBS {
            out.0[i] = self.0[i].sub(other.0[i]);
        }
        out
    }

    /// The same residues, tidy. Each must be a sum or difference of up to 16 tidy elements.
    #[inline(always)]
    pub fn tidy(mut self) -> Self {
        let top = self.0[LIMBS - 1];
        let (anchor, integer_anchor) = (top.splat(ANCHOR), top.splat(INTEGER_ANCHOR));
        let quotient = top.mul_add(top.splat(1.0 / P.0[LIMBS - 1]), integer_anchor);
        let (quotient, mut carry) = (quotient.sub(integer_anchor), top.splat(0.0));
        for i in 0..LIMBS {
            let limb = quotient.mul_add(top.splat(-P.0[i]), self.0[i]);
            let excess = limb.add(anchor).sub(anchor);
            self.0[i] = carry.mul_add(top.splat(1.0 / LIMB_RADIX), limb.sub(excess));
            carry = excess;
        }
        self
    }

    /// `self · other / R`, tidy. `self` must be tidy, and `other` tidy or a difference of two such.
    #[inline(never)]
    #[target_feature(enable = "avx2,fma")]
    pub fn mul(&self, other: &Self) -> Self {
        let (a, b, zero) = (&self.0, &other.0, self.0[0].splat(0.0));
        // The limbs of the multiple of `p` give way to those of the result, one by one.
        let (mut out, mut carry) = ([zero; LIMBS], zero);
        for k in 0..LIMBS {
            let mut column = Column::new(zero);
            column.add(a[k], b[0]);
            for i in 0..k {
                column.add(a[i], b[k - i]);
                column.add(out[i], zero.splat(P.0[k - i]));
            }
            column.low = column.low.add(carry);
            let (inverse, anchor) = (zero.splat(NEGATED_INVERSE), zero.splat(ANCHOR));
            out[k] = column.low.mul_add(inverse, anchor.sub(column.low.mul_add(inverse, anchor)));
            column.add(out[k], zero.splat(P.0[0]));
            carry = column.split().1;
        }
        for k in 0..LIMBS - 1 {
            let mut column = Column::new(carry);
            for i in k + 1..LIMBS {
                column.add(a[i], b[LIMBS + k - i]);
                column.add(out[i], zero.splat(P.0[LIMBS + k - i]));
            }
            (out[k], carry) = column.split();
        }
        out[LIMBS - 1] = carry;
        Self(out)
    }
}

#[cfg(test)]
mod tests {
    use ark_ff::{AdditiveGroup, Field, UniformRand};
    use rand_chacha::ChaCha8Rng;
    use rand_core::SeedableRng;

    use super::*;
    use crate::backend::cpu::Path;

    /// What the limbs stand for, by a route that shares nothing with `export`.
    fn value(element: &Element) -> Fq {
        let radix = Fq::from(1u64 << LIMB_BITS);
        let integer =
            element.0.iter().rfold(Fq::ZERO, |sum, &limb| sum * radix + Fq::from(limb as i64));
        integer * Fq::new_unchecked(BigInt::one())
    }

    fn assert_tidy_and_equal(element: &Element, expected: Fq) {
        assert!(element.0.iter().all(|limb| limb.abs() <= LIMB_RADIX / 2.0 + 64.0));
        assert!(element.0[LIMBS - 1].abs() < P.0[LIMBS - 1]);
        assert_eq!((value(element), element.export()), (expected, Some(expected)));
    }

    #[target_feature(enable = "avx2,fma")]
    fn check() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let ulp = Fq::new_unchecked(BigInt::one());
        let random = (0..13).map(|_| Fq::rand(&mut rng));
        let values = [Fq::ZERO, Fq::ONE, -Fq::ONE, ulp, -ulp].into_iter().chain(random);
        let mut elements = Vec::new();
        for known in values {
            elements.push(Element::import(&known));
            assert_eq!(value(&Element::import(&known)), known);
        }
        // The largest limbs, with signs that fill a column either way.
        for sign in [1.0, -1.0] {
            let mut limbs = [sign * (LIMB_RADIX / 2.0 + 63.0); LIMBS];
            limbs[LIMBS - 1] = sign * (P.0[LIMBS - 1] - 2.0);
            let alternating = std::array::from_fn(|i| limbs[i] * [1.0, -1.0][i % 2]);
            elements.extend([Element(limbs), Element(alternating), Element(P.0.map(|p| sign * p))]);
        }
        let pairs = elements.iter().flat_map(|b| elements.iter().map(move |c| (b, c)));
        for (lanes, (b, c)) in pairs.flat_map(|pair| elements.chunks(WIDTH).zip([pair; 2])) {
            let left = Packed::new(std::array::from_fn(|lane| &lanes[lane]));
            let right = Packed::new([b; WIDTH]).sub(&Packed::new([c; WIDTH]));
            let (product, sum) = (left.mul(&right), left.sub(&right).sub(&right).tidy());
            for (lane, a) in lanes.iter().map(value).enumerate() {
                assert_tidy_and_equal(&product.lane(lane), a * (value(b) - value(c)));
                assert_tidy_and_equal(&sum.lane(lane), a - (value(b) - value(c)).double());
            }
        }
    }

    #[test]
    fn agrees_with_arkworks() {
        if Path::available().contains(&Path::Avx2) {
            // SAFETY: the path proves the features.
            unsafe { check() };
        }
    }
}
