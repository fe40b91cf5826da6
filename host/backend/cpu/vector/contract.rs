//! Integers times field elements: five products for each limb of the integers, and one reduction
//! per [`RUN`] terms.

use ark_ff::{AdditiveGroup, Field};

use super::decode::{Decoder, limb_count};
use super::fr::{Constant, Factor, LIMB, Limbs, limbs_of};
use super::{MOST_LANES, Vector};
use crate::backend::cpu::contract::{Block, RUN};
use crate::backend::cpu::ifma::LIMB_MASK;
use crate::backend::cpu::unroll::unroll;
use crate::backend::{BitField, Fr};

/// Rows and lines up to this long are decoded together, as they lie.
const SHORT: usize = 64;

/// Rows that are added to a vector of sums while it is in registers, at most.
const GROUP: usize = 32;

/// Limbs that are decoded at once, which stay in the first-level cache.
const DECODED: usize = 8 * RUN;

#[expect(clippy::extra_unused_type_parameters, reason = "every kernel takes one")]
pub(crate) fn divisor<V>(field: BitField) -> Fr {
    LIMB.pow([limb_count(field) as u64])
}

#[inline(always)]
pub(crate) fn contract<V: Vector>(out: &mut [Fr], block: &Block<'_>) {
    // Apart, each has the registers and the stack to itself.
    macro_rules! apart {
        ($kernel:ident, $limbs:literal) => {
            V::run(
                #[inline(always)]
                || $kernel::<V, $limbs, { $limbs + 5 }>(out, block),
            )
        };
    }
    match (limb_count(block.view.field), block.axis.inner) {
        (1, 1) => apart!(along_lines, 1),
        (2, 1) => apart!(along_lines, 2),
        (_, 1) => apart!(along_lines, 3),
        (1, _) => apart!(across_rows, 1),
        (2, _) => apart!(across_rows, 2),
        (_, _) => apart!(across_rows, 3),
    }
}

/// Adds `weights` times the integers from `position` on. `N` is `L + 5`.
#[inline(always)]
fn add_terms<V: Vector, const L: usize, const N: usize>(
    sums: &mut Limbs<V, N>,
    weights: &Factor<V>,
    integers: &Decoder<'_, L>,
    position: usize,
) {
    for limb in 0..L - 1 {
        let value = integers.limb::<V>(limb, position).and(V::splat(LIMB_MASK));
        sums.add_row(weights, value.factor(), limb);
    }
    sums.add_signed_row(weights, integers.limb(L - 1, position), L - 1);
}

/// Writes `sums`, of at most [`RUN`] terms each, from `at` on; or adds them, unless they are the
/// `first`.
#[inline(always)]
fn flush<V: Vector, const N: usize>(out: &mut [Fr], at: usize, sums: Limbs<V, N>, first: bool) {
    // A negative term is above −p once reduced.
    let mut sums = sums.reduce().add_modulus(RUN as u64);
    if !first {
        sums = sums.add(Limbs::load(out, at));
    }
    sums.canonical().store(out, at);
}

/// Lane `v` is the sum of the lanes of vector `v`.
#[inline(always)]
fn lane_sums<V: Vector>(mut vectors: [V; MOST_LANES]) -> V {
    unroll!(level in 1..V::WIDTH.ilog2() as usize + 1 => for i in 0..V::WIDTH >> level {
        let [even, odd] = vectors[2 * i].unzip(vectors[2 * i + 1]);
        vectors[i] = even.add(odd);
    });
    vectors[0]
}

/// Lanes are inner indices, which share a weight.
#[inline(always)]
fn across_rows<V: Vector, const L: usize, const N: usize>(out: &mut [Fr], block: &Block<'_>) {
    let inner = block.axis.inner;
    let together = inner < SHORT;
    let stride = if together { inner } else { RUN.min(inner.next_multiple_of(SHORT)) };
    let group = (DECODED / L / stride).min(GROUP).min(block.len.len());
    let mut integers = Decoder::<L>::new(block.view, group * stride);
    let mut sums = vec![Limbs::<V, N>::zero(); stride.div_ceil(V::WIDTH)];
    let mut rows = Vec::with_capacity(group);
    for (o, out) in block.outer.clone().zip(out.chunks_mut(block.inner.len())) {
        for start in block.len.clone().step_by(RUN) {
            let end = block.len.end.min(start + RUN);
            let ahead = if end - start > group { group * inner } else { RUN };
            for (i, out) in block.inner.clone().step_by(RUN).zip(out.chunks_mut(RUN)) {
                let sums = &mut sums[..out.len().div_ceil(V::WIDTH)];
                for k in (start..end).step_by(group) {
                    let weights = &block.weights(o)[k..end.min(k + group)];
                    rows.clear();
                    for (row, weight) in weights.iter().enumerate().filter(|w| *w.1 != Fr::ZERO) {
                        rows.push((row * stride, Constant::new::<V>(limbs_of(weight))));
                        if !together {
                            integers.read::<V>(
                                row * stride,
                                block.index(o, k + row, i),
                                out.len(),
                                ahead,
                            );
                        }
                    }
                    if together && !rows.is_empty() {
                        integers.read::<V>(0, block.index(o, k, 0), weights.len() * inner, ahead);
                    }
                    for (vector, stored) in sums.iter_mut().enumerate() {
                        let mut sums = if k == start { Limbs::zero() } else { *stored };
                        for (position, weight) in &rows {
                            let weight = weight.splat();
                            add_terms(&mut sums, &weight, &integers, position + V::WIDTH * vector);
                        }
                        *stored = sums;
                    }
                }
                for (vector, &sums) in sums.iter().enumerate() {
                    flush(out, V::WIDTH * vector, sums, start == block.len.start);
                }
            }
        }
    }
}

/// Lanes are positions along the axis. A vector of lines is summed across its lanes together.
#[inline(always)]
fn along_lines<V: Vector, const L: usize, const N: usize>(out: &mut [Fr], block: &Block<'_>) {
    let len = block.axis.len;
    let together = len <= SHORT;
    let mut integers = Decoder::<L>::new(block.view, if together { V::WIDTH * len } else { RUN });
    let mut weights: Vec<Factor<V>> = Vec::with_capacity(RUN / V::WIDTH);
    let mut unpacked = None;
    for (first, out) in block.outer.clone().step_by(V::WIDTH).zip(out.chunks_mut(V::WIDTH)) {
        if together {
            integers.read::<V>(0, block.index(first, 0, 0), out.len() * len, 4 * RUN);
        }
        for start in block.len.clone().step_by(RUN) {
            let end = block.len.end.min(start + RUN);
            let ahead = if end < len { RUN } else { V::WIDTH * len - start };
            let mut lines = [[V::splat(0); MOST_LANES]; N];
            for (line, o) in (first..first + out.len()).enumerate() {
                let source = &block.weights(o)[start..end];
                if unpacked != Some(source.as_ptr()) {
                    unpacked = Some(source.as_ptr());
                    let used = source.iter().rposition(|w| *w != Fr::ZERO).map_or(0, |k| k + 1);
                    weights.clear();
                    for at in (0..used).step_by(V::WIDTH) {
                        weights.push(Limbs::load(source, at).factor());
                    }
                }
                if !together {
                    let index = block.index(o, start, 0);
                    integers.read::<V>(0, index, V::WIDTH * weights.len(), ahead);
                }
                // Lanes past the end of the line hold other integers, but zero weights.
                let position = if together { line * len } else { 0 };
                let mut sums = Limbs::<V, N>::zero();
                for (vector, weights) in weights.iter().enumerate() {
                    add_terms(&mut sums, weights, &integers, position + V::WIDTH * vector);
                }
                unroll!(i in 0..N => lines[i][line] = sums.0[i]);
            }
            let mut sums = Limbs::<V, N>::zero();
            unroll!(i in 0..N => sums.0[i] = lane_sums(lines[i]));
            flush(out, 0, sums, start == block.len.start);
        }
    }
}
