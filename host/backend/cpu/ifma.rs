//! Montgomery arithmetic on eight elements of Fq at once, in the 52-bit limbs of AVX-512 IFMA.
//!
//! The Montgomery radix is `R = 2^416`. Reduction is lazy: a [`Packed`] holds any integers below `R`,
//! and a product is below `a·b/R + p`. So it is below `2p` as long as `a·b < 2^35·p²`.
//!
//! Every constructor needs the processor's features, so a value is proof that they are there, and
//! its methods are safe. They are fast only once inlined into a `#[target_feature]` function.

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::PrimeField;

use super::unroll::unroll;

pub(crate) const LIMB_BITS: usize = 52;
pub(crate) const LIMB_MASK: u64 = (1 << LIMB_BITS) - 1;

/// The limbs of an element.
const N: usize = 8;

/// The low `N` limbs of the integer with these 64-bit `words`.
pub(crate) const fn to_limbs<const N: usize>(words: &[u64]) -> [u64; N] {
    let mut limbs = [0; N];
    let mut i = 0;
    while i < N {
        let (word, shift) = (LIMB_BITS * i / 64, LIMB_BITS * i % 64);
        let low = if word < words.len() { words[word] } else { 0 };
        let high = if word + 1 < words.len() { words[word + 1] } else { 0 };
        limbs[i] = (((high as u128) << 64 | low as u128) >> shift) as u64 & LIMB_MASK;
        i += 1;
    }
    limbs
}

/// The low `W` words of the integer with these `limbs`.
pub(crate) fn to_words<const N: usize, const W: usize>(limbs: &[u64; N]) -> [u64; W] {
    let mut words = [0; W];
    for (i, &limb) in limbs.iter().enumerate() {
        let (word, shift) = (LIMB_BITS * i / 64, LIMB_BITS * i % 64);
        let shifted = u128::from(limb) << shift;
        for (slot, part) in words.iter_mut().skip(word).zip([shifted, shifted >> 64]) {
            *slot |= part as u64;
        }
    }
    words
}

#[inline(always)]
pub(crate) fn to_lanes(vector: __m512i) -> [u64; 8] {
    // SAFETY: the sizes match, and every bit pattern is valid for both types.
    unsafe { std::mem::transmute(vector) }
}

#[inline(always)]
pub(crate) fn from_lanes(lanes: [u64; 8]) -> __m512i {
    // SAFETY: the sizes match, and every bit pattern is valid for both types.
    unsafe { std::mem::transmute(lanes) }
}

pub(crate) const P: [u64; N] = to_limbs(&Fq::MODULUS.0);

/// `−1/p mod 2^52`.
const NEGATED_INVERSE: u64 = Fq::INV & LIMB_MASK;

/// Eight integers below `R`. Vector `i` holds limb `i` of each, which is below `2^52`.
#[derive(Clone, Copy)]
pub(crate) struct Packed([__m512i; N]);

/// Eight integers whose limbs are signed and not yet carried, so that sums cost one instruction
/// a limb.
#[derive(Clone, Copy)]
pub(crate) struct Loose([__m512i; N]);

/// Eight products, in `2N` limbs that are not yet carried.
#[derive(Clone, Copy)]
struct Wide([[__m512i; N]; 2]);

impl Packed {
    /// Each limb must be below `2^52`.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn from_limbs(limbs: [__m512i; N]) -> Self {
        Self(limbs)
    }

    /// One integer in every lane.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn splat(limbs: &[u64; N]) -> Self {
        let mut out = [_mm512_setzero_si512(); N];
        unroll!(i in 0..N => out[i] = _mm512_set1_epi64(limbs[i] as i64));
        Self(out)
    }

    #[inline(always)]
    pub fn limbs(self) -> [__m512i; N] {
        self.0
    }

    #[inline(always)]
    pub fn loose(self) -> Loose {
        Loose(self.0)
    }

    /// `self` in `lanes`, and `other` elsewhere.
    #[inline(always)]
    pub fn select(mut self, lanes: __mmask8, other: Self) -> Self {
        // SAFETY: `self` proves the features.
        unsafe {
            unroll!(i in 0..N => self.0[i] = _mm512_mask_mov_epi64(other.0[i], lanes, self.0[i]))
        };
        self
    }

    /// `self · other / R` modulo `p`, below `self · other / R + p`.
    #[inline(always)]
    pub fn mul(self, other: Self) -> Self {
        self.mul_loose(other).carry()
    }

    /// [`mul`](Self::mul) without its last carries. The limbs are below `2^58`.
    #[inline(always)]
    pub fn mul_loose(self, other: Self) -> Loose {
        // SAFETY: `self` proves the features.
        let mut wide = unsafe { Wide::zero() };
        // Taking turns hides the latency of the reduction, and needs only N + 1 live limbs.
        unroll!(i in 0..N => {
            wide.add_row(self, other.0[i], i);
            wide.clear_limb(i)
        });
        Loose(wide.0[1])
    }

    /// `self.mul_loose(self)`, with each cross product computed once.
    #[inline(always)]
    pub fn square_loose(self) -> Loose {
        let a = self.0;
        // SAFETY: `self` proves the features.
        unsafe {
            let mut wide = Wide::zero();
            let t = wide.0.as_flattened_mut();
            unroll!(i in 0..N => {
                unroll!(j in 1..N => if i < j {
                    t[i + j] = _mm512_madd52lo_epu64(t[i + j], a[i], a[j])
                });
                unroll!(j in 1..N => if i < j {
                    t[i + j + 1] = _mm512_madd52hi_epu64(t[i + j + 1], a[i], a[j])
                });
                let (low, high) = (t[2 * i], t[2 * i + 1]);
                t[2 * i] = _mm512_madd52lo_epu64(_mm512_add_epi64(low, low), a[i], a[i]);
                t[2 * i + 1] = _mm512_madd52hi_epu64(_mm512_add_epi64(high, high), a[i], a[i])
            });
            wide.reduce()
        }
    }
}

impl Loose {
    #[inline(always)]
    pub fn sub(self, other: Packed) -> Self {
        self.sub_loose(other.loose())
    }

    #[inline(always)]
    pub fn sub_loose(mut self, other: Self) -> Self {
        // SAFETY: `self` proves the features.
        unsafe { unroll!(i in 0..N => self.0[i] = _mm512_sub_epi64(self.0[i], other.0[i])) };
        self
    }

    /// Adds `K·p` to `lanes`, for `K` up to `2^10`.
    #[inline(always)]
    pub fn add_modulus<const K: u64>(mut self, lanes: __mmask8) -> Self {
        // SAFETY: `self` proves the features.
        unsafe {
            unroll!(i in 0..N => {
                let limb = _mm512_set1_epi64((K * P[i]) as i64);
                self.0[i] = _mm512_mask_add_epi64(self.0[i], lanes, self.0[i], limb)
            });
        }
        self
    }

    /// The same integers, which must be in `0..R`.
    #[inline(always)]
    pub fn carry(self) -> Packed {
        let mut t = self.0;
        // SAFETY: `self` proves the features.
        unsafe {
            unroll!(i in 0..N - 1 => {
                t[i + 1] = _mm512_add_epi64(t[i + 1], _mm512_srai_epi64::<52>(t[i]));
                t[i] = _mm512_and_si512(t[i], _mm512_set1_epi64(LIMB_MASK as i64))
            });
        }
        Packed(t)
    }
}

impl Wide {
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn zero() -> Self {
        Self([[_mm512_setzero_si512(); N]; 2])
    }

    /// Adds `left · limb · 2^(52·at)`, for a constant `at` below `N`. Reads 52 bits of `limb`.
    #[inline(always)]
    pub fn add_row(&mut self, left: Packed, limb: __m512i, at: usize) {
        let t = &mut self.0.as_flattened_mut()[at..];
        // SAFETY: `self` proves the features.
        unsafe {
            unroll!(j in 0..N => t[j] = _mm512_madd52lo_epu64(t[j], left.0[j], limb));
            unroll!(j in 0..N => t[j + 1] = _mm512_madd52hi_epu64(t[j + 1], left.0[j], limb));
        }
    }

    /// `self / R` modulo `p`, below `self / R + p`.
    #[inline(always)]
    pub fn reduce(mut self) -> Loose {
        unroll!(i in 0..N => self.clear_limb(i));
        Loose(self.0[1])
    }

    /// Adds the multiple of `p` that makes limb `at` a multiple of `2^52`, and carries it.
    #[inline(always)]
    fn clear_limb(&mut self, at: usize) {
        let t = &mut self.0.as_flattened_mut()[at..];
        // SAFETY: `self` proves the features.
        unsafe {
            let p = Packed::splat(&P).0;
            let inverse = _mm512_set1_epi64(NEGATED_INVERSE as i64);
            let m = _mm512_madd52lo_epu64(_mm512_setzero_si512(), t[0], inverse);
            // The low half of m·p[0] rounds the limb up, which takes no multiplication to know.
            let rounded = _mm512_add_epi64(t[0], _mm512_set1_epi64(LIMB_MASK as i64));
            t[1] = _mm512_add_epi64(t[1], _mm512_srli_epi64::<52>(rounded));
            unroll!(j in 1..N => t[j] = _mm512_madd52lo_epu64(t[j], m, p[j]));
            unroll!(j in 0..N => t[j + 1] = _mm512_madd52hi_epu64(t[j + 1], m, p[j]));
        }
    }
}

#[cfg(test)]
mod tests {
    use ark_ff::UniformRand;
    use num_bigint::BigUint;
    use rand_chacha::ChaCha8Rng;
    use rand_core::SeedableRng;

    use super::super::Path;
    use super::*;

    /// The integers of eight lanes, whose limbs must be carried.
    fn integers(packed: Packed) -> [BigUint; 8] {
        let limbs = packed.limbs().map(to_lanes);
        assert!(limbs.as_flattened().iter().all(|&limb| limb <= LIMB_MASK));
        std::array::from_fn(|lane| {
            (0..N).map(|i| BigUint::from(limbs[i][lane]) << (LIMB_BITS * i)).sum()
        })
    }

    #[target_feature(enable = "avx512f,avx512ifma")]
    fn check() {
        let p: BigUint = Fq::MODULUS.into();
        let one = BigUint::from(1u8);
        let radix = &one << (LIMB_BITS * N);
        let all_ones = (&one << (p.bits() - 1)) - 1u8;
        let mut values = vec![BigUint::ZERO, one.clone(), &p - 1u8, p.clone(), &p * 2u8 - 1u8];
        values.extend([&all_ones + 1u8, all_ones, &one << LIMB_BITS]);
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        values.extend((0..24).map(|_| Fq::rand(&mut rng).into()));

        for (chunk, b) in values.chunks(8).flat_map(|a| values.iter().map(move |b| (a, b))) {
            let limbs = |value: &BigUint| to_limbs::<N>(&value.to_u64_digits());
            let left = Packed::from_limbs(std::array::from_fn(|i| {
                from_lanes(std::array::from_fn(|lane| limbs(&chunk[lane])[i]))
            }));
            let right = Packed::splat(&limbs(b));
            let exact = |packed, expected: &dyn Fn(&BigUint) -> BigUint| {
                assert_eq!(integers(packed).to_vec(), Vec::from_iter(chunk.iter().map(expected)));
            };
            let divided = |packed, product: &dyn Fn(&BigUint) -> BigUint| {
                for (result, a) in integers(packed).iter().zip(chunk) {
                    assert_eq!(result * &radix % &p, product(a) % &p);
                    assert!(*result <= product(a) / &radix + &p);
                }
            };
            exact(left.select(0, right), &|_| b.clone());
            exact(left.loose().sub(right).add_modulus::<2>(!0).carry(), &|a| a + &p * 2u8 - b);
            divided(left.mul(right), &|a| a * b);
            divided(left.square_loose().carry(), &|a| a * a);
        }
    }

    #[test]
    fn agrees_with_big_integers() {
        if Path::detect() == Path::Ifma {
            // SAFETY: the path proves the features.
            unsafe {
                check();
            }
        }
    }

    #[test]
    fn limbs_round_trip() {
        assert_eq!(to_words(&P), Fq::MODULUS.0);
        assert_eq!(to_words(&to_limbs::<5>(&[u64::MAX; 4])), [u64::MAX; 4]);
    }
}
