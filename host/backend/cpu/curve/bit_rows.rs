//! Sums over rows of bytes, arranged so that rows of a kind share their buckets.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rayon::prelude::*;

use super::adder::Adder;
use super::buckets::{Buckets, Entry, Totals};
use super::matrices::{PackedRows, SignExtendedRows, Slice, SlicedRows};
use super::subset_sums::subset_sums;
use crate::backend::cpu::planes::Planes;
use crate::backend::pages::with_huge_pages;
use crate::backend::{BitRow, G1Affine, LANES};

/// How a row's bytes become columns. Rows of a kind share their generators.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Plain,
    /// In most bytes the top bits only repeat a sign.
    SignExtended,
    /// Every byte is this value or zero.
    Flag(u8),
}

impl Kind {
    /// With fewer rows, merging generators for them would cost more than it saves.
    fn min_rows(self) -> usize {
        match self {
            Self::Plain => 0,
            Self::SignExtended => 96,
            Self::Flag(_) => 16,
        }
    }
}

struct Row<'a> {
    /// Its place among the caller's rows.
    index: usize,
    bytes: &'a [u8],
    kind: Kind,
    sparse: bool,
}

impl<'a> Row<'a> {
    fn survey(index: usize, row: &BitRow<'a, Planes>) -> Self {
        let bytes = &row.planes.plane(row.plane)[row.start..row.start + row.len];
        let (mut any, mut all, mut zeros, mut large) = (0, u8::MAX, 0, 0);
        // Counting in bytes lets the loop run on whole vectors.
        for block in bytes.chunks(128) {
            let (mut block_zeros, mut block_large) = (0u8, 0u8);
            for &byte in block {
                any |= byte;
                all &= if byte == 0 { u8::MAX } else { byte };
                block_zeros += u8::from(byte == 0);
                block_large += u8::from(byte.wrapping_add(16) >= 32);
            }
            zeros += usize::from(block_zeros);
            large += usize::from(block_large);
        }
        let kind = if any & all == any {
            Kind::Flag(any)
        } else if any >= 0x80 && 4 * large < bytes.len() - zeros {
            Kind::SignExtended
        } else {
            Kind::Plain
        };
        Self { index, bytes, kind, sparse: 4 * zeros > bytes.len() }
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
    surveyed.retain(|row| row.kind != Kind::Flag(0));
    let mut counts = BTreeMap::new();
    surveyed.iter().for_each(|row| *counts.entry(row.kind).or_insert(0) += 1);
    for row in surveyed.iter_mut().filter(|row| counts[&row.kind] < row.kind.min_rows()) {
        row.kind = Kind::Plain;
    }
    // Planes of the same integers tend to share their zeros, so they become neighbours.
    surveyed.sort_unstable_by_key(|row| {
        let BitRow { planes, start, plane, len } = rows[row.index];
        (row.kind, Reverse(len), row.sparse, std::ptr::from_ref(planes), start, plane)
    });

    let kinds = surveyed.par_chunk_by(|a, b| a.kind == b.kind);
    let sorted: Vec<_> =
        kinds.flat_map_iter(|kind| sums_of_kind(adder, generators, kind)).collect();
    let mut sums = vec![G1Affine::identity(); rows.len()];
    surveyed.iter().zip(sorted).for_each(|(row, sum)| sums[row.index] = sum);
    sums
}

/// The rows are of one kind, and the first is the longest.
fn sums_of_kind<A: Adder>(adder: &A, generators: &[A::Point], rows: &[Row]) -> Vec<G1Affine> {
    let bytes = rows.iter().map(|row| row.bytes);
    let merged = |masks: &[u8]| merge(adder, &generators[..LANES * rows[0].bytes.len()], masks);
    match rows[0].kind {
        Kind::Plain => subset_sums(adder, generators, &PackedRows(bytes.collect())),
        Kind::SignExtended => {
            let rows = SignExtendedRows(PackedRows(bytes.collect()));
            subset_sums(adder, &merged(&SignExtendedRows::MASKS), &rows)
        }
        // A byte that is either zero or `flag` is one bit, over the sum of the flag's generators.
        Kind::Flag(flag) => {
            let slices = bytes.map(|bytes| Slice { bytes, bit: flag.trailing_zeros() });
            subset_sums(adder, &merged(&[flag]), &SlicedRows(slices.collect()))
        }
    }
}

/// `Σ (bit b of mask) · generators[8s + b]`, for each `s` and then each mask. No mask is zero.
fn merge<A: Adder>(adder: &A, generators: &[A::Point], masks: &[u8]) -> Vec<A::Point> {
    const SLOTS: usize = 512;
    let (mut buckets, mut totals) = (Buckets::new(adder.clone()), Totals::new());
    let mut merged = with_huge_pages(Vec::with_capacity(generators.len() / LANES * masks.len()));
    for generators in generators.chunks(LANES * SLOTS) {
        let key_count = generators.len() / LANES * masks.len();
        let entries = (0..key_count).flat_map(|key| {
            let (first, mask) = (LANES * (key / masks.len()), masks[key % masks.len()]);
            let lanes = (0..LANES).filter(move |lane| mask >> lane & 1 == 1);
            lanes.map(move |lane| Entry { index: (first + lane) as u32, key: key as u32 })
        });
        buckets.sum(generators, &Vec::from_iter(entries), key_count, &mut totals);
        merged
            .extend((0..key_count).filter_map(|key| totals.index(key)).map(|at| totals.points[at]));
    }
    merged
}
