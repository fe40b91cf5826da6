//! One round of a batch of inner-product sumchecks.
//!
//! A task folds a few blocks in place, and takes the next round's sums while they are in cache.

use ark_ff::AdditiveGroup;
use rayon::prelude::*;

use super::Path;
use super::memory::take_front;
use super::path::kernel;
use crate::backend::{Fr, Pair, Wiped, wipe};

/// Entries that a task takes from each half of a folded table.
const BLOCK: usize = 1 << 10;

/// Entries of one table, and those that fold into them.
struct Block<'a> {
    kept: &'a mut [Fr],
    folded_in: &'a mut [Fr],
}

/// The low and the high half of a folded table, or the same part of each.
struct Halves<'a>([Block<'a>; 2]);

impl<'a> Halves<'a> {
    fn new(table: &'a mut Wiped<Fr>, fold_at: Option<usize>, half: usize) -> Self {
        let len = fold_at.unwrap_or(table.len());
        table.grow(len);
        let (kept, folded_in) = table.split_at_mut(len);
        let mut high = Block { kept, folded_in };
        Self([high.take_front(half), high])
    }

    fn take_front(&mut self) -> Self {
        Self(self.0.each_mut().map(|half| half.take_front(BLOCK)))
    }
}

impl Block<'_> {
    fn take_front(&mut self, len: usize) -> Self {
        let folded_in = take_front(&mut self.folded_in, len);
        Self { kept: take_front(&mut self.kept, len), folded_in }
    }
}

struct Task<'a> {
    tables: [Halves<'a>; 2],
    challenge: Option<Fr>,
    summed: bool,
}

impl Task<'_> {
    fn run(mut self, path: Path) -> [Fr; 2] {
        if let Some(challenge) = self.challenge {
            let blocks = self.tables.iter_mut().flat_map(|halves| &mut halves.0);
            for block in blocks.filter(|block| !block.kept.is_empty()) {
                kernel!(path, sumcheck::fold(block.kept, block.folded_in, challenge));
                // Wiping costs least now, while the block is in cache.
                wipe(block.folded_in);
            }
        }
        if !self.summed {
            return [Fr::ZERO; 2];
        }
        let [left, right] = self.tables.map(|halves| halves.0.map(|block| &*block.kept));
        kernel!(path, sumcheck::sums(left, right))
    }
}

pub(super) fn add_sums(a: [Fr; 2], b: [Fr; 2]) -> [Fr; 2] {
    [a[0] + b[0], a[1] + b[1]]
}

pub(super) fn round(path: Path, pairs: &mut [Pair<Wiped<Fr>>], challenge: Option<Fr>) -> [Fr; 2] {
    let mut tasks = Vec::with_capacity(pairs.len());
    let mut entries = 0;
    for pair in pairs.iter_mut() {
        let (fold_at, summed) = (challenge.and(pair.fold_at), pair.sum_at.is_some());
        let Some(half) = pair.sum_at.or(fold_at) else { continue };
        let mut rest = [&mut pair.left, &mut pair.right].map(|t| Halves::new(t, fold_at, half));
        tasks.extend((0..half.div_ceil(BLOCK)).map(|_| Task {
            tables: rest.each_mut().map(Halves::take_front),
            challenge: fold_at.and(challenge),
            summed,
        }));
        entries += half;
    }
    let sums = if entries < 2 * BLOCK {
        tasks.into_iter().map(|task| task.run(path)).fold([Fr::ZERO; 2], add_sums)
    } else {
        // Tasks are unequal, so idle threads must find small batches to steal.
        let tasks = tasks.into_par_iter().with_max_len(8);
        tasks.map(|task| task.run(path)).reduce(|| [Fr::ZERO; 2], add_sums)
    };
    for pair in pairs {
        if let Some(len) = challenge.and(pair.fold_at) {
            // The prover counts on folding to make room for more tables.
            pair.left.release_wiped_tail(len);
            pair.right.release_wiped_tail(len);
        }
    }
    sums
}
