//! One tile of an integer matrix product.
//!
//! Each kernel overwrites `sums`, whose rows are [`Product::stride`] long, and returns an integer
//! as wide as the widest of them.

use std::ops::{AddAssign, Mul};

use crate::backend::cpu::matmul::{Product, STRIP};

/// Depth per pass, which keeps a strip in the first-level cache.
const DEPTH: usize = 64;

/// For sums that fit 52 bits.
pub(crate) fn narrow(sums: &mut [i64], tile: &Product<'_>) -> i128 {
    multiply::<i64, 8>(sums, tile);
    sums.iter().fold(0, |all, sum| all | (sum ^ (sum >> 63))).into()
}

pub(crate) fn wide(sums: &mut [i128], tile: &Product<'_>) -> i128 {
    multiply::<i128, 4>(sums, tile);
    sums.iter().fold(0, |all, sum| all | (sum ^ (sum >> 127)))
}

/// Keeps `COLUMNS` sums in registers at a time.
fn multiply<S, const COLUMNS: usize>(sums: &mut [S], tile: &Product<'_>)
where
    S: Copy + From<i64> + AddAssign + Mul<Output = S>,
{
    sums.fill(0.into());
    let mut nonzero = vec![([(0, 0); DEPTH], 0); tile.left.count];
    for start in (0..tile.depth).step_by(DEPTH) {
        let depth = DEPTH.min(tile.depth - start);
        for (row, (entries, len)) in nonzero.iter_mut().enumerate() {
            *len = 0;
            for k in 0..depth {
                entries[*len] = (k, tile.left.at(row, start + k));
                *len += usize::from(entries[*len].1 != 0);
            }
        }
        for column in (0..tile.right.count).step_by(STRIP) {
            let right = tile.right.part(column, STRIP, start);
            let mut strip = [[0; STRIP]; DEPTH];
            for (k, strip) in strip[..depth].iter_mut().enumerate() {
                (0..right.count).for_each(|line| strip[line] = right.at(line, k));
            }
            for ((entries, len), sums) in nonzero.iter().zip(sums.chunks_mut(tile.stride())) {
                let groups = sums[column..].as_chunks_mut::<COLUMNS>().0.iter_mut();
                for (group, sums) in groups.take(right.count.div_ceil(COLUMNS)).enumerate() {
                    let mut totals = *sums;
                    for &(k, left) in &entries[..*len] {
                        let right = &strip[k % DEPTH][group * COLUMNS..][..COLUMNS];
                        for (total, &right) in totals.iter_mut().zip(right) {
                            *total += S::from(left) * S::from(right);
                        }
                    }
                    *sums = totals;
                }
            }
        }
    }
}
