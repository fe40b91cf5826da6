//! Four lanes, with AVX2 and FMA.

use std::arch::asm;
use std::arch::x86_64::*;

use bytemuck::{Pod, Zeroable, cast, cast_slice, pod_read_unaligned};

use super::floats::{self, Floats};
use super::{Vector, instruction};
use crate::backend::cpu::memory::window;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Avx2(__m256i);

impl Vector for Avx2 {
    const WIDTH: usize = 4;
    const BIAS: [u64; 2] = floats::BIAS;

    #[inline(always)]
    fn run<R>(work: impl FnOnce() -> R) -> R {
        #[inline(never)]
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: see `Vector`.
        unsafe { with_avx2(work) }
    }

    #[inline(always)]
    fn splat(word: u64) -> Self {
        instruction!(_mm256_set1_epi64x(word as i64))
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        pod_read_unaligned(cast_slice(&words[..4]))
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        words[..4].copy_from_slice(&cast::<_, [u64; 4]>(self));
    }

    #[inline(always)]
    fn load_fours(fours: &[[u64; 4]]) -> [Self; 4] {
        transpose(cast(fours[..4].as_chunks::<4>().0[0]))
    }

    #[inline(always)]
    fn store_fours(words: [Self; 4], fours: &mut [[u64; 4]]) {
        fours[..4].as_chunks_mut::<4>().0[0] = cast(transpose(words));
    }

    #[inline(always)]
    fn load_bytes(bytes: &[u8], at: usize) -> Self {
        #[cold]
        fn padded(bytes: &[u8]) -> [u8; 32] {
            let mut padded = [0; 32];
            padded[..bytes.len()].copy_from_slice(bytes);
            padded
        }
        match bytes.get(at..at + 32) {
            Some(full) => pod_read_unaligned(full),
            None => cast(padded(window(bytes, at, 32))),
        }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        instruction!(_mm256_add_epi64(self, other))
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        instruction!(_mm256_sub_epi64(self, other))
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        instruction!(_mm256_and_si256(self, other))
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        instruction!(_mm256_or_si256(self, other))
    }

    #[inline(always)]
    fn shl(self, bits: u64) -> Self {
        instruction!(_mm256_sllv_epi64(self, Self::splat(bits)))
    }

    #[inline(always)]
    fn shr(self, bits: u64) -> Self {
        instruction!(_mm256_srlv_epi64(self, Self::splat(bits)))
    }

    #[inline(always)]
    fn signed_shr(self, bits: u64) -> Self {
        self.add(Self::splat(1 << 63)).shr(bits).sub(Self::splat(1 << 63 >> bits))
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        instruction!(_mm256_mul_epu32(self, other))
    }

    #[inline(always)]
    fn by_sign(self, negative: Self, otherwise: Self) -> Self {
        instruction!(_mm256_blendv_pd(otherwise, negative, self))
    }

    #[inline(always)]
    fn any_negative(self) -> bool {
        let signs: i32 = instruction!(_mm256_movemask_pd(self));
        signs != 0
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> [Self; 2] {
        let [low, high] = self.halves(other);
        low.interleave(high, 64)
    }

    #[inline(always)]
    fn interleave(self, other: Self, bits: u32) -> [Self; 2] {
        macro_rules! both {
            ($low:ident, $high:ident) => {
                [instruction!($low(self, other)), instruction!($high(self, other))]
            };
        }
        match bits {
            8 => both!(_mm256_unpacklo_epi8, _mm256_unpackhi_epi8),
            16 => both!(_mm256_unpacklo_epi16, _mm256_unpackhi_epi16),
            32 => both!(_mm256_unpacklo_epi32, _mm256_unpackhi_epi32),
            _ => both!(_mm256_unpacklo_epi64, _mm256_unpackhi_epi64),
        }
    }

    #[inline(always)]
    fn deal_pairs(self) -> Self {
        let even_first: [u8; 16] = [0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15];
        let sorted: Self = instruction!(_mm256_shuffle_epi8(self, [even_first; 2]));
        instruction!(_mm256_permute4x64_epi64::<0xd8>(sorted))
    }

    #[inline(always)]
    fn factor(self) -> Self {
        floats::factor(self)
    }

    #[inline(always)]
    fn factor_of(limb: u64) -> u64 {
        floats::factor_of(limb)
    }

    #[inline(always)]
    fn add_product(sum: [Self; 2], left: Self, right: Self) -> [Self; 2] {
        let [low, high] = floats::add_product(sum, left, right);
        [low.pinned(), high.pinned()]
    }

    #[inline(always)]
    fn add_signed_product(sum: [Self; 2], factor: Self, signed: Self) -> [Self; 2] {
        floats::add_signed_product(sum, factor, signed)
    }
}

impl Floats for Avx2 {
    #[inline(always)]
    fn float_add(self, other: Self) -> Self {
        instruction!(_mm256_add_pd(self, other))
    }

    #[inline(always)]
    fn float_sub(self, other: Self) -> Self {
        instruction!(_mm256_sub_pd(self, other))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        instruction!(_mm256_fmadd_pd(self, factor, addend))
    }

    #[inline(always)]
    fn add_exactly([high, low]: [Self; 2], left: Self, right: Self) -> [Self; 2] {
        /// Left to itself, the compiler interleaves several of these and runs out of registers.
        #[inline]
        #[target_feature(enable = "avx2,fma")]
        fn in_order(high: __m256i, mut low: __m256i, left: __m256i, right: __m256i) -> [Avx2; 2] {
            let sum;
            // SAFETY: it touches only these registers.
            unsafe {
                asm!(
                    "vmovapd {sum}, {right}",
                    "vfmadd213pd {sum}, {left}, {high}",
                    "vsubpd {high}, {high}, {sum}",
                    "vfmadd231pd {high}, {left}, {right}",
                    "vaddpd {low}, {low}, {high}",
                    sum = out(ymm_reg) sum,
                    high = inout(ymm_reg) high => _,
                    low = inout(ymm_reg) low,
                    left = in(ymm_reg) left,
                    right = in(ymm_reg) right,
                    options(nomem, nostack, preserves_flags),
                );
            }
            [Avx2(sum), Avx2(low)]
        }
        // SAFETY: see `Vector`.
        unsafe { in_order(high.0, low.0, left.0, right.0) }
    }
}

impl Avx2 {
    /// The same value, computed here. Left to itself, the compiler puts off a long sum until it has
    /// all the terms, and runs out of registers.
    #[inline(always)]
    fn pinned(self) -> Self {
        #[inline]
        #[target_feature(enable = "avx2")]
        fn pin(mut value: __m256i) -> __m256i {
            // SAFETY: there is no instruction.
            unsafe {
                asm!("/* {} */", inout(ymm_reg) value, options(nomem, nostack, preserves_flags))
            };
            value
        }
        // SAFETY: see `Vector`.
        Self(unsafe { pin(self.0) })
    }

    /// The low halves of both, and the high ones.
    #[inline(always)]
    fn halves(self, other: Self) -> [Self; 2] {
        [
            instruction!(_mm256_permute2x128_si256::<0x20>(self, other)),
            instruction!(_mm256_permute2x128_si256::<0x31>(self, other)),
        ]
    }
}

#[inline(always)]
fn transpose([a, b, c, d]: [Avx2; 4]) -> [Avx2; 4] {
    let ([a, c], [b, d]) = (a.halves(c), b.halves(d));
    cast([a.interleave(b, 64), c.interleave(d, 64)])
}
