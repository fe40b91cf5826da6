//! A round of many inner-product sumchecks in one launch: fold by the last challenge, and evaluate
//! the next round on the folded entries while they are still in registers.

use crate::field::Fr;
use crate::global::Global;

use super::reduce::Split;
use super::{Table, fold};

shared_layout! {
    /// A table, and where to put it once folded. That may be where it is now.
    pub struct Factor {
        pub source: Table,
        pub target: Global<Fr>,
    }

    /// One inner product. Its term `i` handles entries `i` and `sum_at + i` of the folded tables.
    pub struct Pair {
        pub left: Factor,
        pub right: Factor,
        /// The length of the folded tables, at most `2 · sum_at`; or 0 to leave them as they are.
        pub fold_at: usize,
        pub sum_at: usize,
        /// 0 if the pair is only folded.
        pub summed: usize,
        /// How many terms the pairs before this one have.
        pub first_term: usize,
    }
}

impl Factor {
    /// Entry `index` after folding. Only this call reads the two entries that it comes from, so
    /// folding in place is no race.
    ///
    /// # Safety
    /// The source must be valid, and so must `fold_at` entries of the target. No other call may
    /// have this `index`.
    #[inline(always)]
    unsafe fn folded(&self, index: usize, fold_at: usize, challenge: Fr) -> Fr {
        // SAFETY: the caller's promise.
        unsafe {
            if fold_at == 0 {
                return self.source.get(index);
            }
            if index >= fold_at {
                return Fr::ZERO;
            }
            let value = fold(self.source.get(index), self.source.get(fold_at + index), challenge);
            self.target.set(index, value);
            value
        }
    }
}

/// The last of `count` pairs that starts at or before `term`.
///
/// # Safety
/// There must be `count` pairs, and at least one.
#[inline(always)]
unsafe fn pair_of(term: usize, pairs: Global<Pair>, count: usize) -> Pair {
    let (mut low, mut high) = (0, count);
    // SAFETY: `middle` and `low` are below `count`.
    unsafe {
        while high - low > 1 {
            let middle = (low + high) / 2;
            if pairs.get(middle).first_term <= term { low = middle } else { high = middle }
        }
        pairs.get(low)
    }
}

kernel! {
    /// `out = [Σ left.low · right.low, Σ (left.high − left.low) · (right.high − right.low)]`, over
    /// `count` pairs with `terms` terms in all, after folding them by `challenge`.
    ///
    /// # Safety
    /// As for [`Split::run`] with one output. The pairs must be valid and share no table, and none
    /// may have more than `sum_at` terms.
    pub unsafe fn sumcheck_round(
        split: Split,
        pairs: Global<Pair>,
        count: usize,
        terms: usize,
        challenge: Fr,
    ) {
        // SAFETY: the caller's promise, and each term is one thread's.
        unsafe {
            split.run(#[inline(always)] |_, share| {
                let (mut at_zero, mut leading) = (Fr::ZERO, Fr::ZERO);
                for term in share.of(terms) {
                    let Pair { left, right, fold_at, sum_at, summed, first_term } =
                        pair_of(term, pairs, count);
                    let (low, high) = (term - first_term, term - first_term + sum_at);
                    let left_low = left.folded(low, fold_at, challenge);
                    let left_slope = left.folded(high, fold_at, challenge) - left_low;
                    let right_low = right.folded(low, fold_at, challenge);
                    let right_slope = right.folded(high, fold_at, challenge) - right_low;
                    if summed != 0 {
                        at_zero += left_low * right_low;
                        leading += left_slope * right_slope;
                    }
                }
                [at_zero, leading]
            })
        }
    }
}
