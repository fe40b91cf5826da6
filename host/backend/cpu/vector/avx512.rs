//! Eight lanes, with AVX-512 F, BW, DQ and VL. Products are IFMA's, or else in floats.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::floats::{self, Floats};
use super::{Vector, instruction};
use crate::backend::cpu::avx512::vector::load_bytes;

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Avx512<const IFMA: bool>(pub __m512i);

impl<const IFMA: bool> Vector for Avx512<IFMA> {
    const WIDTH: usize = 8;
    const BIAS: [u64; 2] = if IFMA { [0; 2] } else { floats::BIAS };

    #[inline(always)]
    fn run<R>(work: impl FnOnce() -> R) -> R {
        #[inline(never)]
        #[target_feature(enable = "avx512bw,avx512dq,avx512vl,avx512ifma")]
        fn with_ifma<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        #[inline(never)]
        #[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
        fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: see `Vector`.
        unsafe { if IFMA { with_ifma(work) } else { with_avx512(work) } }
    }

    #[inline(always)]
    fn splat(word: u64) -> Self {
        instruction!(_mm512_set1_epi64(word as i64))
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        // SAFETY: any bits are valid in a register.
        Self(unsafe { transmute::<[u64; 8], __m512i>(words[..8].as_chunks().0[0]) })
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        // SAFETY: any bits are valid in an integer.
        words[..8].copy_from_slice(&unsafe { transmute::<__m512i, [u64; 8]>(self.0) });
    }

    #[inline(always)]
    fn load_fours(fours: &[[u64; 4]]) -> [Self; 4] {
        let words = fours[..8].as_flattened();
        let [a, b] = Self::load(words).by_word(Self::load(&words[8..]));
        let [c, d] = Self::load(&words[16..]).by_word(Self::load(&words[24..]));
        let ([w0, w1], [w2, w3]) = (a.halves(c), b.halves(d));
        [w0, w1, w2, w3]
    }

    #[inline(always)]
    fn store_fours([w0, w1, w2, w3]: [Self; 4], fours: &mut [[u64; 4]]) {
        let words = fours[..8].as_flattened_mut();
        let ([a, b], [c, d]) = (w0.halves(w1), w2.halves(w3));
        let ([a, c], [b, d]) = (a.by_word(c), b.by_word(d));
        a.store(words);
        c.store(&mut words[8..]);
        b.store(&mut words[16..]);
        d.store(&mut words[24..]);
    }

    #[inline(always)]
    fn load_bytes(bytes: &[u8], at: usize) -> Self {
        // SAFETY: see `Vector`.
        Self(unsafe { load_bytes(bytes, at) })
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        instruction!(_mm512_add_epi64(self, other))
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        instruction!(_mm512_sub_epi64(self, other))
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        instruction!(_mm512_and_si512(self, other))
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        instruction!(_mm512_or_si512(self, other))
    }

    #[inline(always)]
    fn shl(self, bits: u64) -> Self {
        instruction!(_mm512_sllv_epi64(self, Self::splat(bits)))
    }

    #[inline(always)]
    fn shr(self, bits: u64) -> Self {
        instruction!(_mm512_srlv_epi64(self, Self::splat(bits)))
    }

    #[inline(always)]
    fn signed_shr(self, bits: u64) -> Self {
        instruction!(_mm512_srav_epi64(self, Self::splat(bits)))
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        instruction!(_mm512_mul_epu32(self, other))
    }

    #[inline(always)]
    fn by_sign(self, negative: Self, otherwise: Self) -> Self {
        let lanes: __mmask8 = instruction!(_mm512_movepi64_mask(self));
        instruction!(_mm512_mask_mov_epi64(otherwise, lanes, negative))
    }

    #[inline(always)]
    fn any_negative(self) -> bool {
        let lanes: __mmask8 = instruction!(_mm512_movepi64_mask(self));
        lanes != 0
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> [Self; 2] {
        [
            self.pick(other, [0, 2, 4, 6, 8, 10, 12, 14]),
            self.pick(other, [1, 3, 5, 7, 9, 11, 13, 15]),
        ]
    }

    #[inline(always)]
    fn interleave(self, other: Self, bits: u32) -> [Self; 2] {
        macro_rules! both {
            ($low:ident, $high:ident) => {
                [instruction!($low(self, other)), instruction!($high(self, other))]
            };
        }
        match bits {
            8 => both!(_mm512_unpacklo_epi8, _mm512_unpackhi_epi8),
            16 => both!(_mm512_unpacklo_epi16, _mm512_unpackhi_epi16),
            32 => both!(_mm512_unpacklo_epi32, _mm512_unpackhi_epi32),
            _ => both!(_mm512_unpacklo_epi64, _mm512_unpackhi_epi64),
        }
    }

    #[inline(always)]
    fn deal_pairs(self) -> Self {
        const DEAL: [u16; 32] = [
            0, 4, 8, 12, 16, 20, 24, 28, 1, 5, 9, 13, 17, 21, 25, 29, 2, 6, 10, 14, 18, 22, 26, 30,
            3, 7, 11, 15, 19, 23, 27, 31,
        ];
        instruction!(_mm512_permutexvar_epi16(DEAL, self))
    }

    #[inline(always)]
    fn factor(self) -> Self {
        if IFMA { self } else { instruction!(_mm512_cvtepi64_pd(self)) }
    }

    #[inline(always)]
    fn factor_of(limb: u64) -> u64 {
        if IFMA { limb } else { floats::factor_of(limb) }
    }

    #[inline(always)]
    fn add_product([low, high]: [Self; 2], left: Self, right: Self) -> [Self; 2] {
        if !IFMA {
            return floats::add_product([low, high], left, right);
        }
        [
            instruction!(_mm512_madd52lo_epu64(low, left, right)),
            instruction!(_mm512_madd52hi_epu64(high, left, right)),
        ]
    }

    #[inline(always)]
    fn add_signed_product(sum: [Self; 2], factor: Self, signed: Self) -> [Self; 2] {
        if !IFMA {
            return floats::add_signed_product(sum, factor, signed);
        }
        // IFMA reads 52 bits, so it takes a negative integer for 2^52 more.
        let [low, high] = Self::add_product(sum, factor, signed);
        [low, signed.by_sign(high.sub(factor), high)]
    }
}

impl<const IFMA: bool> Floats for Avx512<IFMA> {
    #[inline(always)]
    fn float_add(self, other: Self) -> Self {
        instruction!(_mm512_add_pd(self, other))
    }

    #[inline(always)]
    fn float_sub(self, other: Self) -> Self {
        instruction!(_mm512_sub_pd(self, other))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        instruction!(_mm512_fmadd_pd(self, factor, addend))
    }
}

impl<const IFMA: bool> Avx512<IFMA> {
    /// These `lanes` of the sixteen in both.
    #[inline(always)]
    fn pick(self, other: Self, lanes: [u64; 8]) -> Self {
        instruction!(_mm512_permutex2var_epi64(self, lanes, other))
    }

    /// Transposes the sixteen lanes of both, as four rows of four.
    #[inline(always)]
    fn by_word(self, other: Self) -> [Self; 2] {
        [
            self.pick(other, [0, 4, 8, 12, 1, 5, 9, 13]),
            self.pick(other, [2, 6, 10, 14, 3, 7, 11, 15]),
        ]
    }

    /// The low halves of both, and the high ones.
    #[inline(always)]
    fn halves(self, other: Self) -> [Self; 2] {
        [
            instruction!(_mm512_shuffle_i64x2::<0x44>(self, other)),
            instruction!(_mm512_shuffle_i64x2::<0xee>(self, other)),
        ]
    }
}
