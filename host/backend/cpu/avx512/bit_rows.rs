//! Combining rows of bits four at a time: a column's four bits select a sum of their weights.

use std::arch::x86_64::*;

use rayon::prelude::*;

use super::nibbles::{Limbs, NibbleTable, ROOM, is_zero, shrink, typed};
use super::vector::{BYTES, load_bytes, prefetch, splat};
use crate::backend::cpu::unroll::unroll;
use crate::backend::{Fr, LANES};

/// Groups of four rows per pass, whose tables stay in the first-level cache.
const GROUPS: usize = 24;

/// Bytes of each row per task.
const SLOTS: usize = 8 * BYTES;

/// The sums for 64 bytes of every row. Column `64l + 4n + v` is in lane `l` of `[n][v]`.
type Strip = [[Limbs; 4]; 16];

/// Within every nibble, swaps bit `b` of vector `v` with bit `v` of vector `b`.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose_nibbles([a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
    let swap = |x, y, shift: u64, kept: u64| {
        let select =
            |inside, outside| _mm512_ternarylogic_epi64::<0xca>(splat(kept), inside, outside);
        let (down, up) = (_mm512_srlv_epi64(x, splat(shift)), _mm512_sllv_epi64(y, splat(shift)));
        (select(x, up), select(down, y))
    };
    let (bits, pairs) = (0x5555_5555_5555_5555, 0x3333_3333_3333_3333);
    let ((a, b), (c, d)) = (swap(a, b, 1, bits), swap(c, d, 1, bits));
    let ((a, c), (b, d)) = (swap(a, c, 2, pairs), swap(b, d, 2, pairs));
    [a, b, c, d]
}

#[target_feature(enable = "avx512bw,avx512dq")]
pub(crate) fn combine(out: &mut [Fr], rows: &[&[u8]], weights: &[Fr]) {
    let tables = NibbleTable::of(weights);
    out.par_chunks_mut(LANES * SLOTS).enumerate().for_each_init(Vec::new, |strips, (task, out)| {
        let start = task * SLOTS;
        let rows = &rows[..rows.partition_point(|row| row.len() > start)];
        strips.clear();
        strips.resize(out.len().div_ceil(LANES * BYTES), [[[splat(0); 5]; 4]; 16]);
        for (pass, first) in (0..rows.len()).step_by(4 * GROUPS).enumerate() {
            for (index, strip) in strips.iter_mut().enumerate() {
                add_rows(strip, &rows[first..], &tables[first / 4..], start + index * BYTES);
            }
            if (pass + 1) % (ROOM / GROUPS) == 0 {
                for sums in strips.as_flattened_mut().as_flattened_mut() {
                    *sums = shrink(*sums);
                }
            }
        }
        for (strip, out) in strips.iter().zip(out.chunks_mut(LANES * BYTES)) {
            for (first, &sums) in strip.as_flattened().iter().enumerate().take(out.len()) {
                let slots = out[first..].iter_mut().step_by(64);
                slots
                    .zip(&typed::<false>(sums).canonical().lanes())
                    .for_each(|(slot, sum)| *slot = *sum);
            }
        }
    });
}

/// Adds the bytes from `at` on, of the first [`GROUPS`] groups of `rows`.
#[target_feature(enable = "avx512bw,avx512dq")]
fn add_rows(strip: &mut Strip, rows: &[&[u8]], tables: &[NibbleTable], at: usize) {
    let mut nonzero = [&tables[0]; GROUPS];
    let mut columns = [[splat(0); 4]; GROUPS];
    let mut len = 0;
    for (group, table) in rows.chunks(4).zip(tables).take(GROUPS) {
        let mut bytes = [splat(0); 4];
        unroll!(r in 0..4 => bytes[r] = load_bytes(group.get(r).copied().unwrap_or_default(), at));
        (nonzero[len], columns[len]) = (table, transpose_nibbles(bytes));
        len += usize::from(!is_zero(bytes));
    }
    // Rows are far apart, so the processor can't guess what the next strip or pass reads.
    let (ahead, offset) = match rows.get(4 * GROUPS..) {
        Some(next) => (next, at + BYTES - 1),
        None => (rows, at + 3 * BYTES),
    };
    let mut ahead = ahead.iter();
    for (nibble, stored) in strip.iter_mut().enumerate() {
        for row in ahead.by_ref().take(GROUPS / 4) {
            prefetch(row.as_ptr().wrapping_add(offset));
        }
        let mut sums = *stored;
        for (table, columns) in nonzero[..len].iter().zip(&columns) {
            table.add_to(&mut sums, columns, nibble);
        }
        *stored = sums;
    }
}
