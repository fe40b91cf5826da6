//! Integers times field elements: ten multiplications per limb of eight integers, and one reduction
//! per [`RUN`] terms.

use std::arch::x86_64::*;

use ark_ff::{AdditiveGroup, Field, MontFp};

use super::decode::{Decoder, limb_count};
use super::fr::{Limbs, Short, WIDTH, add_limbs, canonical, limbs_of, load, store};
use super::vector::{BYTES, lane_sums, splat};
use crate::backend::cpu::contract::{Block, RUN};
use crate::backend::cpu::ifma::{PackedFr, unroll};
use crate::backend::{BitField, Fr};

/// Rows that are added to a vector of sums while it is in registers, at most.
const GROUP: usize = 32;

/// Limbs that are decoded at once, which stay in the first-level cache.
const DECODED: usize = 8 * RUN;

#[target_feature(enable = "avx512f")]
pub(crate) fn divisor(field: BitField) -> Fr {
    const LIMB: Fr = MontFp!("4503599627370496");
    LIMB.pow([limb_count(field) as u64])
}

#[target_feature(enable = "avx512bw,avx512ifma")]
pub(crate) fn contract(out: &mut [Fr], block: &Block<'_>) {
    match (limb_count(block.view.field), block.axis.inner) {
        (1, 1) => along_lines::<1, 6>(out, block),
        (2, 1) => along_lines::<2, 7>(out, block),
        (_, 1) => along_lines::<3, 8>(out, block),
        (1, _) => across_rows::<1, 6>(out, block),
        (2, _) => across_rows::<2, 7>(out, block),
        (_, _) => across_rows::<3, 8>(out, block),
    }
}

/// Adds `weights` times the integers from `position` on. `N` is `L + 5`.
#[inline]
#[target_feature(enable = "avx512ifma")]
fn add_terms<const L: usize, const N: usize>(
    sums: &mut Short<N>,
    weights: &Limbs,
    integers: &Decoder<'_, L>,
    position: usize,
) {
    unroll!(limb in 0..L => sums.add(weights, integers.limb(limb, position), limb));
    let negative = _mm512_cmplt_epi64_mask(integers.limb(L - 1, position), splat(0));
    let top = &mut sums.0[L..];
    unroll!(i in 0..5 => top[i] = _mm512_mask_sub_epi64(top[i], negative, top[i], weights[i]));
}

/// Writes `sums`, of at most [`RUN`] terms each, from `at` on; or adds them, unless they are the
/// `first`.
#[inline]
#[target_feature(enable = "avx512ifma")]
fn flush<const N: usize>(out: &mut [Fr], at: usize, sums: Short<N>, first: bool) {
    // A negative term is above −p once reduced.
    let sums = PackedFr::from_limbs(sums.reduce()).loose().add_modulus::<{ RUN as u64 }>(!0);
    let mut sums = sums.carry().limbs();
    if !first {
        sums = add_limbs(sums, load(out, at).limbs());
    }
    store(out, at, canonical(sums));
}

/// Lanes are inner indices, which share a weight.
#[target_feature(enable = "avx512bw,avx512ifma")]
fn across_rows<const L: usize, const N: usize>(out: &mut [Fr], block: &Block<'_>) {
    let inner = block.axis.inner;
    // Short rows are decoded together, as they lie.
    let together = inner < BYTES;
    let stride = if together { inner } else { RUN.min(inner.next_multiple_of(BYTES)) };
    let group = (DECODED / L / stride).min(GROUP).min(block.len.len());
    let mut integers = Decoder::<L>::new(block.view, group * stride);
    let mut sums = vec![Short::<N>::zero(); stride.div_ceil(WIDTH)];
    let mut rows = Vec::with_capacity(group);
    for (o, out) in block.outer.clone().zip(out.chunks_mut(block.inner.len())) {
        for start in block.len.clone().step_by(RUN) {
            let end = block.len.end.min(start + RUN);
            let ahead = if end - start > group { group * inner } else { RUN };
            for (i, out) in block.inner.clone().step_by(RUN).zip(out.chunks_mut(RUN)) {
                let sums = &mut sums[..out.len().div_ceil(WIDTH)];
                for k in (start..end).step_by(group) {
                    let weights = &block.weights(o)[k..end.min(k + group)];
                    rows.clear();
                    for (row, weight) in weights.iter().enumerate().filter(|w| *w.1 != Fr::ZERO) {
                        rows.push((row * stride, limbs_of(weight)));
                        if !together {
                            integers.read(
                                row * stride,
                                block.index(o, k + row, i),
                                out.len(),
                                ahead,
                            );
                        }
                    }
                    if together && !rows.is_empty() {
                        integers.read(0, block.index(o, k, 0), weights.len() * inner, ahead);
                    }
                    for (vector, stored) in sums.iter_mut().enumerate() {
                        let mut sums = if k == start { Short::zero() } else { *stored };
                        for (position, weight) in &rows {
                            let weight = PackedFr::splat(weight).limbs();
                            add_terms(&mut sums, &weight, &integers, position + WIDTH * vector);
                        }
                        *stored = sums;
                    }
                }
                for (vector, &sums) in sums.iter().enumerate() {
                    flush(out, WIDTH * vector, sums, start == block.len.start);
                }
            }
        }
    }
}

/// Lanes are positions along the axis. Eight lines are summed across their lanes together.
#[target_feature(enable = "avx512bw,avx512ifma")]
fn along_lines<const L: usize, const N: usize>(out: &mut [Fr], block: &Block<'_>) {
    let len = block.axis.len;
    // Short lines are decoded together, as they lie.
    let together = len <= BYTES;
    let mut integers = Decoder::<L>::new(block.view, if together { WIDTH * len } else { RUN });
    let mut weights: Vec<Limbs> = Vec::with_capacity(RUN / WIDTH);
    let mut unpacked = None;
    for (first, out) in block.outer.clone().step_by(WIDTH).zip(out.chunks_mut(WIDTH)) {
        if together {
            integers.read(0, block.index(first, 0, 0), out.len() * len, 4 * RUN);
        }
        for start in block.len.clone().step_by(RUN) {
            let end = block.len.end.min(start + RUN);
            let ahead = if end < len { RUN } else { WIDTH * len - start };
            let mut lines = [[splat(0); WIDTH]; N];
            for (line, o) in (first..first + out.len()).enumerate() {
                let source = &block.weights(o)[start..end];
                if unpacked != Some(source.as_ptr()) {
                    unpacked = Some(source.as_ptr());
                    let used = source.iter().rposition(|w| *w != Fr::ZERO).map_or(0, |k| k + 1);
                    weights.clear();
                    for at in (0..used).step_by(WIDTH) {
                        weights.push(load(source, at).limbs());
                    }
                }
                if !together {
                    let index = block.index(o, start, 0);
                    integers.read(0, index, WIDTH * weights.len(), ahead);
                }
                // Lanes past the end of the line hold other integers, but zero weights.
                let position = if together { line * len } else { 0 };
                let mut sums = Short::<N>::zero();
                for (vector, weights) in weights.iter().enumerate() {
                    add_terms(&mut sums, weights, &integers, position + WIDTH * vector);
                }
                unroll!(i in 0..N => lines[i][line] = sums.0[i]);
            }
            let mut sums = Short::<N>::zero();
            unroll!(i in 0..N => sums.0[i] = lane_sums(lines[i]));
            flush(out, 0, sums, start == block.len.start);
        }
    }
}
