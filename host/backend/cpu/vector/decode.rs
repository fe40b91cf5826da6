//! Reading a bit field out of byte planes, as 52-bit limbs.

use std::ops::Range;

use super::{MOST_LANES, Vector, prefetch};
use crate::backend::cpu::ifma::LIMB_BITS;
use crate::backend::cpu::planes::Planes;
use crate::backend::cpu::unroll::unroll;
use crate::backend::{BitField, View};

/// Limbs that a field needs, with its sign.
pub(super) fn limb_count(field: BitField) -> usize {
    (field.width as usize + usize::from(!field.signed)).div_ceil(LIMB_BITS)
}

/// Where one limb is, within a word of up to eight consecutive planes.
struct Source<'a> {
    planes: [&'a [u8]; 8],
    plane_count: usize,
    low: u64,
    width: u64,
    signed: bool,
}

/// A buffer of integers in `L` limbs. The top one is signed, and at most `2^51` in size. Of the
/// others, only the low 52 bits count.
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
        let limbs = std::array::from_fn(|_| vec![0; capacity + 16 * MOST_LANES]);
        Self { sources: std::array::from_fn(source), round: field.round, limbs }
    }

    /// Reads at least `len` integers from `start` on, to `position` on in the buffer. The next read
    /// will probably start `ahead` further on.
    #[inline(always)]
    pub fn read<V: Vector>(&mut self, position: usize, start: usize, len: usize, ahead: usize) {
        V::run(
            #[inline(always)]
            || {
                for limb in 0..L {
                    self.read_limb::<V>(limb, position, start..start + len, ahead);
                }
            },
        );
    }

    #[inline(always)]
    fn read_limb<V: Vector>(&mut self, limb: usize, to: usize, from: Range<usize>, ahead: usize) {
        let source = &self.sources[limb];
        let (lower, current) = self.limbs.split_at_mut(limb);
        let mask = V::splat((1 << source.width) - 1);
        let sign = V::splat(u64::from(source.signed) << source.width >> 1);
        for (position, at) in (to..).step_by(8 * V::WIDTH).zip(from.step_by(8 * V::WIDTH)) {
            let mut bytes = [V::splat(0); 8];
            unroll!(k in 0..8 => if k < source.plane_count {
                bytes[k] = V::load_bytes(source.planes[k], at).deal_pairs();
                prefetch(source.planes[k].as_ptr().wrapping_add(at + ahead));
            });
            let words = words(bytes);
            let mut values = words;
            unroll!(v in 0..8 => values[v] = words[v].shr(source.low).add(sign).and(mask).sub(sign));
            if self.round {
                unroll!(v in 0..8 => {
                    let carry = match lower.last() {
                        Some(lower) => V::load(&lower[position + V::WIDTH * v..]).shr(52),
                        None => words[v].shr(source.low - 1),
                    };
                    values[v] = values[v].add(carry.and(V::splat(1)))
                });
            }
            let slots = &mut current[0][position..][..8 * V::WIDTH];
            unroll!(v in 0..8 => values[v].store(&mut slots[V::WIDTH * v..]));
        }
    }

    /// Limb `limb` of the integers from `position` on.
    #[inline(always)]
    pub fn limb<V: Vector>(&self, limb: usize, position: usize) -> V {
        V::load(&self.limbs[limb][position..position + V::WIDTH])
    }
}

/// The words whose byte `k` is in `planes[k]`. Interleaving stays within 128 bits, so they come in
/// order if the planes' pairs of bytes have been dealt out.
#[inline(always)]
fn words<V: Vector>(planes: [V; 8]) -> [V; 8] {
    let (mut a, mut b) = (planes, planes);
    unroll!(i in 0..4 => [a[i], a[i + 4]] = b[2 * i].interleave(b[2 * i + 1], 8));
    unroll!(i in 0..4 => {
        [b[i / 2 * 4 + i % 2], b[i / 2 * 4 + i % 2 + 2]] = a[2 * i].interleave(a[2 * i + 1], 16)
    });
    unroll!(i in 0..4 => [a[2 * i], a[2 * i + 1]] = b[2 * i].interleave(b[2 * i + 1], 32));
    a
}
