//! Points lie in memory one by one, and in registers limb by limb. This moves them between the two.

use std::arch::x86_64::*;

use ark_bls12_381::Fq;
use ark_ff::{BigInt, BigInteger, MontFp, PrimeField};

use crate::backend::cpu::curve::portable::mul;
use crate::backend::cpu::ifma::{Packed, from_lanes, to_lanes, to_limbs, to_words};
use crate::backend::cpu::unroll::unroll;

/// Additions in a vector.
pub(super) const WIDTH: usize = 8;

/// The limbs of `value · 2^416` modulo `p`, below `5p/4`. It fills one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Coordinate(pub [u64; 8]);

impl Coordinate {
    /// The ratio of our Montgomery radix to arkworks', `2^32`, and its inverse.
    const RADIX_RATIO: Fq = MontFp!("4294967296");
    const INVERSE_RATIO: Fq = Fq::new_unchecked(BigInt([0, 0, 0, 0, 0, 1 << 32]));

    pub fn import(value: &Fq) -> Self {
        Self(to_limbs(&mul(value, &Self::RADIX_RATIO).0.0))
    }

    pub fn export(&self) -> Fq {
        let mut words = BigInt(to_words(&self.0));
        if words >= Fq::MODULUS {
            words.sub_with_borrow(&Fq::MODULUS);
        }
        mul(&Fq::new_unchecked(words), &Self::INVERSE_RATIO)
    }
}

#[derive(Clone, Copy)]
#[repr(align(128))]
pub(in crate::backend::cpu::curve) struct Point {
    pub(super) x: Coordinate,
    pub(super) y: Coordinate,
}

/// Marks the identity: no number has such limbs.
pub(super) const IDENTITY: Coordinate = Coordinate([u64::MAX; 8]);

/// One point for each of some lists, in vectors. Repeats fill the last vector.
#[derive(Default)]
pub(super) struct Layer<'a> {
    points: Vec<&'a Point>,
    /// The number of lists.
    pub len: usize,
}

impl<'a> Layer<'a> {
    pub fn replace(&mut self, points: impl Iterator<Item = &'a Point>) {
        self.points.clear();
        self.points.extend(points);
        self.len = self.points.len();
        if let Some(&last) = self.points.last() {
            self.points.resize(self.len.next_multiple_of(WIDTH), last);
        }
    }

    /// The `x` and `y` of a vector. Sets the top bit of a lane of `marks` at the identity.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn read(&self, vector: usize, marks: &mut __m512i) -> [Packed; 2] {
        let points = &self.points.as_chunks::<WIDTH>().0[vector];
        let (mut x, mut y) = ([*marks; WIDTH], [*marks; WIDTH]);
        unroll!(lane in 0..WIDTH => x[lane] = from_lanes(points[lane].x.0));
        unroll!(lane in 0..WIDTH => y[lane] = from_lanes(points[lane].y.0));
        let (x, y) = (transpose(x), transpose(y));
        *marks = _mm512_or_si512(*marks, x[0]);
        [Packed::from_limbs(x), Packed::from_limbs(y)]
    }

    /// A function that asks for one quarter of a vector's points, if there is such a vector. Asking
    /// for all at once would stall the multiplications.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn prefetcher(&self, vector: usize) -> impl Fn(usize) {
        static NOTHING: [&Point; WIDTH] = [&Point { x: IDENTITY, y: IDENTITY }; WIDTH];
        let points = self.points.as_chunks().0.get(vector).unwrap_or(&NOTHING);
        move |quarter| {
            for point in &points[2 * quarter..][..2] {
                _mm_prefetch::<_MM_HINT_T0>(point.x.0.as_ptr().cast());
                _mm_prefetch::<_MM_HINT_T0>(point.y.0.as_ptr().cast());
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn separate(packed: Packed) -> [Coordinate; WIDTH] {
    let rows = transpose(packed.limbs());
    let mut coordinates = [IDENTITY; WIDTH];
    unroll!(lane in 0..WIDTH => coordinates[lane] = Coordinate(to_lanes(rows[lane])));
    coordinates
}

/// Transposes 8 × 8 words.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(mut rows: [__m512i; 8]) -> [__m512i; 8] {
    let mut next = rows;
    unroll!(i in 0..4 => {
        next[i] = _mm512_unpacklo_epi64(rows[2 * i], rows[2 * i + 1]);
        next[i + 4] = _mm512_unpackhi_epi64(rows[2 * i], rows[2 * i + 1])
    });
    // Twice, deal the 128-bit quarters of two neighbours out to an even and an odd vector.
    unroll!(i in 0..4 => {
        rows[i] = _mm512_shuffle_i64x2::<0b10_00_10_00>(next[2 * i], next[2 * i + 1]);
        rows[i + 4] = _mm512_shuffle_i64x2::<0b11_01_11_01>(next[2 * i], next[2 * i + 1])
    });
    unroll!(i in 0..4 => {
        next[i] = _mm512_shuffle_i64x2::<0b10_00_10_00>(rows[2 * i], rows[2 * i + 1]);
        next[i + 4] = _mm512_shuffle_i64x2::<0b11_01_11_01>(rows[2 * i], rows[2 * i + 1])
    });
    next
}
