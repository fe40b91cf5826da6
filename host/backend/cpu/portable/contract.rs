//! Integers times field elements, summed as plain integers and reduced once.

use ark_ff::{AdditiveGroup, BigInt, BigInteger, Field, PrimeField};

use crate::backend::cpu::contract::{Block, RUN};
use crate::backend::cpu::memory::window;
use crate::backend::cpu::planes::Planes;
use crate::backend::{BitField, Fr, View};

/// A sum of Montgomery forms times integers below `2^128`, with a word to spare for carries.
#[derive(Clone, Copy, Default)]
struct Sum([u64; 7]);

impl Sum {
    /// Adds `weight · value`, given the weight and its negative.
    #[inline(always)]
    fn add(&mut self, signed_weights: &[Fr; 2], value: i128) {
        let (weight, magnitude) = (&signed_weights[usize::from(value < 0)], value.unsigned_abs());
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
        let mut low = BigInt([a, b, c, d]);
        while low >= Fr::MODULUS {
            low.sub_with_borrow(&Fr::MODULUS);
        }
        // Converting to Montgomery form multiplies by 2^256, the place value of the high words.
        Fr::new_unchecked(low) + Fr::new(BigInt([e, f, g, 0]))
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
            let mut sum = Sum::default();
            for k in block.len.clone().step_by(RUN) {
                let len = RUN.min(block.len.end - k);
                let values = read(&mut words, block.view, block.index(o, k, 0), len);
                for (value, &weight) in values.zip(&block.weights(o)[k..]) {
                    sum.add(&[weight, -weight], value);
                }
            }
            out[0] = sum.reduce();
            continue;
        }
        for (i, out) in block.inner.clone().step_by(RUN).zip(out.chunks_mut(RUN)) {
            sums.clear();
            sums.resize(out.len(), Sum::default());
            for (k, &weight) in weights.clone().filter(|(_, weight)| **weight != Fr::ZERO) {
                let signed_weights = [weight, -weight];
                let values = read(&mut words, block.view, block.index(o, k, i), out.len());
                sums.iter_mut().zip(values).for_each(|(sum, v)| sum.add(&signed_weights, v));
            }
            out.iter_mut().zip(&sums).for_each(|(slot, sum)| *slot = sum.reduce());
        }
    }
}
