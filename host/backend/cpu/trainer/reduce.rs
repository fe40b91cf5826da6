//! Sums and maxima along an axis.

use super::kernel::{Pending, reading, row_pieces};
use crate::backend::integers::{Blocks, Double};
use crate::backend::{Axis, Integers};

/// A last axis of this length is worth a vectorised loop of its own.
const LONG_LINE: usize = 16;

pub(super) fn total(out: Pending, x: &Integers, axis: Axis) -> Integers {
    reduce(out, x, axis, Double::default(), |a, b| a + b)
}

pub(super) fn max(out: Pending, x: &Integers, axis: Axis) -> Integers {
    match x.high() {
        None => reduce(out, x, axis, i64::MIN.into(), |a, b| a.low.max(b.low).into()),
        Some(_) => reduce(out, x, axis, i128::MIN.into(), Double::max),
    }
}

fn reduce(
    out: Pending,
    x: &Integers,
    Axis { len, inner, .. }: Axis,
    neutral: Double,
    combine: impl Fn(Double, Double) -> Double + Copy + Sync,
) -> Integers {
    if len == 1 {
        return x.clone();
    }
    if inner == 1 && len >= LONG_LINE {
        let blocks = Blocks { len: (16 * Blocks::PLAIN.len).div_ceil(len), cost: len };
        return out.fill(
            blocks,
            #[inline(always)]
            |start, out| {
                out.write(
                    #[inline(always)]
                    |line| {
                        let mut so_far = neutral;
                        reading!(x[(start + line) * len, len] => for k in 0..len {
                            so_far = combine(so_far, x(k));
                        });
                        so_far
                    },
                );
            },
        );
    }
    // A block of results stays in the cache while the axis passes over it.
    out.fill(
        Blocks { cost: len, ..Blocks::PLAIN },
        #[inline(always)]
        move |start, out| {
            out.write(|_| neutral);
            if inner == 1 {
                return reading!(x[start * len, out.len() * len] => for k in 0..len {
                    out.update(|i, so_far| combine(so_far, x(i * len + k)));
                });
            }
            for (outer, first, piece) in row_pieces(start, out.len(), inner) {
                let mut out = out.part(piece);
                for k in 0..len {
                    reading!(x[(outer * len + k) * inner + first, out.len()] => {
                        out.update(|i, so_far| combine(so_far, x(i)));
                    });
                }
            }
        },
    )
}
