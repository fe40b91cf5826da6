//! The rounds of the sumcheck that rows hold only bits, with no field element per bit.
//!
//! A round splits each row into neighbouring `low` and `high` entries, and needs
//! `[Σ w · low · (low − 1), Σ w · (high − low)²]`, where `w` is the row's weight times the pair's
//! `eq`. Each kernel here writes those two sums for every row, with the rows as its outputs.
//!
//! | Round | An entry is | Kernel |
//! | --- | --- | --- |
//! | 0 to 2 | part of a byte, so a byte's sums are looked up | [`booleanity_bytes`] |
//! | 3 on | a word of bytes: the sum of a look-up for each | [`booleanity_words`] |
//! | once they fit | stored in a table | [`booleanity_table`] |

use crate::field::Fr;
use crate::global::Global;
use crate::planes::Row;

use super::reduce::{Share, Split};
use super::{Table, fold};

shared_layout! {
    /// The weights of a round's terms.
    pub struct Weights {
        /// One for each row.
        pub rows: Global<Fr>,
        /// One for each term of the longest row.
        pub eq: Table,
    }
}

impl Weights {
    /// A thread's part of the sums of `row`, from the unweighted sums of each term. `None` stands for
    /// zeros, which are common and cost no multiplication.
    ///
    /// # Safety
    /// The weights must be valid, and include one for `row`.
    #[inline(always)]
    unsafe fn sum(
        &self,
        row: usize,
        share: Share,
        sums_of: impl Fn(usize) -> Option<[Fr; 2]>,
    ) -> [Fr; 2] {
        let (mut at_zero, mut leading) = (Fr::ZERO, Fr::ZERO);
        for term in share.of(self.eq.len) {
            if let Some(sums) = sums_of(term) {
                // SAFETY: `term` is below the length.
                let eq = unsafe { self.eq.values.get(term) };
                at_zero += eq * sums[0];
                leading += eq * sums[1];
            }
        }
        // SAFETY: the caller's promise.
        let weight = unsafe { self.rows.get(row) };
        [weight * at_zero, weight * leading]
    }
}

#[inline(always)]
fn pair_sums(low: Fr, high: Fr) -> Option<[Fr; 2]> {
    if low.is_zero() && high.is_zero() {
        return None;
    }
    Some([low.square() - low, (high - low).square()])
}

/// Word `index` of `row`, folded: `Σ_j lookup[j, byte j of the word]`.
///
/// # Safety
/// The row must be valid, and `lookup` must hold `256 · word_bytes` scalars.
#[inline(always)]
unsafe fn folded_word(row: Row, index: usize, word_bytes: usize, lookup: Global<Fr>) -> Fr {
    let start = index * word_bytes;
    let mut sum = Fr::ZERO;
    for j in 0..word_bytes.min(row.len.saturating_sub(start)) {
        // SAFETY: the caller's promise, and `start + j` is inside the row.
        sum += unsafe { lookup.get(256 * j + usize::from(row.bytes.get(start + j))) };
    }
    sum
}

/// Term `term` of row `row` of a `[rows, terms, 2]` table, folded; or zero past the row's end.
///
/// # Safety
/// The table must be valid, and have that row.
#[inline(always)]
unsafe fn folded_pair(
    table: Global<[Fr; 2]>,
    row: usize,
    terms: usize,
    term: usize,
    challenge: Fr,
) -> Fr {
    if term >= terms {
        return Fr::ZERO;
    }
    // SAFETY: the caller's promise, and `term` is inside the row.
    let [low, high] = unsafe { table.get(row * terms + term) };
    fold(low, high, challenge)
}

kernel! {
    /// A round inside the bytes. Each byte is a term, whose sums are `by_byte[byte]`.
    ///
    /// # Safety
    /// As for [`Split::run`]. Each output needs a valid row and weight, and `by_byte` 256 entries.
    pub unsafe fn booleanity_bytes(
        split: Split,
        weights: Weights,
        rows: Global<Row>,
        by_byte: Global<[Fr; 2]>,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            split.run(#[inline(always)] |index, share| {
                let row = rows.get(index);
                weights.sum(index, share, #[inline(always)] |term| match row.get(term) {
                    0 => None,
                    byte => Some(by_byte.get(byte.into())),
                })
            })
        }
    }

    /// A round whose entries are words of `word_bytes` bytes. Unless `folded` is null, the entries
    /// are kept there, as `[rows, terms, 2]`.
    ///
    /// # Safety
    /// As for [`Split::run`]. Each output needs a valid row and weight, `lookup` must hold
    /// `256 · word_bytes` scalars, and `folded` must be null or valid.
    pub unsafe fn booleanity_words(
        split: Split,
        weights: Weights,
        rows: Global<Row>,
        lookup: Global<Fr>,
        word_bytes: usize,
        folded: Global<[Fr; 2]>,
    ) {
        // SAFETY: the caller's promise, and each term is one thread's.
        unsafe {
            split.run(#[inline(always)] |index, share| {
                let row = rows.get(index);
                weights.sum(index, share, #[inline(always)] |term| {
                    let low = folded_word(row, 2 * term, word_bytes, lookup);
                    let high = folded_word(row, 2 * term + 1, word_bytes, lookup);
                    if !folded.is_null() {
                        folded.set(index * weights.eq.len + term, [low, high]);
                    }
                    pair_sums(low, high)
                })
            })
        }
    }

    /// Folds `source`, which is `[rows, source_terms, 2]`, by `challenge` into `folded`, which is
    /// `[rows, terms, 2]`, and evaluates the round on that.
    ///
    /// # Safety
    /// As for [`Split::run`]. Each output needs a weight, and the two tables must be valid and apart.
    pub unsafe fn booleanity_table(
        split: Split,
        weights: Weights,
        source: Global<[Fr; 2]>,
        source_terms: usize,
        challenge: Fr,
        folded: Global<[Fr; 2]>,
    ) {
        // SAFETY: the caller's promise, and each term is one thread's.
        unsafe {
            split.run(#[inline(always)] |index, share| {
                weights.sum(index, share, #[inline(always)] |term| {
                    let low = folded_pair(source, index, source_terms, 2 * term, challenge);
                    let high = folded_pair(source, index, source_terms, 2 * term + 1, challenge);
                    folded.set(index * weights.eq.len + term, [low, high]);
                    pair_sums(low, high)
                })
            })
        }
    }
}
