//! Tables of arkworks elements, eight at a time.
//!
//! Tables stay as arkworks stores them, so they can be split anywhere, and are unpacked on the
//! ports that multiplications leave idle. Their Montgomery radix is `2^256`, but a packed product
//! divides by `2^260`. So one factor of each product is *scaled*: unpacked as 16 times its value.

use std::arch::x86_64::*;
use std::mem::transmute;

use ark_ff::{AdditiveGroup, PrimeField};

use super::vector::splat;
use crate::backend::Fr;
use crate::backend::cpu::ifma::{
    LIMB_BITS, LIMB_MASK, Modulus, PackedFr, Wide, to_lanes, to_limbs, unroll,
};
use crate::backend::cpu::memory::window;

/// Elements in a vector.
pub(super) const WIDTH: usize = 8;

/// Products that a [`Wide`] has room for, rounded down to a power of two.
pub(super) const PRODUCTS: usize = 128;

pub(super) type Limbs = [__m512i; 5];

const P: [u64; 5] = <Fr as Modulus<5>>::P;

/// The integer `2^exponent mod p`.
const fn power_of_two(exponent: usize) -> [u64; 5] {
    let mut power = [1, 0, 0, 0, 0];
    let mut step = 0;
    while step < exponent {
        let (mut doubled, mut less) = ([0; 5], [0; 5]);
        let (mut carry, mut borrow, mut i) = (0, 0, 0);
        while i < 5 {
            doubled[i] = (2 * power[i] + carry) & LIMB_MASK;
            carry = power[i] >> (LIMB_BITS - 1);
            let difference = doubled[i].wrapping_sub(P[i] + borrow);
            (less[i], borrow) = (difference & LIMB_MASK, difference >> 63);
            i += 1;
        }
        power = if borrow == 0 { less } else { doubled };
        step += 1;
    }
    power
}

/// The limbs of a value's Montgomery form.
#[inline(always)]
pub(super) fn limbs_of(value: &Fr) -> [u64; 5] {
    to_limbs(&value.0.0)
}

/// A value in every lane, scaled.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn splat_scaled(value: &Fr) -> PackedFr {
    let [a, b, c, d] = value.0.0;
    let words = [a << 4, b << 4 | a >> 60, c << 4 | b >> 60, d << 4 | c >> 60, d >> 60];
    PackedFr::splat(&to_limbs(&words))
}

/// Eight elements, each multiplied by `2^SHIFT`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn unpack<const SHIFT: u64>(values: [Fr; WIDTH]) -> PackedFr {
    // SAFETY: an `Fr` is its four words, as the equal sizes confirm.
    let [a, b, c, d]: [__m512i; 4] = unsafe { transmute(values) };
    let low = _mm512_setr_epi64(0, 4, 8, 12, 1, 5, 9, 13);
    let high = _mm512_setr_epi64(2, 6, 10, 14, 3, 7, 11, 15);
    let words = |pick| {
        let (x, y) = (_mm512_permutex2var_epi64(a, pick, b), _mm512_permutex2var_epi64(c, pick, d));
        [_mm512_shuffle_i64x2::<0x44>(x, y), _mm512_shuffle_i64x2::<0xee>(x, y)]
    };
    let ([w0, w1], [w2, w3]) = (words(low), words(high));
    let limb = |low, high, shift: u64| {
        let low = _mm512_srlv_epi64(low, splat(shift - SHIFT));
        let high = _mm512_sllv_epi64(high, splat(64 + SHIFT - shift));
        _mm512_and_si512(_mm512_or_si512(low, high), splat(LIMB_MASK))
    };
    PackedFr::from_limbs([
        _mm512_and_si512(_mm512_sllv_epi64(w0, splat(SHIFT)), splat(LIMB_MASK)),
        limb(w0, w1, 52),
        limb(w1, w2, 40),
        limb(w2, w3, 28),
        _mm512_srlv_epi64(w3, splat(16 - SHIFT)),
    ])
}

/// The elements in the lanes, which must be below `p`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn pack(packed: PackedFr) -> [Fr; WIDTH] {
    let limbs = packed.limbs();
    let word = |i: usize| {
        let low = _mm512_srlv_epi64(limbs[i], splat(12 * i as u64));
        _mm512_or_si512(low, _mm512_sllv_epi64(limbs[i + 1], splat(52 - 12 * i as u64)))
    };
    let halves = |x, y| [_mm512_shuffle_i64x2::<0x44>(x, y), _mm512_shuffle_i64x2::<0xee>(x, y)];
    let ([a, b], [c, d]) = (halves(word(0), word(1)), halves(word(2), word(3)));
    let low = _mm512_setr_epi64(0, 4, 8, 12, 1, 5, 9, 13);
    let high = _mm512_setr_epi64(2, 6, 10, 14, 3, 7, 11, 15);
    let pick = |x, lanes, y| _mm512_permutex2var_epi64(x, lanes, y);
    let pairs = [pick(a, low, c), pick(a, high, c), pick(b, low, d), pick(b, high, d)];
    // SAFETY: an `Fr` is its four words, as the equal sizes confirm.
    unsafe { transmute(pairs) }
}

/// Eight elements from `at` on. Those past the end read as zero.
#[inline(always)]
fn eight(values: &[Fr], at: usize) -> [Fr; WIDTH] {
    #[cold]
    fn padded(values: &[Fr]) -> [Fr; WIDTH] {
        std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(Fr::ZERO))
    }
    match values.get(at..at + WIDTH) {
        Some(full) => full.as_chunks().0[0],
        None => padded(window(values, at, WIDTH)),
    }
}

#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn load(values: &[Fr], at: usize) -> PackedFr {
    unpack::<0>(eight(values, at))
}

/// Below `16p`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn load_scaled(values: &[Fr], at: usize) -> PackedFr {
    unpack::<4>(eight(values, at))
}

/// Writes as many lanes, which must be below `p`, as there is room for from `at` on.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn store(values: &mut [Fr], at: usize, packed: PackedFr) {
    let (slots, lanes) = (&mut values[at..], pack(packed));
    match slots.first_chunk_mut() {
        Some(full) => *full = lanes,
        None => slots.copy_from_slice(&lanes[..slots.len()]),
    }
}

/// The same residues, below `2p`. Limbs must be in `0..2^63 − 2^54`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn shrink(mut limbs: Limbs) -> PackedFr {
    // Barrett's estimate of the quotient, from the top limb alone, is short by at most one.
    const RECIPROCAL: u64 = ((1 << 95) / (P[4] as u128 + 1)) as u64;
    const MINUS_P: [u64; 5] = {
        let [a, b, c, d] = Fr::MODULUS.0;
        to_limbs(&[!a + 1, !b, !c, !d, !0])
    };
    let top = _mm512_srli_epi64::<11>(limbs[4]);
    let quotient = _mm512_srli_epi64::<32>(_mm512_madd52hi_epu64(splat(0), top, splat(RECIPROCAL)));
    unroll!(i in 0..5 => limbs[i] = _mm512_madd52lo_epu64(limbs[i], quotient, splat(MINUS_P[i])));
    unroll!(i in 0..4 => {
        limbs[i + 1] = _mm512_madd52hi_epu64(limbs[i + 1], quotient, splat(MINUS_P[i]))
    });
    limbs = carry(limbs);
    limbs[4] = _mm512_and_si512(limbs[4], splat(LIMB_MASK));
    PackedFr::from_limbs(limbs)
}

/// Carries signed limbs into the top one, which may exceed 52 bits.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn carry(limbs: Limbs) -> Limbs {
    PackedFr::from_limbs(limbs).loose().carry().limbs()
}

/// [`shrink`], all the way below `p`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn canonical(limbs: Limbs) -> PackedFr {
    shrink(limbs).reduce::<1>()
}

#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn add_limbs(mut sum: Limbs, addend: Limbs) -> Limbs {
    unroll!(i in 0..5 => sum[i] = _mm512_add_epi64(sum[i], addend[i]));
    sum
}

/// The sum of all lanes, each a sum of products with one factor scaled.
#[target_feature(enable = "avx512ifma")]
pub(super) fn total(sums: Wide<Fr, 5>) -> Fr {
    pack(canonical(sums.reduce().carry().limbs())).iter().sum()
}

/// A sum of elements times single limbs, in `N` signed limbs that are not yet carried.
#[derive(Clone, Copy)]
pub(super) struct Short<const N: usize>(pub [__m512i; N]);

impl<const N: usize> Short<N> {
    #[inline]
    #[target_feature(enable = "avx512ifma")]
    pub fn zero() -> Self {
        Self([splat(0); N])
    }

    /// Adds `element · limb · 2^(52·at)`, for a constant `at`. Reads 52 bits of `limb`.
    #[inline]
    #[target_feature(enable = "avx512ifma")]
    pub fn add(&mut self, element: &Limbs, limb: __m512i, at: usize) {
        let t = &mut self.0[at..];
        unroll!(i in 0..5 => t[i] = _mm512_madd52lo_epu64(t[i], element[i], limb));
        unroll!(i in 0..5 => t[i + 1] = _mm512_madd52hi_epu64(t[i + 1], element[i], limb));
    }

    /// Montgomery reduction to five limbs, which divides by `2^(52(N − 5))` and adds less than `p`.
    #[inline]
    #[target_feature(enable = "avx512ifma")]
    pub fn reduce(self) -> Limbs {
        let mut t = self.0;
        unroll!(at in 0..N - 5 => {
            // p ≡ 1 − 2^32 modulo 2^52, so its inverse is 1 + 2^32.
            let m = _mm512_sub_epi64(splat(0), _mm512_add_epi64(t[at], _mm512_slli_epi64::<32>(t[at])));
            let rounded_up = _mm512_srai_epi64::<52>(_mm512_add_epi64(t[at], splat(LIMB_MASK)));
            let t = &mut t[at..];
            t[1] = _mm512_add_epi64(t[1], rounded_up);
            unroll!(i in 1..5 => t[i] = _mm512_madd52lo_epu64(t[i], m, splat(P[i])));
            unroll!(i in 0..5 => t[i + 1] = _mm512_madd52hi_epu64(t[i + 1], m, splat(P[i])))
        });
        [t[N - 5], t[N - 4], t[N - 3], t[N - 2], t[N - 1]]
    }
}

/// Lane `i` is an integer below `2p` that is congruent to `value · 2^(52i + EXPONENT)`.
#[inline]
#[target_feature(enable = "avx512ifma")]
pub(super) fn shifted_copies<const EXPONENT: usize>(value: &Fr) -> PackedFr {
    let powers = const {
        let mut powers = [[0; WIDTH]; 5];
        let mut lane = 0;
        while lane < 5 {
            // Multiplying by the Montgomery form, 2^256 · value, then divides by 2^260.
            let power = power_of_two(LIMB_BITS * lane + EXPONENT + 4);
            let mut i = 0;
            while i < 5 {
                powers[i][lane] = power[i];
                i += 1;
            }
            lane += 1;
        }
        powers
    };
    // SAFETY: the sizes match, and every bit pattern is valid for both types.
    let powers = unsafe { transmute::<[[u64; WIDTH]; 5], Limbs>(powers) };
    PackedFr::from_limbs(powers).mul(PackedFr::splat(&limbs_of(value)))
}

/// A multiplier with a reduced copy for each limb of the other factor. Its products are one limb
/// longer than an element, not five, which saves a third of the multiplications.
pub(super) struct Multiplier([[u64; WIDTH]; 5]);

impl Multiplier {
    #[inline]
    #[target_feature(enable = "avx512ifma")]
    pub fn new(value: &Fr) -> Self {
        Self(shifted_copies::<LIMB_BITS>(value).limbs().map(to_lanes))
    }

    /// The products, uncarried and below `11p`.
    #[inline]
    #[target_feature(enable = "avx512ifma")]
    pub fn times(&self, factor: PackedFr) -> Limbs {
        let mut sum = Short::<6>::zero();
        let mut copy = factor.limbs();
        unroll!(lane in 0..5 => {
            unroll!(i in 0..5 => copy[i] = splat(self.0[i][lane]));
            sum.add(&copy, factor.limbs()[lane], 0)
        });
        sum.reduce()
    }
}

/// `low + multiplier · (high − low)`, below `p`.
macro_rules! interpolate {
    ($multiplier:expr, $low:expr, $high:expr) => {{
        use $crate::backend::cpu::avx512::fr::{add_limbs, canonical};
        let (low, high) = ($low, $high);
        canonical(add_limbs($multiplier.times(high.sub::<1>(low)), low.limbs()))
    }};
}
pub(super) use interpolate;
