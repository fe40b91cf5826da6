//! Kernels whose every result comes from the same place in their operands.
//!
//! Each must be launched in whole warps, on valid tensors that are as long as the output.

use super::{Output, Tensor, join};
use crate::global::Global;

shared_layout! {
    pub struct Term {
        pub tensor: Tensor,
        pub factor: [i64; 2],
    }

    /// Bits `low..low + width` of an integer, read as a number.
    pub struct Field {
        pub low: u32,
        pub width: u32,
        /// 1 if the top bit has a negative weight.
        pub signed: u32,
        /// 1 if bit `low − 1` is added.
        pub round: u32,
    }

    pub struct Sum {
        pub terms: Global<Term>,
        pub count: usize,
        pub constant: [i64; 2],
    }
}

/// `numerator / divisor`, rounded down, bit by bit: a GPU has no 128-bit division.
#[inline(always)]
fn divide(numerator: i128, divisor: u128) -> i128 {
    // For a negative numerator, the quotient of its complement is the complement of its quotient.
    let sign = numerator >> 127;
    let magnitude = (numerator ^ sign) as u128;
    let (mut quotient, mut remainder) = (0, 0);
    for bit in (0..u128::BITS - magnitude.leading_zeros()).rev() {
        remainder = remainder << 1 | magnitude >> bit & 1;
        let fits = remainder >= divisor;
        remainder -= if fits { divisor } else { 0 };
        quotient = quotient << 1 | i128::from(fits);
    }
    quotient ^ sign
}

/// The square root, rounded down, bit by bit.
#[inline(always)]
fn square_root(square: u128) -> u128 {
    // `scaled` is the root so far, times twice the bit that is tried.
    let (mut scaled, mut remainder) = (0, square);
    for bit in (0..(u128::BITS - square.leading_zeros()).div_ceil(2)).rev() {
        let bit_squared = 1 << (2 * bit);
        let fits = remainder >= scaled + bit_squared;
        remainder -= if fits { scaled + bit_squared } else { 0 };
        scaled = scaled >> 1 | if fits { bit_squared } else { 0 };
    }
    scaled
}

kernel! {
    /// `constant + Σ factor · tensor`.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn affine(out: Output, sum: Sum) {
        // SAFETY: the caller's promise.
        unsafe {
            out.fill(|index| {
                let terms = (0..sum.count).map(|term| sum.terms.get(term));
                terms.fold(join(sum.constant), |so_far, term| {
                    so_far + join(term.factor) * term.tensor.get(index)
                })
            });
        }
    }

    /// `left · right`.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn hadamard(out: Output, left: Tensor, right: Tensor) {
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| left.get(index) * right.get(index)) }
    }

    /// `numerator / divisor`, rounded down. A divisor below 1 counts as 1.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn quotient(out: Output, numerator: Tensor, divisor: Tensor) {
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| divide(numerator.get(index), divisor.get(index).max(1) as u128)) }
    }

    /// 1 where `input` is zero, and 0 elsewhere.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn is_zero(out: Output, input: Tensor) {
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| (input.get(index) == 0).into()) }
    }

    /// The square root, rounded down, and −1 for a negative value.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn root(out: Output, input: Tensor) {
        let root = |value| u128::try_from(value).map_or(-1, |square| square_root(square) as i128);
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| root(input.get(index))) }
    }

    /// `1 << clamp(input, 0, count − 1)`, for a `count` from 1 to 62.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn one_hot(out: Output, input: Tensor, count: u32) {
        let last = i128::from(count - 1);
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| (1i64 << input.get(index).min(last).max(0)).into()) }
    }

    /// `Σ weights[k] · (bit k of input)`, for `k` below a `count` of at most 62.
    ///
    /// # Safety
    /// See the module. There must be `count` weights.
    pub unsafe fn weigh_bits(out: Output, input: Tensor, weights: Global<i64>, count: usize) {
        // SAFETY: the caller's promise, and the mask leaves only bits below `count`.
        unsafe {
            out.fill(|index| {
                let (mut bits, mut sum) = (input.get(index) as u64 & ((1 << count) - 1), 0);
                while bits != 0 {
                    let top = u64::BITS - 1 - bits.leading_zeros();
                    sum += weights.get(top as usize);
                    bits ^= 1 << top;
                }
                sum.into()
            });
        }
    }

    /// Rounding, ReLU's mask, and every other reading of some bits of `input`.
    ///
    /// # Safety
    /// See the module.
    pub unsafe fn bit_field(out: Output, input: Tensor, field: Field) {
        let Field { low, width, signed, round } = field;
        let spare = i128::BITS - width;
        let read = |word: i128| {
            let top_aligned = word << (spare - low);
            let value =
                if signed == 1 { top_aligned >> spare } else { (top_aligned as u128 >> spare) as i128 };
            value + i128::from((word >> (low - round)) as u32 & round)
        };
        // SAFETY: the caller's promise.
        unsafe { out.fill(|index| read(input.get(index))) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_round_down() {
        for root in [1, 2, 3, 1 << 31, (1 << 53) + 1, u128::from(u64::MAX)] {
            for square in [root * root - 1, root * root, root * (root + 2)] {
                assert_eq!(square_root(square), square.isqrt());
            }
        }
    }

    #[test]
    fn division_rounds_down() {
        for numerator in [0, 1, -1, 6, -6, 7, -7, i128::MAX, i128::MIN, 0x1234_5678 << 70] {
            for divisor in [1, 2, 3, 7, 1 << 64, (1 << 90) + 1, i128::MAX] {
                assert_eq!(divide(numerator, divisor as u128), numerator.div_euclid(divisor));
            }
        }
    }
}
