//! Sums, products and bits, entry by entry.

use super::kernel::{Pending, reading};
use crate::backend::integers::{Blocks, Double, Slots};
use crate::backend::{BitField, Integers};

pub(super) fn affine(out: Pending, terms: &[(i128, &Integers)], constant: i128) -> Integers {
    if let (&[(1, x)], 0) = (terms, constant) {
        return x.clone();
    }
    let blocks = Blocks { cost: terms.len(), ..Blocks::PLAIN };
    out.fill(
        blocks,
        #[inline(always)]
        move |start, out| {
            let constant = Double::from(constant);
            for (index, &(factor, x)) in terms.iter().enumerate() {
                match index {
                    0 => add_term(out, factor, (x, start), |_| constant),
                    _ => add_term(out, factor, (x, start), |sum| sum),
                }
            }
        },
    )
}

/// Replaces each entry by `base(entry) + factor · x`. Full products do not vectorise, so they are
/// the last resort.
#[inline(always)]
fn add_term(
    out: &mut Slots<'_>,
    factor: i128,
    (x, start): (&Integers, usize),
    base: impl Fn(Double) -> Double,
) {
    let shift = factor.trailing_zeros().min(63);
    let odd = factor >> shift;
    reading!(x[start, out.len()] => match (odd, u32::try_from(odd)) {
        (1, _) => out.update(|i, sum| base(sum) + (x(i) << shift)),
        (-1, _) => out.update(|i, sum| base(sum) - (x(i) << shift)),
        (_, Ok(odd)) => out.update(|i, sum| base(sum) + (x(i).times(odd) << shift)),
        _ => out.update(|i, sum| base(sum) + x(i) * factor.into()),
    });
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
