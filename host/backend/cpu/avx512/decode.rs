//! Reading a bit field out of byte planes, as 52-bit limbs.

use std::arch::x86_64::*;

use super::vector::{BYTES, load_bytes, prefetch, splat};
use crate::backend::cpu::ifma::{LIMB_BITS, from_lanes, to_lanes, unroll};
use crate::backend::cpu::planes::Planes;
use crate::backend::{BitField, View};

/// Limbs that a field needs. Rounding can carry out of an unsigned one.
pub(super) fn limb_count(field: BitField) -> usize {
    (field.width as usize + usize::from(field.round && !field.signed)).div_ceil(LIMB_BITS)
}

/// Where one limb is, within a word of up to eight consecutive planes.
struct Source<'a> {
    planes: [&'a [u8]; 8],
    plane_count: usize,
    low: u64,
    width: u64,
    signed: bool,
}

/// A buffer of integers in `L` limbs. Only the low 52 bits of a limb count, except that a negative
/// top limb means `2^(52L)` less.
pub(super) struct Decoder<'a, const L: usize> {
    sources: [Source<'a>; L],
    round: bool,
    limbs: [Vec<u64>; L],
}

impl<'a, const L: usize> Decoder<'a, L> {
    /// A buffer with room for `capacity` integers.
    pub fn new(View { planes, field }: View<'a, Planes>, capacity: usize) -> Self {
        let source = |limb: usize| {
            let low = field.low as usize + limb * LIMB_BITS;
            let width = LIMB_BITS.min(field.width as usize - limb * LIMB_BITS);
            let first = (low - usize::from(field.round && limb == 0)) / 8;
            let used = first..planes.plane_count().min((low + width).div_ceil(8));
            let plane = |k| if used.contains(&k) { planes.plane(k) } else { &[] };
            Source {
                planes: std::array::from_fn(|index| plane(first + index)),
                plane_count: used.len(),
                low: (low - 8 * first) as u64,
                width: width as u64,
                signed: field.signed && limb == L - 1,
            }
        };
        let limbs = std::array::from_fn(|_| vec![0; capacity + 2 * BYTES]);
        Self { sources: std::array::from_fn(source), round: field.round, limbs }
    }

    /// Reads at least `len` integers from `start` on, to `position` on in the buffer. The next read
    /// will probably start `ahead` further on.
    #[target_feature(enable = "avx512bw")]
    pub fn read(&mut self, position: usize, start: usize, len: usize, ahead: usize) {
        for limb in 0..L {
            let source = &self.sources[limb];
            let (lower, current) = self.limbs.split_at_mut(limb);
            let (up, down) = (splat(64 - source.low - source.width), splat(64 - source.width));
            for at in (0..len).step_by(BYTES) {
                let mut bytes = [splat(0); 8];
                unroll!(k in 0..8 => if k < source.plane_count {
                    bytes[k] = load_bytes(source.planes[k], start + at);
                    prefetch(source.planes[k].as_ptr().wrapping_add(start + at + ahead));
                });
                let words = words(bytes);
                let mut values = words;
                unroll!(v in 0..8 => values[v] = _mm512_sllv_epi64(words[v], up));
                if source.signed {
                    unroll!(v in 0..8 => values[v] = _mm512_srav_epi64(values[v], down));
                } else {
                    unroll!(v in 0..8 => values[v] = _mm512_srlv_epi64(values[v], down));
                }
                if self.round {
                    unroll!(v in 0..8 => {
                        let carry = match lower.last() {
                            Some(lower) => _mm512_srli_epi64::<52>(eight(lower, position + at + 8 * v)),
                            None => _mm512_srlv_epi64(words[v], splat(source.low - 1)),
                        };
                        values[v] = _mm512_add_epi64(values[v], _mm512_and_si512(carry, splat(1)))
                    });
                }
                let slots = current[0][position + at..][..BYTES].as_chunks_mut().0;
                unroll!(v in 0..8 => slots[v] = to_lanes(values[v]));
            }
        }
    }

    /// Limb `limb` of the eight integers from `position` on.
    #[inline(always)]
    pub fn limb(&self, limb: usize, position: usize) -> __m512i {
        eight(&self.limbs[limb], position)
    }
}

#[inline(always)]
fn eight(words: &[u64], at: usize) -> __m512i {
    from_lanes(words[at..at + 8].as_chunks().0[0])
}

/// The 64 words whose byte `k` is in `planes[k]`, in order.
#[inline]
#[target_feature(enable = "avx512bw")]
fn words(mut planes: [__m512i; 8]) -> [__m512i; 8] {
    // Unpacking stays within 128-bit quarters. Dealing pairs of bytes out to the quarters first
    // makes up for that.
    let deal = _mm512_set_epi16(
        31, 27, 23, 19, 15, 11, 7, 3, 30, 26, 22, 18, 14, 10, 6, 2, 29, 25, 21, 17, 13, 9, 5, 1,
        28, 24, 20, 16, 12, 8, 4, 0,
    );
    unroll!(k in 0..8 => planes[k] = _mm512_permutexvar_epi16(deal, planes[k]));
    let (mut a, mut b) = (planes, planes);
    unroll!(i in 0..4 => {
        a[i] = _mm512_unpacklo_epi8(b[2 * i], b[2 * i + 1]);
        a[i + 4] = _mm512_unpackhi_epi8(b[2 * i], b[2 * i + 1])
    });
    unroll!(i in 0..4 => {
        b[i / 2 * 4 + i % 2] = _mm512_unpacklo_epi16(a[2 * i], a[2 * i + 1]);
        b[i / 2 * 4 + i % 2 + 2] = _mm512_unpackhi_epi16(a[2 * i], a[2 * i + 1])
    });
    unroll!(i in 0..4 => {
        a[2 * i] = _mm512_unpacklo_epi32(b[2 * i], b[2 * i + 1]);
        a[2 * i + 1] = _mm512_unpackhi_epi32(b[2 * i], b[2 * i + 1])
    });
    a
}
