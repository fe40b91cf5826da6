//! Scalars as little-endian limbs of two's complement.
//!
//! Both kernels also take a census, for the host to choose windows by: each thread adds its count of
//! scalars that are not zero to `census[w]`, where `w` is the width of its widest.

use super::Shape;
use crate::device::{self, carry};
use crate::field::{Fr, Prime};
use crate::planes::View;

/// Counters in a census: one for each width up to 256 bits.
pub const CENSUS_LEN: usize = 257;

/// Writes this thread's share of the scalars, and counts them.
///
/// # Safety
/// `out` must hold `shape`, whose scalars have at most `N` limbs, and `census` [`CENSUS_LEN`].
#[inline(always)]
unsafe fn convert<const N: usize>(
    out: *mut u32,
    census: *mut u32,
    shape: Shape,
    scalar: impl Fn(usize) -> [u32; N],
) {
    let (mut count, mut widest) = (0, 0);
    for index in device::grid_stride(shape.scalars() as usize) {
        let limbs = scalar(index);
        let sign = (limbs[N - 1] as i32 >> 31) as u32;
        for k in 0..N as u32 {
            let limb = limbs[k as usize];
            if k < shape.limbs {
                // SAFETY: the caller's promise.
                unsafe { *out.add(index * shape.limbs as usize + k as usize) = limb };
            }
            if limb != sign {
                widest = widest.max(32 * k + 33 - (limb ^ sign).leading_zeros());
            }
        }
        count += u32::from(limbs.iter().fold(0, |any, limb| any | limb) != 0);
    }
    if count > 0 {
        // SAFETY: the caller's promise. Only −1 has no limb but its sign, and it is one bit wide.
        unsafe { device::atomic_add(census.add(widest.max(1) as usize), count) };
    }
}

kernel! {
    /// Field elements, as whichever of `x` and `x − p` is nearer to zero.
    ///
    /// # Safety
    /// `out` and `elements` must hold `shape`, of 8 limbs, and `census` [`CENSUS_LEN`] counters.
    pub unsafe fn scalars_from_field(
        out: *mut u32,
        census: *mut u32,
        shape: Shape,
        elements: *const Fr,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            convert(out, census, shape, |index| {
                let positive = (*elements.add(index)).from_montgomery();
                let negative = carry::sub(positive, Fr::MODULUS).0;
                // The sum carries when x + (x − p) is at least zero.
                let past_half = carry::add(positive, negative).1;
                core::array::from_fn::<_, 8, _>(|k| if past_half { negative[k] } else { positive[k] })
            });
        }
    }

    /// The integers `view[start + row · row_len + column]`.
    ///
    /// # Safety
    /// `out` must hold `shape`, of at most 4 limbs that every integer fits, and `census`
    /// [`CENSUS_LEN`] counters. `view` must be valid.
    pub unsafe fn scalars_from_view(
        out: *mut u32,
        census: *mut u32,
        shape: Shape,
        view: View,
        start: usize,
        row_len: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            convert(out, census, shape, |index| {
                let (row, column) = (index as u32 / shape.columns, index as u32 % shape.columns);
                let value = view.get(start + row as usize * row_len + column as usize);
                // rust-cuda miscompiles `array::map` here.
                [value as u32, (value >> 32) as u32, (value >> 64) as u32, (value >> 96) as u32]
            });
        }
    }
}
