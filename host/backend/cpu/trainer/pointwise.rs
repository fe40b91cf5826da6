//! Sums, products and bits, entry by entry.

use super::kernel::{Pending, reading};
use crate::backend::integers::{Blocks, Double};
use crate::backend::{BitField, Integers};

pub(super) fn affine(out: Pending, terms: &[(i128, &Integers)], constant: i128) -> Integers {
    if let (&[(1, x)], 0) = (terms, constant) {
        return x.clone();
    }
    out.fill(
        Blocks { cost: terms.len(), ..Blocks::PLAIN },
        #[inline(always)]
        |start, out| {
            let constant = Double::from(constant);
            out.write(|_| constant);
            for &(factor, x) in terms {
                let (shift, multiplier) = (factor.trailing_zeros() % 128, Double::from(factor));
                // Shifts vectorise at any width, and products only to 64 bits.
                reading!(x[start, out.len()] => match factor >> shift {
                    1 => out.add(|i| x(i) << shift),
                    -1 => out.update(|i, sum| sum - (x(i) << shift)),
                    _ => out.add(|i| x(i) * multiplier),
                });
            }
        },
    )
}

pub(super) fn hadamard(out: Pending, x: &Integers, y: &Integers) -> Integers {
    out.fill(
        Blocks::PLAIN,
        #[inline(always)]
        |start, out| {
            reading!(x, y[start, out.len()] => out.write(|i| x(i) * y(i)));
        },
    )
}

pub(super) fn is_zero(out: Pending, x: &Integers) -> Integers {
    out.fill(Blocks::PLAIN, #[inline(always)] |start, out| {
        reading!(x[start, out.len()] => out.write(|i| i64::from(x(i).low | x(i).high == 0).into()));
    })
}

pub(super) fn one_hot(out: Pending, x: &Integers, count: u32) -> Integers {
    out.fill(
        Blocks::PLAIN,
        #[inline(always)]
        |start, out| {
            let last = i64::from(count) - 1;
            let position = |Double { low, high }| match high == low >> 63 {
                true => low.max(0).min(last),
                false => last & !(high >> 63),
            };
            reading!(x[start, out.len()] => out.write(|i| (1i64 << position(x(i))).into()));
        },
    )
}

pub(super) fn weigh_bits(out: Pending, x: &Integers, weights: &[i64]) -> Integers {
    // A word without set bits has 64 trailing zeros, and finds a weight of zero.
    let mut table = [0; 65];
    table[..weights.len()].copy_from_slice(weights);
    out.fill(
        Blocks { cost: 2, ..Blocks::PLAIN },
        #[inline(always)]
        |start, out| {
            let mask = (1u64 << weights.len()) - 1;
            for (slot, &word) in out.low.iter_mut().zip(&x.low()[start..]) {
                let mut bits = word as u64 & mask;
                *slot = table[bits.trailing_zeros() as usize];
                while bits & bits.wrapping_sub(1) != 0 {
                    bits &= bits - 1;
                    *slot += table[bits.trailing_zeros() as usize];
                }
            }
        },
    )
}

pub(super) fn field(out: Pending, x: &Integers, field: BitField) -> Integers {
    let BitField { low, width, signed, round } = field;
    let keeps_sign = signed || !x.has_negative();
    if low == 0 && keeps_sign && x.width() <= width + u32::from(!signed) {
        return x.clone();
    }
    let remaining = x.width().saturating_sub(low).max(1) + u32::from(round);
    let bound = if keeps_sign { out.bound.min(remaining) } else { out.bound };
    Pending { bound, ..out }.fill(
        Blocks::PLAIN,
        #[inline(always)]
        move |start, out| {
            let mask = Double::from(i128::MAX >> (127 - width));
            let sign = Double::from(i128::from(signed) << (width - 1));
            let (below, rounding) = (low - u32::from(round), Double { low: round.into(), high: 0 });
            reading!(x[start, out.len()] => out.write(#[inline(always)] |i| {
                (((x(i) >> low) & mask) ^ sign) - sign + ((x(i) >> below) & rounding)
            }));
        },
    )
}
