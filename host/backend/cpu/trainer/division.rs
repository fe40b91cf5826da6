//! Quotients and square roots. A float estimates each to within a half, so the nearest integer is
//! right or one too large, and the sign of its exact remainder says which.

use super::kernel::{Pending, reading};
use crate::backend::Integers;
use crate::backend::integers::{Blocks, Double, nearest_integer};

/// Results of this width are at most `2^48`, where a few roundings stay below a half.
const ESTIMATED_WIDTH: u32 = 49;

const VECTORISED: Blocks = Blocks { cost: 4, ..Blocks::PLAIN };
const ONE_BY_ONE: Blocks = Blocks { cost: 16, ..Blocks::PLAIN };

pub(super) fn quotient(out: Pending, x: &Integers, y: &Integers) -> Integers {
    let narrow = Pending { bound: i64::BITS, ..out };
    let quotients = match y.high() {
        // The remainder is smaller than the divisor, so its low word is all of it.
        None => narrow.fill(
            VECTORISED,
            #[inline(always)]
            move |start, out| {
                let divisors = &y.low()[start..][..out.len()];
                reading!(x[start, out.len()] => out.write(#[inline(always)] |i| {
                    let divisor = divisors[i].max(1);
                    let near = estimate(x(i).to_float() / divisor as f64);
                    (near + (x(i).low.wrapping_sub(near.wrapping_mul(divisor)) >> 63)).into()
                }));
            },
        ),
        Some(_) => narrow.fill(
            ONE_BY_ONE,
            #[inline(always)]
            move |start, out| {
                reading!(x, y[start, out.len()] => out.write(#[inline(always)] |i| {
                    let divisor = y(i).max(1i64.into());
                    let near = estimate(x(i).to_float() / divisor.to_float());
                    (near + ((x(i) - divisor * near.into()).high >> 63)).into()
                }));
            },
        ),
    };
    if quotients.width() <= ESTIMATED_WIDTH {
        return quotients;
    }
    Integers::from_fn(out.len, out.bound, |i| x.get(i).div_euclid(y.get(i).max(1)))
}

/// A quotient that is too large stays so, and shows in the width of the result.
#[inline(always)]
fn estimate(quotient: f64) -> i64 {
    const LIMIT: f64 = (2u64 << ESTIMATED_WIDTH) as f64;
    nearest_integer(quotient.clamp(-LIMIT, LIMIT))
}

pub(super) fn root(out: Pending, x: &Integers) -> Integers {
    if out.bound > ESTIMATED_WIDTH {
        return out.fill(
            ONE_BY_ONE,
            #[inline(always)]
            |start, out| {
                reading!(x[start, out.len()] => out.write(#[inline(always)] |i| long_root(x(i))));
            },
        );
    }
    out.fill(
        VECTORISED,
        #[inline(always)]
        |start, out| {
            reading!(x[start, out.len()] => out.write(#[inline(always)] |i| {
                let near = nearest_integer(x(i).to_float().abs().sqrt());
                let root = near + (x(i).low.wrapping_sub(near.wrapping_mul(near)) >> 63);
                (root | x(i).high >> 63).into()
            }));
        },
    )
}

/// A root with more bits than a float has. It takes one for its high bits, and one for the rest.
#[inline(always)]
fn long_root(square: Double) -> Double {
    const COARSE_BITS: u32 = 16;
    if square.high < 0 {
        return (-1i64).into();
    }
    let root = square.to_float().sqrt();
    let rough = Double::from(nearest_integer(root / f64::from(1 << COARSE_BITS))) << COARSE_BITS;
    // The root exceeds `rough` by this, as their squares differ by their sum times their difference.
    let rest = (square - rough * rough).to_float() / (root + rough.to_float()).max(1.0);
    let near = rough + nearest_integer(rest).into();
    near + ((square - near * near).high >> 63).into()
}
