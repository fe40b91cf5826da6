//! The column rounds of the booleanity sumcheck, without a field element per bit.
//!
//! After `k` rounds, each entry of a row is a fixed linear function of `2^k` consecutive bits. So:
//!
//! 1. The first four rounds depend only on the total weight of each 16-bit pattern.
//! 2. The next rounds each read the bits again, and look the entries up.
//! 3. Once the entries take no more room than the bits did, they are stored and folded in place.

use std::sync::atomic::{AtomicUsize, Ordering};

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;

use super::Table;
use super::memory::take_front;
use super::path::kernel;
use super::planes::Planes;
use super::sumcheck::add_sums;
use super::{Path, bit_rows, tables};
use crate::Result;
use crate::backend::{BitRow, Fr, LANES};

/// The most bytes that stored entries may take.
pub(super) const MEMORY: usize = 768 << 20;

const HISTOGRAM_ROUNDS: usize = 4;
pub(super) const PATTERNS: usize = 1 << (1 << HISTOGRAM_ROUNDS);

/// Until this round, reading the bits again is cheaper than storing entries.
const FIRST_STORED_ROUND: usize = 8;

/// Kernels take rows in tiles of up to `2^TILE_VARIABLES` pairs of entries.
const TILE_VARIABLES: usize = 10;
#[cfg(target_arch = "x86_64")]
pub(super) const TILE: usize = 1 << TILE_VARIABLES;

/// The weight of every pair of entries in a round, as three factors.
pub(super) struct PairWeights<'a> {
    of_row: &'a [Fr],
    of_tile: Table,
    pub within_tile: Table,
}

impl<'a> PairWeights<'a> {
    fn new(path: Path, of_row: &'a [Fr], point: &[Fr], round: usize) -> Self {
        let unbound = point.get(round + 1..).unwrap_or_default();
        let (low, high) = unbound.split_at(unbound.len().min(TILE_VARIABLES));
        Self {
            of_row,
            of_tile: eq_lowest_first(path, high),
            within_tile: eq_lowest_first(path, low),
        }
    }

    /// The tiles of row `index`, in which a pair takes `pair_len` items, with their weights.
    fn tiles<'r, T>(
        &self,
        index: usize,
        row: &'r [T],
        pair_len: usize,
    ) -> impl Iterator<Item = (&'r [T], Fr)> {
        let weights = self.of_tile.iter().map(move |weight| self.of_row[index] * weight);
        row.chunks(pair_len * self.within_tile.len()).zip(weights)
    }

    /// A round's sums, from those of each tile under the weights within it.
    pub fn sums<T>(
        &self,
        rows: &[impl AsRef<[T]> + Sync],
        pair_len: usize,
        of_tile: impl Fn(&[T]) -> [Fr; 2] + Sync,
    ) -> [Fr; 2] {
        let of_row = |index: usize| {
            let tiles = self.tiles(index, rows[index].as_ref(), pair_len);
            let weighted = tiles.map(|(tile, weight)| of_tile(tile).map(|sum| sum * weight));
            weighted.fold([Fr::ZERO; 2], add_sums)
        };
        let indices = (0..rows.len()).into_par_iter().with_max_len(64);
        indices.map(of_row).reduce(|| [Fr::ZERO; 2], add_sums)
    }
}

/// `eq(point, i)` for every `i`, where `point[k]` goes with bit `k` of `i`.
fn eq_lowest_first(path: Path, point: &[Fr]) -> Table {
    tables::eq_table(path, &Vec::from_iter(point.iter().rev().copied()))
}

/// The total weight of each pattern of a pair of entries, as a matrix `[high, low]`. The weight of
/// the zero pattern, which adds nothing to any sum, may be left out.
struct Histogram {
    of_pair: Table,
    of_low: Table,
    of_high: Table,
}

impl Histogram {
    fn new(of_pair: Table) -> Self {
        let side = of_pair.len().isqrt();
        let mut of_low = Table::zeros(side);
        of_pair.chunks(side).for_each(|row| tables::add(&mut of_low, row));
        let of_high = of_pair.chunks(side).map(|row| row.iter().sum::<Fr>());
        let of_high = Vec::from_iter(of_high).into();
        Self { of_pair, of_low, of_high }
    }

    /// The histogram of the last round that has one.
    fn of_rows(path: Path, rows: &[&[u8]], weights: &PairWeights<'_>) -> Self {
        // A histogram is large, so each worker keeps one and takes rows as it goes.
        let bytes: usize = rows.iter().map(|row| row.len()).sum();
        let workers = rayon::current_num_threads().min(1 + bytes / (8 * PATTERNS));
        let taken = AtomicUsize::new(0);
        let count = |_| {
            let indices = std::iter::repeat_with(|| taken.fetch_add(1, Ordering::Relaxed));
            let indices = indices.take_while(|&index| index < rows.len());
            let mut tiles = indices.flat_map(|index| weights.tiles(index, rows[index], 2));
            kernel!(path, booleanity::histogram(&mut tiles, &weights.within_tile))
        };
        let total = (0..workers).into_par_iter().map(count).reduce_with(|mut total, part| {
            tables::add(&mut total, &part);
            total
        });
        Self::new(total.expect("there is at least one worker"))
    }

    /// The histogram of the round before, where `z` is the coordinate of this round.
    fn before(&self, z: Fr) -> Self {
        let halves = self.of_low.iter().zip(self.of_high.iter());
        Self::new(Vec::from_iter(halves.map(|(&low, &high)| low + z * (high - low))).into())
    }

    fn sums(&self, path: Path, bit_weights: &[Fr]) -> [Fr; 2] {
        let values = tables::subset_sums(bit_weights);
        let mut sums = [Fr::ZERO; 2];
        for (pattern, (&value, row)) in
            values.iter().zip(self.of_pair.chunks(values.len())).enumerate()
        {
            let (as_low, as_high) = (self.of_low[pattern], self.of_high[pattern]);
            let cross = tables::dot(path, row, &values);
            sums[0] += as_low * value * (value - Fr::ONE);
            sums[1] += value * ((as_low + as_high) * value - cross.double());
        }
        sums
    }
}

/// [`Backend::booleanity`](crate::backend::Backend::booleanity), storing at most `memory` bytes of
/// entries, or else one for each row.
pub(super) fn prove(
    path: Path,
    rows: &[BitRow<'_, Planes>],
    weights: &[Fr],
    point: &[Fr],
    memory: usize,
    next_challenge: &mut dyn FnMut([Fr; 2]) -> Result<Fr>,
) -> Result<Vec<Fr>> {
    let rows = bit_rows::trimmed(rows);
    let pair_weights = |round| PairWeights::new(path, weights, point, round);
    let mut challenges = Vec::with_capacity(point.len());

    let mut histograms = vec![Histogram::of_rows(path, &rows, &pair_weights(HISTOGRAM_ROUNDS - 1))];
    for round in (1..HISTOGRAM_ROUNDS).rev() {
        let z = point.get(round).copied().unwrap_or_default();
        histograms.insert(0, histograms[0].before(z));
    }
    for histogram in histograms.into_iter().take(point.len()) {
        let sums = histogram.sums(path, &eq_lowest_first(path, &challenges));
        challenges.push(next_challenge(sums)?);
    }

    let entries = |row: &[u8], round: usize| (LANES * row.len()).div_ceil(1 << round);
    let all_entries = |round| rows.iter().map(|row| entries(row, round)).sum::<usize>();
    let fits = |&round: &usize| all_entries(round) * size_of::<Fr>() <= memory;
    let first_stored = (FIRST_STORED_ROUND..point.len()).find(fits).unwrap_or(point.len());
    for round in HISTOGRAM_ROUNDS..first_stored {
        let (bit_weights, weights) = (eq_lowest_first(path, &challenges), pair_weights(round));
        let sums = kernel!(path, booleanity::streamed_sums(&rows, &bit_weights, &weights));
        challenges.push(next_challenge(sums)?);
    }

    let mut buffer = Table::zeros(all_entries(first_stored));
    let mut rest = &mut buffer[..];
    let mut stored: Vec<&mut [Fr]> =
        rows.iter().map(|row| take_front(&mut rest, entries(row, first_stored))).collect();
    let bit_weights = eq_lowest_first(path, &challenges);
    kernel!(path, booleanity::entries(&mut stored, &rows, &bit_weights));
    for round in first_stored..point.len() {
        let weights = pair_weights(round);
        let eq = &weights.within_tile;
        let sums = weights.sums(&stored, 2, |tile| kernel!(path, booleanity::sums(tile, eq)));
        let challenge = next_challenge(sums)?;
        stored.par_iter_mut().filter(|row| !row.is_empty()).for_each(|row| {
            kernel!(path, booleanity::fold(row, challenge));
            *row = take_front(row, row.len().div_ceil(2));
        });
    }
    Ok(stored.iter().map(|row| row.first().copied().unwrap_or_default()).collect())
}
