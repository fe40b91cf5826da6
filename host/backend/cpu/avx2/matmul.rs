//! The portable matrix product, compiled for registers that hold a whole strip.

use std::arch::x86_64::{_mm256_add_epi64, _mm256_mul_epi32, _mm256_set1_epi64x};

use bytemuck::cast;

use crate::backend::cpu::matmul::{Product, STRIP};
use crate::backend::cpu::portable::matmul::{Arithmetic, Floats, add_limbs, limb_counts};
use crate::backend::integers::Slots;

/// Rows that are multiplied together. They share their loads, but can skip only common zeros.
const BAND: usize = 6;

/// Products of 32-bit integers. They take two instructions to a float's one, but hold more bits.
struct HalfWords;

impl Arithmetic for HalfWords {
    type Number = i64;
    const LIMB_BITS: u32 = 31;
    const SUM_BITS: u32 = 62;

    #[inline(always)]
    fn difference(minuend: u64, subtrahend: u64) -> i64 {
        minuend.wrapping_sub(subtrahend) as i64
    }

    #[inline(always)]
    fn add_products<const N: usize>(sums: &mut [i64; N], left: i64, right: &[i64; N]) {
        for (sum, &right) in sums.as_chunks_mut::<4>().0.iter_mut().zip(right.as_chunks::<4>().0) {
            // SAFETY: only `add_tile` uses this type, and it has AVX2.
            *sum = cast(unsafe {
                _mm256_add_epi64(
                    cast(*sum),
                    _mm256_mul_epi32(_mm256_set1_epi64x(left), cast(right)),
                )
            });
        }
    }

    #[inline(always)]
    fn to_integer(sum: i64) -> i64 {
        sum
    }
}

#[target_feature(enable = "avx2,fma")]
pub(crate) fn add_tile(rows: &mut [Slots<'_>], tile: &Product<'_>) {
    let passes = |[left, right]: [u32; 2]| left * right;
    if passes(limb_counts::<HalfWords>(tile)) < passes(limb_counts::<Floats<true>>(tile)) {
        add_with::<HalfWords, 1, STRIP>(rows, tile);
    } else if rows.len() >= BAND && is_dense(tile) {
        add_with::<Floats<true>, BAND, 8>(rows, tile);
    } else {
        add_with::<Floats<true>, 1, STRIP>(rows, tile);
    }
}

#[target_feature(enable = "avx2,fma")]
fn add_with<A: Arithmetic, const ROWS: usize, const COLUMNS: usize>(
    rows: &mut [Slots<'_>],
    tile: &Product<'_>,
) {
    add_limbs::<A, ROWS, COLUMNS>(rows, tile);
}

/// Whether a sample of the left operand has too few zeros to be worth skipping.
fn is_dense(&Product { left, depth, .. }: &Product<'_>) -> bool {
    const SAMPLE: usize = 64;
    let is_zero = |&n: &usize| left.at(n % left.count, n * depth / SAMPLE) == 0;
    (0..SAMPLE).filter(is_zero).count() < SAMPLE / 4
}
