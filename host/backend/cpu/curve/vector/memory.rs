//! Points lie in memory one by one, and in registers limb by limb. This moves them between the two.

use std::arch::x86_64::*;
use std::marker::PhantomData;

use ark_bls12_381::Fq;
use ark_ff::{BigInt, BigInteger, MontFp, PrimeField};

use crate::backend::cpu::curve::adder::{Addition, Handle, Store};
use crate::backend::cpu::curve::portable::mul;
use crate::backend::cpu::ifma::{PackedFq, from_lanes, to_lanes, to_limbs, to_words, unroll};

/// Additions in a vector.
const WIDTH: usize = 8;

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
pub(in crate::backend::cpu::curve) struct Point {
    pub(super) x: Coordinate,
    pub(super) y: Coordinate,
}

/// Marks the identity: no number has such limbs.
pub(super) const IDENTITY: Coordinate = Coordinate([u64::MAX; 8]);

/// A batch as addresses, worked out and checked once so that the passes spend nothing on them.
pub(super) struct Batch<'a> {
    /// The left operand, right operand and sum of each addition. Repeats fill the last vector.
    addresses: Vec<[*mut Point; 3]>,
    store: PhantomData<&'a mut Point>,
}

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;
const SUM: usize = 2;

impl<'a> Batch<'a> {
    #[target_feature(enable = "avx512f")]
    pub fn new(store: &'a mut Store<'_, Point>, additions: &[Addition]) -> Self {
        let handles: &[Handle] = bytemuck::cast_slice(additions);
        let (input_count, sum_count) = (store.inputs.len(), store.sums.len());
        let exists = |h: &Handle| h.index() < if h.is_sum() { sum_count } else { input_count };
        // Without early exits, these loops run on whole vectors.
        assert!(handles.iter().fold(true, |all, handle| all & exists(handle)));
        assert!(additions.iter().fold(true, |all, addition| all & addition.sum.is_sum()));

        let (inputs, sums) = (store.inputs.as_ptr().cast_mut(), store.sums.as_mut_ptr());
        let padded = additions.len().next_multiple_of(WIDTH);
        let mut addresses = vec![[std::ptr::null_mut(); 3]; padded];
        for (address, handle) in addresses.as_flattened_mut().iter_mut().zip(handles) {
            let base = if handle.is_sum() { sums } else { inputs };
            *address = base.wrapping_add(handle.index());
        }
        for repeat in additions.len()..padded {
            addresses[repeat] = addresses[repeat - 1];
        }
        Self { addresses, store: PhantomData }
    }

    pub fn vector_count(&self) -> usize {
        self.addresses.len() / WIDTH
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub fn read(
        &self,
        vector: usize,
        side: usize,
        pick: impl Fn(&Point) -> &Coordinate,
    ) -> PackedFq {
        let addresses = &self.addresses.as_chunks::<WIDTH>().0[vector];
        // SAFETY: `new` checked that each address is that of a point in the borrowed store.
        let point = |lane: usize| unsafe { &*addresses[lane][side] };
        let mut rows = [_mm512_setzero_si512(); WIDTH];
        unroll!(lane in 0..WIDTH => rows[lane] = from_lanes(pick(point(lane)).0));
        PackedFq::from_limbs(transpose(rows))
    }

    /// Asks for the cache line at `offset` in each operand of a vector, if there is such a vector.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn prefetch(&self, vector: usize, offset: usize) {
        if let Some(addresses) = self.addresses.as_chunks::<WIDTH>().0.get(vector) {
            for address in addresses.iter().flat_map(|addition| &addition[..SUM]) {
                _mm_prefetch::<_MM_HINT_T0>(address.wrapping_byte_add(offset).cast());
            }
        }
    }

    /// Batches walk through the inputs in order, so the next will most likely read the points after
    /// this one's last. This asks for a vector's share of those.
    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn prefetch_next_batch(&self, vector: usize) {
        let Some(last) = self.addresses.last() else { return };
        let first = last[RIGHT].wrapping_add(WIDTH * vector).cast::<Coordinate>();
        for line in 0..2 * WIDTH {
            _mm_prefetch::<_MM_HINT_T1>(first.wrapping_add(line).cast());
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn write(&mut self, vector: usize, x: PackedFq, y: PackedFq) {
        let addresses = &self.addresses.as_chunks::<WIDTH>().0[vector];
        let (x, y) = (separate(x), separate(y));
        // SAFETY: `new` checked that each address is among the sums, which are borrowed mutably.
        unsafe { unroll!(i in 0..WIDTH => *addresses[i][SUM] = Point { x: x[i], y: y[i] }) };
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn separate(packed: PackedFq) -> [Coordinate; WIDTH] {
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
