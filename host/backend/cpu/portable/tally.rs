//! Sums of field elements that need no carries: five limbs of 51 bits, four of which fill a vector.

use std::ops::Add;

use super::field::from_wide_form;
use crate::backend::Fr;

const BITS: usize = 51;

/// The elements that a tally has room for.
pub(crate) const ROOM: usize = 1 << (64 - BITS);

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    low: [u64; 4],
    top: u64,
}

impl Tally {
    pub fn of(value: &Fr) -> Self {
        let [a, b, c, d] = value.0.0;
        let low = [a, a >> 51 | b << 13, b >> 38 | c << 26, c >> 25 | d << 39];
        Self { low: low.map(|limb| limb % (1 << BITS)), top: d >> 12 }
    }

    pub fn reduce(self) -> Fr {
        let (mut words, mut rest) = ([0; 4], u128::from(self.low[0]));
        for (i, limb) in self.low[1..].iter().chain([&self.top]).enumerate() {
            rest += u128::from(*limb) << (BITS * (i + 1) - 64 * i);
            (words[i], rest) = (rest as u64, rest >> 64);
        }
        from_wide_form(words, [rest as u64, 0, 0, 0])
    }
}

impl Add for Tally {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let ([a, b, c, d], [e, f, g, h]) = (self.low, other.low);
        Self { low: [a + e, b + f, c + g, d + h], top: self.top + other.top }
    }
}

/// An array of tallies, laid out so that none straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Tallies<const N: usize> {
    low: [[u64; 4]; N],
    top: [u64; N],
}

impl<const N: usize> Tallies<N> {
    pub const ZERO: Self = Self { low: [[0; 4]; N], top: [0; N] };

    #[inline(always)]
    pub fn get(&self, index: usize) -> Tally {
        Tally { low: self.low[index], top: self.top[index] }
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, tally: Tally) {
        (self.low[index], self.top[index]) = (tally.low, tally.top);
    }

    #[inline(always)]
    pub fn add(&mut self, index: usize, tally: Tally) {
        self.set(index, self.get(index) + tally);
    }
}
