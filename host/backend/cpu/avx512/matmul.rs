//! One tile of an integer matrix product.
//!
//! One IFMA instruction gives eight sums modulo `2^52`, signs and all. Where sums are wider, a
//! floating-point FMA on the same registers gives them to within `2^51`, and the two together
//! determine them exactly.

use std::arch::x86_64::*;

use super::vector::{BYTES, load_bytes, prefetch, splat, transpose};
use crate::backend::cpu::ifma::{LIMB_MASK, from_lanes, to_lanes};
use crate::backend::cpu::matmul::{Lines, NARROW_WIDTH, Product, STRIP};
use crate::backend::cpu::unroll::unroll;
use crate::backend::integers::{Double, Slots, nearest_integer};

/// Depth per pass, which keeps a strip in the first-level cache.
const DEPTH: usize = 64;

/// A listed entry has its depth above this bit, where IFMA does not look.
const DEPTH_SHIFT: u32 = 64 - DEPTH.ilog2();

/// Adding an integer `b` of 52 bits to this float's bits gives the float `BIAS + b`, whose low
/// 52 bits are `2^51 + b`.
const BIAS: f64 = (3u64 << 51) as f64;

/// One row of a strip.
type Vectors = [__m512i; STRIP / 8];

/// Some of the bits of an operand: `(entry >> shift) & mask`, which fits `width` bits.
#[derive(Clone, Copy)]
struct Limb {
    shift: u64,
    mask: u64,
    width: u32,
}

impl Limb {
    fn whole(width: u32) -> Self {
        Self { shift: 0, mask: !0, width }
    }

    /// Limbs for entries of `width` bits: two halves if that is above `most`.
    fn cover(width: u32, most: u32) -> Vec<Self> {
        if width <= most {
            return vec![Self::whole(width)];
        }
        let low = Self { shift: 0, mask: u32::MAX.into(), width: 33 };
        vec![low, Self { shift: 32, mask: !0, width: width - 32 }]
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn of(self, entries: __m512i) -> __m512i {
        _mm512_and_si512(_mm512_srav_epi64(entries, splat(self.shift)), splat(self.mask))
    }
}

/// Calls `emit(row, v, vector)` with columns `8v..8v + 8` of each row of a matrix that has these
/// `(count, stride)`, one stride being 1. Columns past the end read as zero.
#[inline]
#[target_feature(enable = "avx512bw")]
fn for_each_vector(
    entries: &[i64],
    (rows, row_stride): (usize, usize),
    (columns, column_stride): (usize, usize),
    mut emit: impl FnMut(usize, usize, __m512i),
) {
    let run = |start: usize, len: usize| bytemuck::cast_slice(&entries[start..start + len]);
    if column_stride == 1 {
        for row in 0..rows {
            let run = run(row * row_stride, columns);
            (0..columns.div_ceil(8)).for_each(|v| emit(row, v, load_bytes(run, v * BYTES)));
        }
        return;
    }
    for v in 0..columns.div_ceil(8) {
        let mut runs: [&[u8]; 8] = [&[]; 8];
        for (column, slot) in (8 * v..columns).zip(&mut runs) {
            *slot = run(column * column_stride, rows);
        }
        for first in (0..rows).step_by(8) {
            let mut block = [splat(0); 8];
            unroll!(i in 0..8 => block[i] = load_bytes(runs[i], 8 * first));
            let block = transpose(block);
            unroll!(i in 0..8 => if first + i < rows { emit(first + i, v, block[i]) });
        }
    }
}

/// The nonzero entries of part of a left row, as integers and, if needed, as floats.
#[derive(Clone)]
struct List {
    integers: [u64; DEPTH],
    floats: [u64; DEPTH],
    len: usize,
    /// The sum of all entries ever listed, spread over the lanes.
    total: __m512i,
}

/// Where the next strip is, to fetch it a little at a time while this one is multiplied.
struct Upcoming {
    start: *const i64,
    stride: usize,
    run_len: usize,
    runs: usize,
}

impl Upcoming {
    fn new(right: Lines<'_>, column: usize, k: usize) -> Self {
        let offset = column * right.line_stride + k * right.depth_stride;
        let start = right.entries.as_ptr().wrapping_add(offset);
        if right.line_stride == 1 {
            Self { start, stride: right.depth_stride, run_len: STRIP, runs: DEPTH }
        } else {
            let run_len = DEPTH.min(right.line_stride);
            Self { start, stride: right.line_stride, run_len, runs: STRIP }
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn fetch(&mut self, runs: usize) {
        for _ in 0..runs.min(self.runs) {
            (0..=self.run_len / 8).for_each(|line| prefetch(self.start.wrapping_add(8 * line)));
            (self.start, self.runs) = (self.start.wrapping_add(self.stride), self.runs - 1);
        }
    }
}

/// Multiplies limbs of the tile's operands. Writes the sums' low 52 bits to `low`, and if `WIDE`
/// the bits of their estimates to `estimates`, with [`BIAS`] added to the right operand. Returns the sum of each
/// left row.
#[target_feature(enable = "avx512bw,avx512dq,avx512ifma")]
fn multiply<const WIDE: bool>(
    low: &mut [[u64; STRIP]],
    estimates: &mut [[u64; STRIP]],
    tile: &Product<'_>,
    [left_limb, right_limb]: [Limb; 2],
) -> Vec<i64> {
    let (rows, strips) = (tile.left.count, tile.stride() / STRIP);
    let empty = List { integers: [0; DEPTH], floats: [0; DEPTH], len: 0, total: splat(0) };
    let mut lists = vec![empty; rows];
    let mut strip: [Vectors; DEPTH] = [[splat(0); STRIP / 8]; DEPTH];
    let bias = splat(if WIDE { BIAS.to_bits() } else { 0 });
    for start in (0..tile.depth).step_by(DEPTH) {
        let depth = DEPTH.min(tile.depth - start);
        list_nonzero::<WIDE>(&mut lists, tile.left.part(0, rows, start), depth, left_limb);
        for index in 0..strips {
            let right = tile.right.part(index * STRIP, STRIP, start);
            let (down, across) = ((depth, right.depth_stride), (right.count, right.line_stride));
            for_each_vector(right.entries, down, across, |k, v, entries| {
                strip[k][v] = _mm512_add_epi64(right_limb.of(entries), bias);
            });
            let (column, k) =
                if index + 1 < strips { (index + 1, start) } else { (0, start + DEPTH) };
            let mut upcoming = Upcoming::new(tile.right, column * STRIP, k);
            let runs = upcoming.runs.div_ceil(rows.div_ceil(2));
            for (pair, lists) in lists.chunks(2).enumerate() {
                upcoming.fetch(runs);
                let at = |row: usize| (2 * pair + row) * strips + index;
                // Rows without zeros share their loads, and hide each other's latency.
                if let [first, second] = lists
                    && first.len + second.len == 2 * depth
                {
                    let rows = [(first, at(0)), (second, at(1))];
                    multiply_rows::<WIDE, 2>(low, estimates, rows, &strip, start > 0);
                } else {
                    for (row, list) in lists.iter().enumerate() {
                        multiply_rows::<WIDE, 1>(
                            low,
                            estimates,
                            [(list, at(row))],
                            &strip,
                            start > 0,
                        );
                    }
                }
            }
        }
    }
    lists.iter().map(|list| _mm512_reduce_add_epi64(list.total)).collect()
}

/// Multiplies `strip` by lists of the same depths, each with the place of its sums. If it `resumes`,
/// it adds to those.
#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512ifma")]
fn multiply_rows<const WIDE: bool, const ROWS: usize>(
    low: &mut [[u64; STRIP]],
    estimates: &mut [[u64; STRIP]],
    rows: [(&List, usize); ROWS],
    strip: &[Vectors; DEPTH],
    resumes: bool,
) {
    let (mut sums, mut floats) = ([[splat(0); 4]; ROWS], [[_mm512_setzero_pd(); 4]; ROWS]);
    for (row, &(_, at)) in rows.iter().enumerate() {
        unroll!(v in 0..4 => if resumes {
            sums[row][v] = from_lanes(low[at].as_chunks().0[v]);
            if WIDE {
                floats[row][v] = _mm512_castsi512_pd(from_lanes(estimates[at].as_chunks().0[v]));
            }
        });
    }
    for entry in 0..rows[0].0.len.min(DEPTH) {
        let right = &strip[(rows[0].0.integers[entry] >> DEPTH_SHIFT) as usize];
        for (row, &(list, _)) in rows.iter().enumerate() {
            let (integer, float) =
                (splat(list.integers[entry]), _mm512_castsi512_pd(splat(list.floats[entry])));
            unroll!(v in 0..4 => {
                sums[row][v] = _mm512_madd52lo_epu64(sums[row][v], integer, right[v]);
                if WIDE {
                    floats[row][v] = _mm512_fmadd_pd(float, _mm512_castsi512_pd(right[v]), floats[row][v]);
                }
            });
        }
    }
    for (row, &(_, at)) in rows.iter().enumerate() {
        unroll!(v in 0..4 => {
            low[at].as_chunks_mut().0[v] = to_lanes(sums[row][v]);
            if WIDE {
                estimates[at].as_chunks_mut().0[v] = to_lanes(_mm512_castpd_si512(floats[row][v]));
            }
        });
    }
}

#[target_feature(enable = "avx512bw,avx512dq")]
fn list_nonzero<const WIDE: bool>(lists: &mut [List], left: Lines<'_>, depth: usize, limb: Limb) {
    lists.iter_mut().for_each(|list| list.len = 0);
    let (down, across) = ((left.count, left.line_stride), (depth, left.depth_stride));
    for_each_vector(left.entries, down, across, |row, v, entries| {
        let (list, entries) = (&mut lists[row], limb.of(entries));
        let depths =
            _mm512_add_epi64(splat(8 * v as u64), _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7));
        let depths = _mm512_slli_epi64::<DEPTH_SHIFT>(depths);
        let nonzero = _mm512_test_epi64_mask(entries, entries);
        let append = |slots: &mut [u64], all| {
            slots[..8].copy_from_slice(&to_lanes(_mm512_mask_compress_epi64(all, nonzero, all)));
        };
        let tagged = _mm512_or_si512(_mm512_and_si512(entries, splat(LIMB_MASK)), depths);
        append(&mut list.integers[list.len..], tagged);
        if WIDE {
            append(&mut list.floats[list.len..], _mm512_castpd_si512(_mm512_cvtepi64_pd(entries)));
            list.total = _mm512_add_epi64(list.total, entries);
        }
        list.len += nonzero.count_ones() as usize;
    });
}

#[target_feature(enable = "avx512bw,avx512dq,avx512ifma,avx512vl")]
pub(crate) fn add_tile(rows: &mut [Slots<'_>], tile: &Product<'_>) {
    let mut low = vec![[0; STRIP]; rows.len() * tile.stride() / STRIP];
    if tile.bound() <= NARROW_WIDTH {
        let limbs = [tile.left.width, tile.right.width].map(Limb::whole);
        multiply::<false>(&mut low, &mut [], tile, limbs);
        for (row, low) in rows.iter_mut().zip(low.as_flattened().chunks(tile.stride())) {
            let low = &low[..row.len()];
            row.add(|column| sign_extend(low[column]).into());
        }
        return;
    }
    let mut estimates = low.clone();
    for left in Limb::cover(tile.left.width, 32) {
        // Each of d roundings is below 2^-53 of d · 2^(width − 1) · 2^53, so they total below 2^50.
        let most: usize = 1 << ((51 - left.width) / 2);
        for right in Limb::cover(tile.right.width, 52) {
            let shift = (left.shift + right.shift) as u32;
            for start in (0..tile.depth).step_by(most) {
                let part = tile.slice(start, most);
                let totals = multiply::<true>(&mut low, &mut estimates, &part, [left, right]);
                for (index, (row, total)) in rows.iter_mut().zip(totals).enumerate() {
                    let low = &low.as_flattened()[index * tile.stride()..][..row.len()];
                    let estimates = &estimates.as_flattened()[index * tile.stride()..][..row.len()];
                    row.add(move |column| resolve(low[column], estimates[column], total) << shift);
                }
            }
        }
    }
}

/// The signed integer in the low 52 bits.
#[inline(always)]
fn sign_extend(word: u64) -> i64 {
    (word << 12) as i64 >> 12
}

/// The exact sum, from the two results of [`multiply`] for a row whose entries add up to `total`.
#[inline(always)]
fn resolve(low: u64, estimate: u64, total: i64) -> Double {
    let low = sign_extend(low.wrapping_sub((total << 51) as u64));
    let estimate = (-BIAS).mul_add(total as f64, f64::from_bits(estimate));
    let high = nearest_integer((estimate - low as f64) / (1u64 << 52) as f64);
    (Double::from(high) << 52) + low.into()
}
