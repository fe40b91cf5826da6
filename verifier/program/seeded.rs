//! What the public seed decides: the initial weights, the order of examples, and dropout's masks.
//!
//! Each can be computed at any position without the ones before, so a chunk needs only its own.

use std::ops::Range;
use std::sync::Arc;

use rand_chacha::ChaCha20Rng;
use rand_core::{RngCore, SeedableRng};
use sha2::{Digest, Sha256};

use super::real::Real;
use crate::crypto::hash::digest;
use crate::graph::Mask;
use crate::protocol::PublicTensor;

/// The fractional bits of a seeded weight, whatever the run's format.
const WEIGHT_FRACTION: u32 = 32;
/// A normal draw is a sum of twice as many uniform ones of 16 bits, so it lies within ±6.
const NORMAL_WORDS: usize = 6;
const FEISTEL_ROUNDS: u8 = 8;

/// How a tensor starts from the seed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// Uniform within ±√(`gain` / `fan_in`).
    FanIn {
        gain: u128,
        fan_in: usize,
    },
    /// Uniform within plus and minus this.
    Uniform(f64),
    /// Nearly normal, with this deviation.
    Normal(f64),
    Constant(f64),
    /// It does not: the owner must supply it.
    Private,
}

impl Rule {
    /// No entry is larger than this in size.
    pub fn largest(self) -> f64 {
        match self {
            Self::FanIn { gain, .. } => (gain as f64).sqrt(),
            Self::Uniform(size) | Self::Constant(size) => size.abs(),
            Self::Normal(deviation) => NORMAL_WORDS as f64 * deviation,
            Self::Private => 0.0,
        }
    }

    /// The most that [`largest`](Self::largest) may be. It keeps the entries of a [`PublicTensor`] within their 40 bits.
    pub const LIMIT: f64 = 120.0;

    /// Tensor number `index`, with `fraction` fractional bits, and with 0 at the positions `zeros`.
    pub fn tensor(
        self,
        seed: u64,
        index: usize,
        zeros: Range<usize>,
        fraction: u32,
    ) -> Option<PublicTensor> {
        let fixed = |size: f64| Real::of(size).to_fixed(WEIGHT_FRACTION);
        let (size, words) = match self {
            Self::FanIn { gain, fan_in } => {
                (((gain << (2 * WEIGHT_FRACTION)) / fan_in as u128).isqrt() as i128, 1)
            }
            Self::Uniform(bound) => (fixed(bound), 1),
            Self::Normal(deviation) => (fixed(deviation), NORMAL_WORDS),
            Self::Constant(value) => (fixed(value), 0),
            Self::Private => return None,
        };
        let (key, own) =
            (digest("zkdl initial weights", &[&seed.to_le_bytes()]), fraction.min(WEIGHT_FRACTION));
        let values = move |positions: Range<usize>| {
            let mut stream = stream(key, index, positions.start as u128 * words as u128);
            let weight = |position| {
                let weight = (self.draw(&mut stream) * size) >> (32 + WEIGHT_FRACTION - own);
                if zeros.contains(&position) { 0 } else { weight as i64 }
            };
            positions.map(weight).collect()
        };
        Some(PublicTensor { values: Arc::new(values), shift: fraction - own })
    }

    /// An entry for a size of 1, with 32 fractional bits.
    fn draw(self, stream: &mut ChaCha20Rng) -> i128 {
        match self {
            Self::FanIn { .. } | Self::Uniform(_) => {
                2 * i128::from(stream.next_u32()) + 1 - (1 << 32)
            }
            Self::Normal(_) => {
                let halves = |word: u32| i128::from((word >> 16) + (word & 0xFFFF)) - 0xFFFF;
                (0..NORMAL_WORDS).map(|_| halves(stream.next_u32())).sum::<i128>() << 16
            }
            Self::Constant(_) | Self::Private => 1 << 32,
        }
    }
}

fn stream(key: [u8; 32], number: usize, word: u128) -> ChaCha20Rng {
    let mut stream = ChaCha20Rng::from_seed(key);
    stream.set_stream(number as u64);
    stream.set_word_pos(word);
    stream
}

/// The mask of the dropout in layer number `layer`. Each entry is 0 with probability `dropped`.
pub fn dropout(seed: u64, layer: usize, dropped: f64) -> Mask {
    let key = digest("zkdl dropout", &[&seed.to_le_bytes(), &(layer as u64).to_le_bytes()]);
    let least = Real::of(dropped).to_fixed(32) as u64;
    Arc::new(move |step, positions| {
        let mut stream = stream(key, step, positions.start as u128);
        positions.map(|_| i64::from(u64::from(stream.next_u32()) >= least)).collect()
    })
}

/// How a run takes its examples.
#[derive(Clone, Copy)]
pub struct Order {
    pub seed: u64,
    pub shuffle: bool,
    pub batch_size: usize,
    pub examples: usize,
}

/// The examples of `steps`, batch after batch. An epoch drops its last partial batch.
pub fn batches(order: Order, steps: Range<usize>) -> Vec<usize> {
    let Order { seed, shuffle, batch_size: batch, examples } = order;
    let per_epoch = examples / batch;
    let of_step = |step: usize| {
        let key = digest(
            "zkdl batch order",
            &[&seed.to_le_bytes(), &((step / per_epoch) as u64).to_le_bytes()],
        );
        let first = step % per_epoch * batch;
        (first..first + batch)
            .map(move |place| if shuffle { permute(&key, examples, place) } else { place })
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
        let weights = Rule::FanIn { gain: 6, fan_in: 150 }.tensor(7, 2, 0..0, 40).unwrap();
        let weights =
            Vec::from_iter((weights.values)(1237..1240).iter().map(|it| it << weights.shift));
        assert_eq!(weights, [12633981696, 90557689344, -70776472064]);
        let order = Order { seed: 7, shuffle: true, batch_size: 3, examples: 237 };
        // The last step of one epoch, and the first of the next.
        assert_eq!(batches(order, 78..80), [222, 57, 206, 218, 113, 31]);
    }

    #[test]
    fn weights_follow_their_rule_and_can_be_read_from_anywhere() {
        // Each with its variance, and its fourth moment over the square of that.
        for (rule, variance, kurtosis) in [
            (Rule::FanIn { gain: 6, fan_in: 150 }, 2.0 / 150.0, 1.8),
            (Rule::Uniform(3.0), 3.0, 1.8),
            (Rule::Normal(0.02), 4e-4, 2.9),
        ] {
            let sample =
                |index, positions| (rule.tensor(7, index, 5..7, 30).unwrap().values)(positions);
            let weights = sample(2, 0..20_000);
            assert_eq!(sample(2, 1237..1300), weights[1237..1300]);
            assert_ne!(sample(3, 0..4), weights[..4]);
            assert_eq!(
                weights[4..8].iter().map(|&it| it == 0).collect::<Vec<_>>(),
                [false, true, true, false]
            );
            let weights: Vec<f64> = weights.iter().map(|&it| it as f64 / 2f64.powi(30)).collect();
            let mean = |power: i32| weights.iter().map(|it| it.powi(power)).sum::<f64>() / 20_000.0;
            assert!(weights.iter().all(|weight| weight.abs() <= rule.largest()));
            assert!(
                mean(1).abs() < 0.03 * f64::sqrt(variance)
                    && (mean(2) / variance - 1.0).abs() < 0.03
            );
            assert!((mean(4) / mean(2).powi(2) - kurtosis).abs() < 0.1, "{rule:?}");
        }
        assert_eq!((Rule::Constant(-1.5).tensor(7, 0, 0..0, 4).unwrap().values)(3..5), [-24; 2]);
    }

    #[test]
    fn dropout_differs_by_step_and_by_layer_and_drops_its_share() {
        let mask = |layer, step, positions| dropout(7, layer, 0.25)(step, positions);
        let whole = mask(3, 9, 0..20_000);
        assert_eq!(mask(3, 9, 1237..1300), whole[1237..1300]);
        assert!([mask(4, 9, 0..64), mask(3, 10, 0..64)].iter().all(|other| *other != whole[..64]));
        assert!((whole.iter().sum::<i64>() - 15_000).abs() < 200);
        assert_eq!([0.0, 1.0].map(|dropped| dropout(7, 0, dropped)(0, 0..9)), [[1; 9], [0; 9]]);
    }
}
