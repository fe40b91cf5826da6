//! From sorted terms to one point for each window.
//!
//! Threads share out the terms, not the buckets: each adds a chunk of the same length, however
//! skewed the scalars. What chunk `c` holds of bucket `b` goes to `partials[c + b]`; no two such
//! pieces collide, as `c` or `b` grows from each to the next. A tree then merges the pieces of each
//! bucket into its first.

use super::Term;
use crate::curve::{Affine, Xyzz};
use crate::device;

shared_layout! {
    /// `terms` sorted terms, in chunks of `2^log_len`.
    pub struct Chunks {
        pub terms: u32,
        pub log_len: u32,
    }

    /// A run of `n` consecutive buckets `B_1 … B_n`.
    pub struct Run {
        /// `Σ k · B_k`.
        pub weighted: Xyzz,
        /// `n · Σ B_k`: what `weighted` gains for each such run that comes before this one.
        pub shift: Xyzz,
    }
}

impl Chunks {
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.terms.div_ceil(1 << self.log_len)
    }
}

kernel! {
    /// Writes the pieces of each chunk, with a thread for each.
    ///
    /// # Safety
    /// `terms` must hold the sorted terms of `chunks`, `generators` every column that they name,
    /// and `partials` a point for each chunk and for each bucket.
    pub unsafe fn add_terms(
        partials: *mut Xyzz,
        terms: *const Term,
        chunks: Chunks,
        generators: *const Affine,
    ) {
        let Some(chunk) = device::element_index(chunks.count()) else { return };
        let start = chunk << chunks.log_len;
        let end = (start + (1 << chunks.log_len)).min(chunks.terms as usize);
        // SAFETY: the caller's promise; pieces do not collide.
        unsafe {
            let (mut bucket, mut sum) = ((*terms.add(start)).bucket, Xyzz::IDENTITY);
            for index in start..end {
                let term = *terms.add(index);
                if term.bucket != bucket {
                    *partials.add(chunk + bucket as usize) = sum;
                    (bucket, sum) = (term.bucket, Xyzz::IDENTITY);
                }
                let generator = *generators.add(term.signed_column as usize / 2);
                sum.add_mixed(&generator.negated_if(term.signed_column % 2 == 1));
            }
            *partials.add(chunk + bucket as usize) = sum;
        }
    }

    /// One level of the merging tree, with a thread for each chunk: a piece whose rank in its
    /// bucket is an odd multiple of `distance` joins the piece that far before it.
    ///
    /// # Safety
    /// `partials` must come from [`add_terms`] on these terms, `starts` must hold where each bucket
    /// starts, and `distance` must be a power of two.
    pub unsafe fn merge_pieces(
        partials: *mut Xyzz,
        terms: *const Term,
        chunks: Chunks,
        starts: *const u32,
        distance: u32,
    ) {
        let Some(chunk) = device::element_index(chunks.count()) else { return };
        // SAFETY: the caller's promise; odd multiples are only read, and even ones written once.
        unsafe {
            // Of a chunk's pieces, only the first can continue a bucket.
            let bucket = (*terms.add(chunk << chunks.log_len)).bucket as usize;
            let rank = chunk as u32 - (*starts.add(bucket) >> chunks.log_len);
            if rank & (2 * distance - 1) == distance {
                let piece = partials.add(chunk + bucket);
                (*piece.sub(distance as usize)).add(&*piece);
            }
        }
    }

    /// Makes `len` runs of `2^log_fan_in` buckets, with a thread for each.
    ///
    /// # Safety
    /// `runs` must hold `len` zeroed runs, `partials` must be merged, and `starts` must hold where each
    /// bucket starts and where the last one ends.
    pub unsafe fn weigh_buckets(
        runs: *mut Run,
        len: u32,
        log_fan_in: u32,
        partials: *const Xyzz,
        chunks: Chunks,
        starts: *const u32,
    ) {
        let Some(index) = device::element_index(len) else { return };
        // SAFETY: the caller's promise; a bucket with terms has a first piece.
        unsafe {
            let run = &mut *runs.add(index);
            for bucket in (index << log_fan_in..(index + 1) << log_fan_in).rev() {
                let start = *starts.add(bucket);
                if start != *starts.add(bucket + 1) {
                    run.shift.add(&*partials.add((start >> chunks.log_len) as usize + bucket));
                }
                run.weighted.add(&run.shift);
            }
            (0..log_fan_in).for_each(|_| run.shift.double());
        }
    }

    /// Makes `len` runs, each from `2^log_fan_in` of `parts`, with a thread for each.
    ///
    /// # Safety
    /// `runs` must hold `len` zeroed runs, and `parts` `len << log_fan_in` others.
    pub unsafe fn join_runs(runs: *mut Run, len: u32, log_fan_in: u32, parts: *const Run) {
        let Some(index) = device::element_index(len) else { return };
        // SAFETY: the caller's promise.
        unsafe {
            let run = &mut *runs.add(index);
            for part in (index << log_fan_in..(index + 1) << log_fan_in).rev() {
                let part = &*parts.add(part);
                run.weighted.add(&run.shift);
                run.weighted.add(&part.weighted);
                run.shift.add(&part.shift);
            }
            (0..log_fan_in).for_each(|_| run.shift.double());
        }
    }
}
