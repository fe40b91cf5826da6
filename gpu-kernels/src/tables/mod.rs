//! Tables of scalars: everything that the sumchecks compute.
//!
//! Each kernel strides over its work, so any grid gives the same result. Kernels that sum take a
//! [`Split`](reduce::Split), which says how threads share the terms of each output.

pub mod bits;
pub mod booleanity;
pub mod elementwise;
pub mod reduce;
pub mod sumcheck;
pub mod tensor;
#[cfg(test)]
mod tests;
mod wide;

use crate::field::Fr;
use crate::global::Global;

shared_layout! {
    /// `len` scalars, followed by as many zeros as a kernel cares to read.
    pub struct Table {
        pub values: Global<Fr>,
        pub len: usize,
    }
}

impl Table {
    /// # Safety
    /// The table must be valid, and no other thread may be writing entry `index`.
    #[inline(always)]
    unsafe fn get(&self, index: usize) -> Fr {
        // SAFETY: `index` is below `len`.
        if index < self.len { unsafe { self.values.get(index) } } else { Fr::ZERO }
    }
}

/// The line through `low` at 0 and `high` at 1, at `challenge`.
#[inline(always)]
fn fold(low: Fr, high: Fr, challenge: Fr) -> Fr {
    low + challenge * (high - low)
}
