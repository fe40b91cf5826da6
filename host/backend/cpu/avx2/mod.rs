//! Inner loops for processors with AVX2 and FMA. The other operations use the portable ones.

pub(super) mod field;
pub(super) mod matmul;
