//! The matrix product for processors with AVX2 and FMA.

pub(super) mod matmul;
