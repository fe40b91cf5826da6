//! Combining rows of bits eight at a time, through the subset sums of their weights.

use rayon::prelude::*;

use super::field::Total;
use crate::backend::cpu::tables::subset_sums;
use crate::backend::{Fr, LANES};

/// Bytes of each row per task: enough to outweigh building the subset sums.
const SLOTS: usize = 512;

/// Swaps bit `b` of byte `r` with bit `r` of byte `b`.
fn transpose(bytes: [u8; 8]) -> [u8; 8] {
    let mut bits = u64::from_le_bytes(bytes);
    for (shift, mask) in [(7, 0x00aa_00aa_00aa_00aa), (14, 0xcccc_0000_cccc), (28, 0xf0f0_f0f0)] {
        let differing = (bits ^ (bits >> shift)) & mask;
        bits ^= differing ^ (differing << shift);
    }
    bits.to_le_bytes()
}

/// Writes the weighted sum of `rows`, which come longest first, to `out`, which starts as zeros.
pub(crate) fn combine(out: &mut [Fr], rows: &[&[u8]], weights: &[Fr]) {
    out.par_chunks_mut(LANES * SLOTS).enumerate().for_each(|(task, out)| {
        let start = task * SLOTS;
        let mut totals = vec![Total::default(); out.len()];
        let groups = rows.chunks(8).zip(weights.chunks(8));
        for (rows, weights) in groups.take_while(|(rows, _)| rows[0].len() > start) {
            let sums = subset_sums(weights);
            for (slot, totals) in (start..rows[0].len()).zip(totals.as_chunks_mut::<LANES>().0) {
                let byte = |r: usize| rows.get(r).and_then(|row| row.get(slot)).map_or(0, |&b| b);
                for (total, subset) in totals.iter_mut().zip(transpose(std::array::from_fn(byte))) {
                    total.add(&sums[usize::from(subset)]);
                }
            }
        }
        out.iter_mut().zip(totals).for_each(|(slot, total)| *slot = total.reduce());
    });
}
