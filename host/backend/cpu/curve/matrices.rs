//! Bytes, byte planes and scalars, each seen as a matrix of bits.

use std::ops::Range;

use ark_ff::{BigInt, PrimeField, Zero};
use rayon::prelude::*;

use super::subset_sums::BitMatrix;
use crate::backend::{Fr, LANES};

/// Each row is a string of bytes, whose bit `b` of byte `s` is column `8s + b`.
pub(super) struct PackedRows<'a>(pub Vec<&'a [u8]>);

/// The bits of each byte, one to a pattern.
static SPREAD: [[u16; LANES]; 256] = {
    let mut table = [[0; LANES]; 256];
    let mut i = 0;
    while i < 256 * LANES {
        table[i / LANES][i % LANES] = ((i / LANES) >> (i % LANES)) as u16 & 1;
        i += 1;
    }
    table
};

impl BitMatrix for PackedRows<'_> {
    fn row_count(&self) -> usize {
        self.0.len()
    }

    fn row_len(&self, row: usize) -> usize {
        LANES * self.0[row].len()
    }

    fn read(&self, rows: Range<usize>, first: usize, patterns: &mut [u16]) {
        let (slots, _) = patterns.as_chunks_mut::<LANES>();
        for (shift, row) in self.0[rows].iter().enumerate() {
            for (slot, &byte) in slots.iter_mut().zip(row.get(first / LANES..).unwrap_or(&[])) {
                let bits = SPREAD[usize::from(byte)];
                *slot = std::array::from_fn(|lane| slot[lane] | bits[lane] << shift);
            }
        }
    }
}

/// Strings of bytes, with a column for each of [`MASKS`](Self::MASKS) in each byte. Top bits that
/// are equal in every row of a group take one column together.
pub(super) struct SignExtendedRows<'a>(pub PackedRows<'a>);

impl SignExtendedRows<'_> {
    /// The bits that each column stands for: one bit, or all from one on.
    pub const MASKS: [u8; 2 * LANES] =
        [1, 2, 4, 8, 16, 32, 64, 128, 0xff, 0xfe, 0xfc, 0xf8, 0xf0, 0xe0, 0xc0, 0x80];
}

impl BitMatrix for SignExtendedRows<'_> {
    fn row_count(&self) -> usize {
        self.0.row_count()
    }

    fn row_len(&self, row: usize) -> usize {
        2 * self.0.row_len(row)
    }

    fn busy_columns(&self, row: usize) -> usize {
        self.0.row_len(row) / 3
    }

    fn read(&self, rows: Range<usize>, first: usize, patterns: &mut [u16]) {
        let mut plain = vec![0; patterns.len() / 2];
        self.0.read(rows, first / 2, &mut plain);
        for (slot, plain) in patterns.chunks_mut(2 * LANES).zip(plain.as_chunks::<LANES>().0) {
            let sign = plain[LANES - 1];
            let low = plain.iter().rposition(|&pattern| pattern != sign).map_or(0, |last| last + 1);
            slot[..low].copy_from_slice(&plain[..low]);
            slot[LANES + low] = sign;
        }
    }
}

/// One bit of each of `bytes`.
#[derive(Clone, Copy)]
pub(super) struct Slice<'a> {
    pub bytes: &'a [u8],
    pub bit: u32,
}

/// Each row is a [`Slice`], with a column for each byte.
pub(super) struct SlicedRows<'a>(pub Vec<Slice<'a>>);

impl BitMatrix for SlicedRows<'_> {
    fn row_count(&self) -> usize {
        self.0.len()
    }

    fn row_len(&self, row: usize) -> usize {
        self.0[row].bytes.len()
    }

    fn read(&self, rows: Range<usize>, first: usize, patterns: &mut [u16]) {
        // Consecutive bits of the same bytes move in one pass.
        let follows = |a: &Slice, b: &Slice| std::ptr::eq(a.bytes, b.bytes) && a.bit + 1 == b.bit;
        let mut shift = 0;
        for run in self.0[rows].chunk_by(follows) {
            let (Slice { bytes, bit }, mask) = (run[0], (1 << run.len()) - 1);
            for (pattern, &byte) in patterns.iter_mut().zip(bytes.get(first..).unwrap_or(&[])) {
                *pattern |= (u16::from(byte) >> bit & mask) << shift;
            }
            shift += run.len();
        }
    }
}

/// Row `j` holds bit `j` of every scalar.
pub(super) struct ScalarBits {
    scalars: Vec<BigInt<4>>,
    nonzero: usize,
}

impl ScalarBits {
    pub fn new(scalars: &[Fr]) -> Self {
        let integer = |s: &Fr| if s.is_zero() { BigInt::zero() } else { s.into_bigint() };
        Self {
            scalars: scalars.par_iter().with_min_len(1 << 10).map(integer).collect(),
            nonzero: scalars.iter().filter(|scalar| !scalar.is_zero()).count(),
        }
    }
}

impl BitMatrix for ScalarBits {
    fn row_count(&self) -> usize {
        Fr::MODULUS_BIT_SIZE as usize
    }

    fn row_len(&self, _: usize) -> usize {
        self.scalars.len()
    }

    fn busy_columns(&self, _: usize) -> usize {
        self.nonzero
    }

    fn read(&self, rows: Range<usize>, first: usize, patterns: &mut [u16]) {
        // The two 64-bit words that the rows lie in; they never reach past the last.
        let (low, high, shift) = (rows.start / 64, (rows.end - 1) / 64, rows.start % 64);
        let mask = u16::MAX >> (16 - rows.len());
        for (pattern, BigInt(words)) in patterns.iter_mut().zip(&self.scalars[first..]) {
            let pair = u128::from(words[high]) << 64 | u128::from(words[low]);
            *pattern = (pair >> shift) as u16 & mask;
        }
    }
}
