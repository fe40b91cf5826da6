//! The inner loops that only AVX-512 can run: look-ups by permutation, and with IFMA, matrix products.

pub(super) mod bit_rows;
mod look_up;
pub(super) mod matmul;
mod nibbles;
pub(super) mod vector;
