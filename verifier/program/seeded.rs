//! What the public seed decides: the initial weights and the order of examples.
//!
//! Both can be computed at any position without the ones before, so a chunk needs only its own.

use std::ops::Range;
use std::sync::Arc;

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use sha2::{Digest, Sha256};

use crate::crypto::hash::digest;
use crate::protocol::PublicTensor;
use crate::spec::Spec;

/// The fractional bits of a seeded weight, whatever the run's format.
const WEIGHT_FRACTION: u32 = 32;
const FEISTEL_ROUNDS: u8 = 8;

/// Uniform weights between −√(`gain` / `fan_in`) and that bound.
#[derive(Clone, Copy)]
pub struct Uniform {
    pub gain: u128,
    pub fan_in: usize,
}

impl Uniform {
    /// Parameter number `index`, with `fraction` fractional bits.
    pub fn tensor(self, seed: u64, index: usize, fraction: u32) -> PublicTensor {
        let own = fraction.min(WEIGHT_FRACTION);
        let values = Arc::new(move |positions| self.sample(seed, index, positions, own));
        PublicTensor { values, shift: fraction - own }
    }

    /// The entries at `positions`, with at most [`WEIGHT_FRACTION`] fractional bits.
    fn sample(self, seed: u64, index: usize, positions: Range<usize>, fraction: u32) -> Vec<i64> {
        let bound = ((self.gain << (2 * WEIGHT_FRACTION)) / self.fan_in as u128).isqrt() as i128;
        let mut stream =
            ChaCha20Rng::from_seed(digest("zkdl initial weights", &[&seed.to_le_bytes()]));
        stream.set_stream(index as u64);
        stream.set_word_pos(positions.start as u128);
        let weight = |_| {
            let odd = 2 * i128::from(stream.next_u32()) + 1 - (1 << 32);
            ((odd * bound) >> (32 + WEIGHT_FRACTION - fraction)) as i64
        };
        positions.map(weight).collect()
    }
}

/// The examples of `steps`, batch after batch. An epoch drops its last partial batch.
pub fn batches(spec: &Spec, examples: usize, steps: Range<usize>) -> Vec<usize> {
    let (batch, per_epoch) = (spec.batch_size, examples / spec.batch_size);
    let of_step = |step: usize| {
        let key = digest(
            "zkdl batch order",
            &[&spec.seed.to_le_bytes(), &((step / per_epoch) as u64).to_le_bytes()],
        );
        let first = step % per_epoch * batch;
        (first..first + batch)
            .map(move |place| if spec.shuffle { permute(&key, examples, place) } else { place })
    };
    steps.flat_map(of_step).collect()
}

/// A permutation of `0..len`: a Feistel network on a power of four, repeated until it lands inside.
fn permute(key: &[u8; 32], len: usize, index: usize) -> usize {
    let half = len.next_power_of_two().ilog2().div_ceil(2);
    let mask = (1u64 << half) - 1;
    let round = |(left, right): (u64, u64), round: u8| {
        let hash = Sha256::new()
            .chain_update(key)
            .chain_update([round])
            .chain_update(right.to_le_bytes())
            .finalize();
        (right, left ^ (u64::from_le_bytes(std::array::from_fn(|byte| hash[byte])) & mask))
    };
    let mut index = index as u64;
    loop {
        let (left, right) = (0..FEISTEL_ROUNDS).fold((index >> half, index & mask), round);
        index = (left << half) | right;
        if index < len as u64 {
            return index as usize;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_gives_its_own_permutation() {
        for len in [1, 2, 5, 64, 237] {
            let order =
                |key: u8| (0..len).map(|index| permute(&[key; 32], len, index)).collect::<Vec<_>>();
            assert!(len < 64 || order(0) != order(1));
            let mut sorted = order(0);
            sorted.sort_unstable();
            assert_eq!(sorted, (0..len).collect::<Vec<_>>());
        }
    }

    /// The answers come from a second implementation, written from docs/format.md.
    #[test]
    fn known_answers() {
        let weights = Uniform { gain: 6, fan_in: 150 }.tensor(7, 2, 40);
        let weights =
            Vec::from_iter((weights.values)(1237..1240).iter().map(|it| it << weights.shift));
        assert_eq!(weights, [12633981696, 90557689344, -70776472064]);
        let spec = "model = { input = [1], layers = [{ type = 'linear', out = 1 }] }\n\
            training = { loss = 'mse', learning_rate = 1, batch_size = 3, steps = 80, seed = 7 }";
        // The last step of one epoch, and the first of the next.
        assert_eq!(batches(&spec.parse().unwrap(), 237, 78..80), [222, 57, 206, 218, 113, 31]);
    }

    #[test]
    fn weights_are_uniform_within_their_bound_and_can_be_read_from_anywhere() {
        let he = Uniform { gain: 6, fan_in: 150 };
        let weights = he.sample(7, 2, 0..20_000, 30);
        assert_eq!(he.sample(7, 2, 1237..1300, 30), weights[1237..1300]);
        assert_ne!(he.sample(7, 3, 0..4, 30), weights[..4]);
        let weights: Vec<f64> =
            weights.into_iter().map(|weight| weight as f64 / 2f64.powi(30)).collect();
        let mean =
            |power: i32| weights.iter().map(|weight| weight.powi(power)).sum::<f64>() / 20_000.0;
        assert!(weights.iter().all(|weight| weight.abs() <= 0.2));
        assert!(mean(1).abs() < 0.003 && (mean(2) * 150.0 - 2.0).abs() < 0.05);
    }
}
