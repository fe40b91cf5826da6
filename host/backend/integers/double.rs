//! 128-bit arithmetic on pairs of words. Compilers vectorise it, which they never do for `i128`,
//! and drop the work on a high word that nothing reads.

use std::ops::{Add, BitAnd, BitXor, Mul, Shl, Shr, Sub};

/// An integer in two's complement. Its arithmetic wraps.
#[derive(Clone, Copy, Default)]
pub(crate) struct Double {
    pub low: i64,
    pub high: i64,
}

impl Double {
    /// The multiple of `2^64` that it exceeds its signed low word by. For an integer that came from
    /// one word, the compiler sees that this is zero.
    #[inline(always)]
    fn excess(self) -> i64 {
        self.high.wrapping_sub(self.low >> 63)
    }

    /// To within three roundings.
    #[inline(always)]
    pub fn to_float(self) -> f64 {
        self.high.saturating_sub(self.low >> 63) as f64 * (1u128 << 64) as f64 + self.low as f64
    }

    /// A product from 32-bit halves, which vectorises where a full one does not.
    #[inline(always)]
    pub fn times(self, factor: u32) -> Self {
        let (low, factor) = (self.low as u64, u64::from(factor));
        let carry = ((low >> 32) * factor + ((u64::from(low as u32) * factor) >> 32)) >> 32;
        let high = (self.high as u64).wrapping_mul(factor).wrapping_add(carry);
        Self { low: low.wrapping_mul(factor) as i64, high: high as i64 }
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        let by_low = (self.high == other.high) & ((self.low as u64) < other.low as u64);
        if (self.high < other.high) | by_low { other } else { self }
    }
}

/// Adding this to a float of at most `2^51` in magnitude leaves the nearest integer in the mantissa.
const ROUNDING_BIAS: f64 = (3u64 << 51) as f64;

/// The nearest integer to a float of at most `2^51` in magnitude. Unlike a cast, it vectorises.
#[inline(always)]
pub(crate) fn nearest_integer(float: f64) -> i64 {
    (float + ROUNDING_BIAS).to_bits().wrapping_sub(ROUNDING_BIAS.to_bits()) as i64
}

impl From<i64> for Double {
    #[inline(always)]
    fn from(low: i64) -> Self {
        Self { low, high: low >> 63 }
    }
}

impl From<i128> for Double {
    #[inline(always)]
    fn from(value: i128) -> Self {
        Self { low: value as i64, high: (value >> 64) as i64 }
    }
}

impl From<Double> for i128 {
    #[inline(always)]
    fn from(Double { low, high }: Double) -> Self {
        Self::from(high) << 64 | Self::from(low as u64)
    }
}

impl Add for Double {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let low = self.low.wrapping_add(other.low);
        let carry = (low as u64) < other.low as u64;
        Self { low, high: self.high.wrapping_add(other.high).wrapping_add(carry.into()) }
    }
}

impl Sub for Double {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        let borrow = (self.low as u64) < other.low as u64;
        let high = self.high.wrapping_sub(other.high).wrapping_sub(borrow.into());
        Self { low: self.low.wrapping_sub(other.low), high }
    }
}

impl Mul for Double {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let Self { low, high } = i128::from(self.low).wrapping_mul(other.low.into()).into();
        let high = high.wrapping_add(self.excess().wrapping_mul(other.low));
        Self { low, high: high.wrapping_add(other.excess().wrapping_mul(self.low)) }
    }
}

impl Shl<u32> for Double {
    type Output = Self;

    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        let (Self { low, high }, within) = (self, bits % 64);
        let crossing = (low as u64 >> 1 >> (63 - within)) as i64;
        match bits {
            ..64 => Self { low: low << within, high: high << within | crossing },
            _ => Self { low: 0, high: low << within },
        }
    }
}

impl Shr<u32> for Double {
    type Output = Self;

    #[inline(always)]
    fn shr(self, bits: u32) -> Self {
        let (Self { low, high }, within) = (self, bits % 64);
        let crossing = high << 1 << (63 - within);
        match bits {
            ..64 => Self { low: (low as u64 >> within) as i64 | crossing, high: high >> within },
            _ => (high >> within).into(),
        }
    }
}

impl BitAnd for Double {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self { low: self.low & other.low, high: self.high & other.high }
    }
}

impl BitXor for Double {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self { low: self.low ^ other.low, high: self.high ^ other.high }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_i128() {
        let near_powers = [0, 1, 62, 63, 64, 65, 126].map(|bit| [-1, 0, 1].map(|n| (1 << bit) + n));
        let values = Vec::from_iter(near_powers.into_iter().flatten().flat_map(|n: i128| [n, !n]));
        for &a in &values {
            let x = Double::from(a);
            for &b in &values {
                let y = Double::from(b);
                assert_eq!(
                    [x + y, x - y, x * y, x.max(y)].map(i128::from),
                    [a.wrapping_add(b), a.wrapping_sub(b), a.wrapping_mul(b), a.max(b)]
                );
            }
            for factor in [0, 3, u32::MAX] {
                assert_eq!(i128::from(x.times(factor)), a.wrapping_mul(factor.into()));
            }
            for bits in 0..128 {
                assert_eq!([x << bits, x >> bits].map(i128::from), [a << bits, a >> bits]);
            }
            assert!((x.to_float() - a as f64).abs() <= (a as f64).abs() * 2.0 * f64::EPSILON);
        }
    }
}
