//! The inner loops of the booleanity sumcheck. A tile may end inside a pair: the rest is zero.

use rayon::prelude::*;

use super::entry;
use super::field::{Products, add, is_zero, mul, sub};
use crate::backend::cpu::Table;
use crate::backend::cpu::booleanity::{PATTERNS, PairWeights};
use crate::backend::cpu::tables::subset_sums;
use crate::backend::{Fr, LANES};

/// The total weight of each nonzero 16-bit pattern. Pattern `c` of a tile weighs `eq[c]` times the
/// tile's weight.
pub(crate) fn histogram<'a>(tiles: impl Iterator<Item = (&'a [u8], Fr)>, eq: &[Fr]) -> Table {
    let mut totals = Table::zeros(PATTERNS);
    for (tile, weight) in tiles {
        for (bytes, eq) in tile.chunks(2).zip(eq) {
            let pattern = bytes.iter().rfold(0, |high, &byte| high << 8 | usize::from(byte));
            if pattern != 0 {
                totals[pattern] = add(&mul(&weight, eq), &totals[pattern]);
            }
        }
    }
    totals
}

/// The entries of a row, each the sum of the `bit_weights` of its set bits.
fn look_up<'a>(tables: &'a [Table], row: &'a [u8]) -> impl Iterator<Item = Fr> {
    row.chunks(tables.len()).map(move |bytes| {
        let parts = bytes.iter().zip(tables).map(|(&byte, table)| table[usize::from(byte)]);
        parts.reduce(|sum, part| add(&sum, &part)).unwrap_or_default()
    })
}

fn byte_tables(bit_weights: &[Fr]) -> Vec<Table> {
    bit_weights.chunks(LANES).map(subset_sums).collect()
}

/// A round's sums, from the entries that [`entries`] would write.
pub(crate) fn streamed_sums(
    rows: &[&[u8]],
    bit_weights: &[Fr],
    weights: &PairWeights<'_>,
) -> [Fr; 2] {
    let tables = byte_tables(bit_weights);
    weights.sums(rows, 2 * tables.len(), |tile| {
        sums(&Vec::from_iter(look_up(&tables, tile)), &weights.within_tile)
    })
}

/// Writes each row's entries to `out`, which starts as zeros. An entry is the sum of the
/// `bit_weights` of its set bits.
pub(crate) fn entries(out: &mut [&mut [Fr]], rows: &[&[u8]], bit_weights: &[Fr]) {
    let tables = byte_tables(bit_weights);
    out.par_iter_mut().zip(rows).for_each(|(out, row)| {
        out.iter_mut().zip(look_up(&tables, row)).for_each(|(slot, value)| *slot = value);
    });
}

/// A round's sums over one tile, whose pair `c` weighs `eq[c]`.
pub(crate) fn sums(tile: &[Fr], eq: &[Fr]) -> [Fr; 2] {
    let mut sums = <[Products; 2]>::default();
    for (pair, eq) in tile.chunks(2).zip(eq) {
        let (low, slope) = (&pair[0], &sub(entry(pair, 1), &pair[0]));
        if !is_zero(low) {
            sums[0].add(&sub(&mul(low, low), low), eq);
        }
        if !is_zero(slope) {
            sums[1].add(&mul(slope, slope), eq);
        }
    }
    sums.map(Products::reduce)
}

/// Folds neighbouring entries into the front half of `row`.
pub(crate) fn fold(row: &mut [Fr], challenge: Fr) {
    for pair in 0..row.len().div_ceil(2) {
        let low = &row[2 * pair];
        row[pair] = add(low, &mul(&challenge, &sub(entry(row, 2 * pair + 1), low)));
    }
}
