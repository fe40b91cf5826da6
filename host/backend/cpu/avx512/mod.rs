//! The inner loops for AVX-512 IFMA. Their namesakes in `portable` say what each one does.

pub(super) mod bit_rows;
pub(super) mod booleanity;
pub(super) mod contract;
mod decode;
mod fr;
mod look_up;
pub(super) mod matmul;
mod nibbles;
pub(super) mod planes;
pub(super) mod sumcheck;
pub(super) mod tables;
mod vector;
