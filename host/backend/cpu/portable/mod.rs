//! The inner loops for any processor. Their comments also define their namesakes in `avx512`.

pub(super) mod bit_rows;
pub(super) mod booleanity;
pub(super) mod contract;
pub(super) mod matmul;
pub(super) mod planes;
pub(super) mod sumcheck;
pub(super) mod tables;

use crate::backend::Fr;

/// An entry of a table that is extended with zeros.
#[inline]
fn entry(table: &[Fr], index: usize) -> Fr {
    table.get(index).copied().unwrap_or_default()
}
