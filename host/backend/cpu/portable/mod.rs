//! The inner loops for any processor. Their comments also define their namesakes in `vector`.

pub(super) mod bit_rows;
pub(super) mod booleanity;
pub(super) mod contract;
pub(super) mod field;
pub(super) mod matmul;
pub(super) mod planes;
pub(super) mod sumcheck;
pub(super) mod tables;
pub(super) mod tally;

use ark_ff::AdditiveGroup;

use crate::backend::Fr;

/// An entry of a table that is extended with zeros.
#[inline]
fn entry(table: &[Fr], index: usize) -> &Fr {
    table.get(index).unwrap_or(&Fr::ZERO)
}
