//! Integers times field elements, summed as plain integers and reduced once.

use ark_ff::{AdditiveGroup, Field};

use super::field::{from_wide_form, is_zero, sub};
use crate::backend::cpu::contract::{Block, RUN};
use crate::backend::cpu::memory::window;
use crate::backend::cpu::planes::Planes;
use crate::backend::{BitField, Fr, View};

/// A sum of Montgomery forms times integers below `2^128`, with a word to spare for carries.
#[derive(Clone, Copy, Default)]
struct Sum([u64; 7]);

impl Sum {
    #[inline(always)]
    fn add(&mut self, weight: &Fr, magnitude: u128) {
        self.add_word::<0>(weight, magnitude as u64);
        if magnitude >> 64 != 0 {
            self.add_word::<1>(weight, (magnitude >> 64) as u64);
        }
    }

    #[inline(always)]
    fn add_word<const AT: usize>(&mut self, weight: &Fr, word: u64) {
        let mut carry = 0;
        for (index, slot) in self.0[AT..].iter_mut().enumerate() {
            let limb = weight.0.0.get(index).copied().unwrap_or(0);
            carry += u128::from(*slot) + u128::from(limb) * u128::from(word);
            *slot = carry as u64;
            carry >>= 64;
        }
    }

    fn reduce(self) -> Fr {
        let [a, b, c, d, e, f, g] = self.0;
        from_wide_form([a, b, c, d], [e, f, g, 0])
    }
}

/// Reads `len` integers from `start` on into `words`, and returns their fields.
fn read<'a>(
    words: &'a mut [[u64; RUN]; 2],
    View { planes, field }: View<'_, Planes>,
    start: usize,
    len: usize,
) -> impl Iterator<Item = i128> + use<'a> {
    words.iter_mut().for_each(|half| half[..len].fill(0));
    let first = (field.low - u32::from(field.round)) as usize / 8;
    for plane in first..planes.plane_count().min((field.low + field.width).div_ceil(8) as usize) {
        let bytes = window(planes.plane(plane), start, len);
        for (word, &byte) in words[plane / 8].iter_mut().zip(bytes) {
            *word |= u64::from(byte) << (8 * (plane % 8));
        }
    }
    let halves = words[0][..len].iter().zip(&words[1]);
    halves.map(move |(&low, &high)| field.of(i128::from(high) << 64 | i128::from(low)))
}

/// What [`contract`] divides its sums by.
pub(crate) fn divisor(_: BitField) -> Fr {
    Fr::ONE
}

/// Writes the block's sums to `out`, which starts as zeros.
pub(crate) fn contract(out: &mut [Fr], block: &Block<'_>) {
    let mut words = [[0; RUN]; 2];
    let mut sums = Vec::new();
    for (o, out) in block.outer.clone().zip(out.chunks_mut(block.inner.len())) {
        let weights = block.len.clone().zip(&block.weights(o)[block.len.clone()]);
        if block.axis.inner == 1 {
            let mut by_sign = [Sum::default(); 2];
            for k in block.len.clone().step_by(RUN) {
                let len = RUN.min(block.len.end - k);
                let values = read(&mut words, block.view, block.index(o, k, 0), len);
                for (value, weight) in values.zip(&block.weights(o)[k..]) {
                    by_sign[usize::from(value < 0)].add(weight, value.unsigned_abs());
                }
            }
            out[0] = sub(&by_sign[0].reduce(), &by_sign[1].reduce());
            continue;
        }
        for (i, out) in block.inner.clone().step_by(RUN).zip(out.chunks_mut(RUN)) {
            sums.clear();
            sums.resize(out.len(), Sum::default());
            for (k, &weight) in weights.clone().filter(|(_, weight)| !is_zero(weight)) {
                let by_sign = [weight, sub(&Fr::ZERO, &weight)];
                let values = read(&mut words, block.view, block.index(o, k, i), out.len());
                for (sum, value) in sums.iter_mut().zip(values) {
                    sum.add(&by_sign[usize::from(value < 0)], value.unsigned_abs());
                }
            }
            out.iter_mut().zip(&sums).for_each(|(slot, sum)| *slot = sum.reduce());
        }
    }
}
