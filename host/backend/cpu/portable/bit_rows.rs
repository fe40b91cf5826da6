//! Combining rows of bits eight at a time, through the subset sums of their weights.

use rayon::prelude::*;

use super::field::add;
use super::tally::{ROOM, Tallies, Tally};
use crate::backend::cpu::Path;
use crate::backend::cpu::memory::window;
use crate::backend::{Fr, LANES};

/// Bytes of each row per task: enough to outweigh building the subset sums.
const SLOTS: usize = 512;

/// Groups of eight rows per pass, whose tables stay in the first-level cache.
const GROUPS: usize = 3;

/// Writes the weighted sum of `rows`, which come longest first, to `out`, which starts as zeros.
pub(crate) fn combine(path: Path, out: &mut [Fr], rows: &[&[u8]], weights: &[Fr]) {
    let weights = Vec::from_iter(weights.iter().map(Tally::of));
    out.par_chunks_mut(LANES * SLOTS).enumerate().with_max_len(1).for_each(|(task, out)| {
        let start = task * SLOTS;
        let rows = &rows[..rows.partition_point(|row| row.len() > start)];
        let mut tables = Box::new([Tallies::ZERO; GROUPS]);
        for (rows, weights) in rows.chunks(ROOM).zip(weights.chunks(ROOM)) {
            let mut totals = vec![Tallies::ZERO; LANES];
            for (rows, weights) in rows.chunks(8 * GROUPS).zip(weights.chunks(8 * GROUPS)) {
                path.vectorised(
                    #[inline(always)]
                    || add_rows(&mut totals, &mut tables, rows, weights, start),
                );
            }
            for (column, slot) in out.iter_mut().enumerate() {
                *slot = add(slot, &totals[column % LANES].get(column / LANES).reduce());
            }
        }
    });
}

/// Adds the bytes from `start` on of one pass's rows, to the `totals` of each lane.
#[inline(always)]
fn add_rows(
    totals: &mut [Tallies<SLOTS>],
    tables: &mut [Tallies<256>; GROUPS],
    rows: &[&[u8]],
    weights: &[Tally],
    start: usize,
) {
    let mut subsets = [[[0; SLOTS]; LANES]; GROUPS];
    for (group, (rows, weights)) in rows.chunks(8).zip(weights.chunks(8)).enumerate() {
        for (bytes, row) in subsets[group].iter_mut().zip(rows) {
            let row = window(row, start, SLOTS);
            bytes[..row.len()].copy_from_slice(row);
        }
        transpose(&mut subsets[group]);
        for (bit, weight) in weights.iter().enumerate() {
            for subset in 0..1 << bit {
                let sum = tables[group].get(subset) + *weight;
                tables[group].set(subset | 1 << bit, sum);
            }
        }
    }
    let slots = SLOTS.min(rows[0].len() - start);
    for (lane, totals) in totals.iter_mut().enumerate().take(LANES) {
        for slot in 0..slots {
            let mut sum = totals.get(slot);
            for (table, subsets) in tables.iter().zip(&subsets) {
                sum = sum + table.get(usize::from(subsets[lane][slot]));
            }
            totals.set(slot, sum);
        }
    }
}

/// At each slot, swaps bit `b` of row `r` with bit `r` of row `b`.
#[inline(always)]
fn transpose(rows: &mut [[u8; SLOTS]; 8]) {
    for (distance, mask) in [(1, 0x55), (2, 0x33), (4, 0x0f)] {
        for rows in rows.chunks_mut(2 * distance) {
            let (first, second) = rows.split_at_mut(distance);
            for (a, b) in first.as_flattened_mut().iter_mut().zip(second.as_flattened_mut()) {
                let differing = (*a >> distance ^ *b) & mask;
                (*a, *b) = (*a ^ differing << distance, *b ^ differing);
            }
        }
    }
}
