//! Real numbers in wide fixed point, so that public constants are the same everywhere.

use std::borrow::Borrow;
use std::ops::{Add, Div, Mul, Neg, Sub};

use num_bigint::BigInt;
use num_traits::{Float, Signed, ToPrimitive, Zero};

/// The fractional bits. Every operation on positive numbers rounds down to them.
const FRACTION: u32 = 192;

/// π · 2^192, rounded down.
const PI: &[u8] = b"3243F6A8885A308D313198A2E03707344A4093822299F31D0";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Real(BigInt);

impl Real {
    pub fn whole(value: usize) -> Self {
        Self(BigInt::from(value) << FRACTION)
    }

    /// A finite `value`.
    pub fn of(value: f64) -> Self {
        let (mantissa, exponent, sign) = value.integer_decode();
        let (mantissa, shift) = (BigInt::from(mantissa), i32::from(exponent) + FRACTION as i32);
        Self(if shift >= 0 { mantissa << shift } else { mantissa >> -shift } * sign)
    }

    pub fn pi() -> Self {
        Self(BigInt::parse_bytes(PI, 16).expect("hexadecimal digits"))
    }

    pub fn ratio(&self, numerator: u64, denominator: u64) -> Self {
        Self(&self.0 * numerator / denominator)
    }

    /// By squaring and multiplying, from the exponent's top bit.
    pub fn power(&self, exponent: usize) -> Self {
        (0..usize::BITS - exponent.leading_zeros()).rev().fold(Self::whole(1), |power, bit| {
            let square = &power * &power;
            if exponent >> bit & 1 == 1 { square * self } else { square }
        })
    }

    /// The nearest integer to `self · 2^fraction`, ties up.
    pub fn to_fixed(&self, fraction: u32) -> i128 {
        let doubled = &self.0 >> (FRACTION - fraction - 1);
        ((doubled + 1u8) >> 1u8).to_i128().expect("the spec's limits keep constants small")
    }

    /// The least e ≥ 0 for which `self · 2^e` is at least 1 in size.
    pub fn bits_below_one(&self) -> u32 {
        (FRACTION + 1).saturating_sub(self.0.bits() as u32)
    }

    /// The terms xᵏ / k! of the exponential series, for x ≥ 0, until they vanish.
    fn series(&self) -> impl Iterator<Item = (usize, BigInt)> {
        let next =
            move |(k, term): &(usize, Self)| Some((k + 1, (term * self).ratio(1, *k as u64 + 1)));
        let terms = std::iter::successors(Some((0, Self::whole(1))), next);
        terms.map(|(k, term)| (k, term.0)).take_while(|(_, term)| !term.is_zero())
    }

    /// Its cost grows with the size of `self`.
    pub fn exp(&self) -> Self {
        let of_size = Self(Self(self.0.abs()).series().map(|(_, term)| term).sum());
        if self.0.is_negative() { Self::whole(1) / of_size } else { of_size }
    }

    /// 1 / (1 + exp(−`self`)). It is constant beyond ±64, where it is within 2^−92 of its limit.
    pub fn sigmoid(&self) -> Self {
        Self::whole(1) / ((-self).clamp(Self::of(-64.0), Self::of(64.0)).exp() + 1.0)
    }

    /// The logarithm of a number that is at least 1.
    pub fn ln(&self) -> Self {
        if *self > Self::whole(2) {
            return self.sqrt().ln() * 2.0;
        }
        // It is 2 · atanh(z).
        let z = (self - 1.0) / (self + 1.0);
        let powers = std::iter::successors(Some(z.clone()), |power| Some(power * &z * &z));
        let terms = powers.take_while(|power| !power.0.is_zero()).zip((1u32..).step_by(2));
        Self(terms.map(|(power, odd)| power.0 / odd).sum::<BigInt>() * 2)
    }

    pub fn sqrt(&self) -> Self {
        Self((&self.0 << FRACTION).sqrt())
    }

    /// The standard normal distribution function. It is constant beyond ±10.
    pub fn normal_cdf(&self) -> Self {
        let x = Self(self.0.abs()).min(Self::whole(10));
        let square = &x * &x;
        // Φ(x) − ½ is the density times x + x³ / 3 + x⁵ / (3 · 5) + ⋯
        let next = |(odd, term): &(u64, Self)| Some((odd + 2, (term * &square).ratio(1, odd + 2)));
        let terms = std::iter::successors(Some((1, x)), next).map(|(_, term)| term.0);
        let series = Self(terms.take_while(|term| !term.is_zero()).sum());
        let half_width = series / ((&square * 0.5).exp() * (Self::pi() * 2.0).sqrt());
        Self(half_width.0 * self.0.signum()) + 0.5
    }

    /// cos(π · numerator / denominator), for an angle below a right one.
    pub fn cos_of_half_turns(numerator: usize, denominator: usize) -> Self {
        let mut sums = [const { BigInt::ZERO }; 4];
        Self::pi()
            .ratio(numerator as u64, denominator as u64)
            .series()
            .for_each(|(k, term)| sums[k % 4] += term);
        Self(&sums[0] - &sums[2])
    }
}

/// Each operator takes numbers or references to them, or a float on its right.
macro_rules! operators {
    ($($name:ident $method:ident($left:ident, $right:ident) => $result:expr;)*) => {$(
        operators!(Real, $name $method($left, $right) => $result);
        operators!(&Real, $name $method($left, $right) => $result);
    )*};
    ($Own:ty, $name:ident $method:ident($left:ident, $right:ident) => $result:expr) => {
        impl<R: Borrow<Real>> $name<R> for $Own {
            type Output = Real;
            fn $method(self, other: R) -> Real {
                let ($left, $right) = (&self.0, &other.borrow().0);
                Real($result)
            }
        }

        impl $name<f64> for $Own {
            type Output = Real;
            fn $method(self, other: f64) -> Real {
                $name::$method(self, Real::of(other))
            }
        }
    };
}

operators! {
    Add add(a, b) => BigInt::add(a.clone(), b);
    Sub sub(a, b) => BigInt::sub(a.clone(), b);
    Mul mul(a, b) => (a * b) >> FRACTION;
    Div div(a, b) => (a << FRACTION) / b;
}

impl Neg for &Real {
    type Output = Real;
    fn neg(self) -> Real {
        Real(-&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::Real;

    #[test]
    fn functions_match_floating_point() {
        let close = |ours: Real, expected: f64| {
            let error = ours.to_fixed(60) as f64 / 2f64.powi(60) - expected;
            assert!(error.abs() < 1e-15 * expected.abs().max(1.0), "{expected} is off by {error}")
        };
        for x in [-8.0, -1.0, -1e-5, 0.0, 0.3, 5.0] {
            close(Real::of(x).exp(), x.exp());
            close(Real::of(x).sigmoid(), 1.0 / (1.0 + (-x).exp()));
            close(Real::of(1.0 + x * x).ln(), (1.0 + x * x).ln());
            close(Real::of(x * x).sqrt(), x.abs());
        }
        // From Python's `math.erfc`.
        for (x, expected) in [(0.0, 0.5), (1.0, 0.8413447460685429), (-3.0, 0.0013498980316300957)]
        {
            close(Real::of(x).normal_cdf(), expected);
        }
        close(Real::of(32.0).normal_cdf(), 1.0);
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
