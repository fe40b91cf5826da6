//! Kernels with a thread for each entry of their result.

use crate::device;
use crate::field::Fr;
use crate::global::Global;

use super::Table;

shared_layout! {
    /// `terms` pairs of vectors, which stand for the sum of their outer products.
    pub struct Factors {
        /// `[outer_len, terms]`.
        pub outer: Global<Fr>,
        /// `[terms, inner_len]`.
        pub inner: Global<Fr>,
        pub inner_len: usize,
        pub terms: usize,
    }
}

impl Factors {
    /// # Safety
    /// The vectors must be valid, and `index` below `outer_len · inner_len`.
    #[inline(always)]
    unsafe fn get(&self, index: usize) -> Fr {
        let (o, i) = (index / self.inner_len, index % self.inner_len);
        let mut sum = Fr::ZERO;
        for term in 0..self.terms {
            // SAFETY: the caller's promise.
            sum += unsafe {
                self.outer.get(o * self.terms + term) * self.inner.get(term * self.inner_len + i)
            };
        }
        sum
    }
}

kernel! {
    /// `out[o, i] = Σ_t outer_t[o] · inner_t[i]`. An eq table is the outer product of those of its
    /// point's halves.
    ///
    /// # Safety
    /// `out` must be valid, and no longer than the product of the factors' lengths.
    pub unsafe fn outer_product(out: Table, factors: Factors) {
        for index in device::grid_stride(out.len) {
            // SAFETY: the caller's promise, and `index` is this thread's alone.
            unsafe { out.values.set(index, factors.get(index)) }
        }
    }

    /// `table[o, i] *= Σ_t outer_t[o] · inner_t[i]`.
    ///
    /// # Safety
    /// As for [`outer_product`].
    pub unsafe fn weigh(table: Table, factors: Factors) {
        for index in device::grid_stride(table.len) {
            // SAFETY: the caller's promise, and `index` is this thread's alone.
            unsafe { table.values.set(index, table.values.get(index) * factors.get(index)) }
        }
    }

    /// `sum += addend`.
    ///
    /// # Safety
    /// Both tables must be valid.
    pub unsafe fn add_tables(sum: Table, addend: Table) {
        for index in device::grid_stride(sum.len) {
            // SAFETY: the caller's promise, and `index` is this thread's alone.
            unsafe { sum.values.set(index, sum.values.get(index) + addend.get(index)) }
        }
    }
}
