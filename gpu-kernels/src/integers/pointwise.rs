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
    fn division_rounds_down() {
        for numerator in [0, 1, -1, 6, -6, 7, -7, i128::MAX, i128::MIN, 0x1234_5678 << 70] {
            for divisor in [1, 2, 3, 7, 1 << 64, (1 << 90) + 1, i128::MAX] {
                assert_eq!(divide(numerator, divisor as u128), numerator.div_euclid(divisor));
            }
        }
    }
}
