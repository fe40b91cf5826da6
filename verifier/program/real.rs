//! Non-negative real numbers in wide fixed point, so that public constants are the same everywhere.

use num_bigint::BigUint;
use num_traits::{Float, ToPrimitive, Zero};

/// The fractional bits. Every operation rounds down to them.
const FRACTION: u32 = 192;

/// π · 2^192, rounded down.
const PI: &[u8] = b"3243F6A8885A308D313198A2E03707344A4093822299F31D0";

#[derive(Clone, PartialEq, PartialOrd)]
pub(super) struct Real(BigUint);

impl Real {
    pub fn whole(value: usize) -> Self {
        Self(BigUint::from(value) << FRACTION)
    }

    /// A finite `value` that is not negative.
    pub fn of(value: f64) -> Self {
        let (mantissa, exponent, _) = value.integer_decode();
        let (mantissa, shift) = (BigUint::from(mantissa), i32::from(exponent) + FRACTION as i32);
        Self(if shift >= 0 { mantissa << shift } else { mantissa >> -shift })
    }

    pub fn times(&self, other: &Self) -> Self {
        Self((&self.0 * &other.0) >> FRACTION)
    }

    pub fn ratio(&self, numerator: u64, denominator: u64) -> Self {
        Self(&self.0 * numerator / denominator)
    }

    /// By squaring and multiplying, from the exponent's top bit.
    pub fn power(&self, exponent: usize) -> Self {
        (0..usize::BITS - exponent.leading_zeros()).rev().fold(Self::whole(1), |power, bit| {
            let square = power.times(&power);
            if exponent >> bit & 1 == 1 { square.times(self) } else { square }
        })
    }

    /// The nearest integer to `self · 2^fraction`, ties up.
    pub fn to_fixed(&self, fraction: u32) -> i128 {
        let doubled = &self.0 >> (FRACTION - fraction - 1);
        ((doubled + 1u8) >> 1u8).to_i128().expect("the spec's limits keep constants small")
    }

    /// The least e ≥ 0 for which `self · 2^e` is at least 1.
    pub fn bits_below_one(&self) -> u32 {
        (FRACTION + 1).saturating_sub(self.0.bits() as u32)
    }

    /// The terms xᵏ / k! of the exponential series, until they vanish.
    fn series(&self) -> impl Iterator<Item = (usize, BigUint)> {
        let next =
            |(k, term): &(usize, Self)| Some((k + 1, term.times(self).ratio(1, *k as u64 + 1)));
        let terms = std::iter::successors(Some((0, Self::whole(1))), next);
        terms.map(|(k, term)| (k, term.0)).take_while(|(_, term)| !term.is_zero())
    }

    /// exp(−self).
    pub fn exp_of_negative(&self) -> Self {
        Self(
            (BigUint::from(1u8) << (2 * FRACTION))
                / self.series().map(|(_, term)| term).sum::<BigUint>(),
        )
    }

    /// cos(π · numerator / denominator), for an angle below a right one.
    pub fn cos_of_half_turns(numerator: usize, denominator: usize) -> Self {
        let pi = Self(BigUint::parse_bytes(PI, 16).expect("hexadecimal digits"));
        let mut sums = [const { BigUint::ZERO }; 4];
        pi.ratio(numerator as u64, denominator as u64)
            .series()
            .for_each(|(k, term)| sums[k % 4] += term);
        Self(&sums[0] - &sums[2])
    }
}

#[cfg(test)]
mod tests {
    use super::Real;

    #[test]
    fn functions_match_floating_point() {
        let close = |ours: Real, expected: f64| {
            assert!((ours.to_fixed(60) as f64 / 2f64.powi(60) - expected).abs() < 1e-15)
        };
        for x in [0.0, 1e-5, 0.3, 1.0, 8.0] {
            close(Real::of(x).exp_of_negative(), (-x).exp());
        }
        for step in [0, 1, 400, 936] {
            close(
                Real::cos_of_half_turns(step, 1874),
                (std::f64::consts::PI * step as f64 / 1874.0).cos(),
            );
        }
        close(Real::of(0.9).power(13), 0.9f64.powi(13));
        assert_eq!(
            [2.0, 1.0, 0.9, 0.5, 0.49].map(|x| Real::of(x).bits_below_one()),
            [0, 0, 1, 1, 2]
        );
    }
}
