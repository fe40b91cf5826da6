//! Sums over rows of bytes, arranged so that rows of a kind share their buckets.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::adder::Adder;
use super::buckets::{Buckets, Entry, Totals};
use super::matrices::{PackedRows, Slice, SlicedRows};
use super::subset_sums::subset_sums;
use crate::backend::cpu::planes::Planes;
use crate::backend::{BitRow, G1Affine, LANES};

/// Merging generators for fewer rows of flags would cost more than it saves.
const MIN_FLAG_ROWS: usize = 16;

struct Row<'a> {
    /// Its place among the caller's rows.
    index: usize,
    bytes: &'a [u8],
    /// The one value of all bytes that are not zero, if they have one: zero if there are none.
    flag: Option<u8>,
    sparse: bool,
}

impl<'a> Row<'a> {
    fn survey(index: usize, row: &BitRow<'a, Planes>) -> Self {
        let bytes = &row.planes.plane(row.plane)[row.start..row.start + row.len];
        let (mut any, mut all, mut zeros) = (0, u8::MAX, 0);
        // Counting in bytes lets the loop run on whole vectors.
        for block in bytes.chunks(128) {
            let mut block_zeros = 0u8;
            for &byte in block {
                any |= byte;
                all &= if byte == 0 { u8::MAX } else { byte };
                block_zeros += u8::from(byte == 0);
            }
            zeros += usize::from(block_zeros);
        }
        let flag = (any & all == any).then_some(any);
        Self { index, bytes, flag, sparse: 4 * zeros > bytes.len() }
    }
}

/// For each row, `Σ (bit b of byte s) · generators[8s + b]`.
pub(super) fn sums<A: Adder>(
    adder: &A,
    generators: &[A::Point],
    rows: &[BitRow<'_, Planes>],
) -> Vec<G1Affine> {
    let mut surveyed: Vec<Row> =
        rows.par_iter().enumerate().map(|(index, row)| Row::survey(index, row)).collect();
    surveyed.retain(|row| row.flag != Some(0));
    let mut flag_counts = [0; 256];
    surveyed.iter().filter_map(|row| row.flag).for_each(|flag| flag_counts[usize::from(flag)] += 1);
    for row in &mut surveyed {
        row.flag = row.flag.filter(|&flag| flag_counts[usize::from(flag)] >= MIN_FLAG_ROWS);
    }
    // Planes of the same integers tend to share their zeros, so they become neighbours.
    surveyed.sort_unstable_by_key(|row| {
        let BitRow { planes, start, plane, len } = rows[row.index];
        (row.flag, Reverse(len), row.sparse, std::ptr::from_ref(planes), start, plane)
    });

    let kinds = surveyed.par_chunk_by(|a, b| a.flag == b.flag);
    let sorted: Vec<_> =
        kinds.flat_map_iter(|kind| sums_of_kind(adder, generators, kind)).collect();
    let mut sums = vec![G1Affine::identity(); rows.len()];
    surveyed.iter().zip(sorted).for_each(|(row, sum)| sums[row.index] = sum);
    sums
}

/// The rows have the same `flag`, and the first is the longest.
fn sums_of_kind<A: Adder>(adder: &A, generators: &[A::Point], rows: &[Row]) -> Vec<G1Affine> {
    let bytes = rows.iter().map(|row| row.bytes);
    let Some(flag) = rows[0].flag else {
        return subset_sums(adder, generators, &PackedRows(bytes.collect()));
    };
    // A byte that is either zero or `flag` is one bit, over the sum of the flag's generators.
    let merged = merge(adder, &generators[..LANES * rows[0].bytes.len()], flag);
    let slices = bytes.map(|bytes| Slice { bytes, bit: flag.trailing_zeros() });
    subset_sums(adder, &merged, &SlicedRows(slices.collect()))
}

/// `Σ (bit b of flag) · generators[8s + b]` for each `s`. The flag is not zero.
fn merge<A: Adder>(adder: &A, generators: &[A::Point], flag: u8) -> Vec<A::Point> {
    let slots = generators.len() / LANES;
    let flagged = (0..generators.len() as u32).filter(|index| flag >> (index % u8::BITS) & 1 == 1);
    let entries = Vec::from_iter(flagged.map(|index| Entry { index, key: index / u8::BITS }));
    let mut totals = Totals::new();
    Buckets::new(adder.clone()).sum(generators, &entries, slots, &mut totals);
    (0..slots).filter_map(|slot| totals.index(slot)).map(|index| totals.points[index]).collect()
}
