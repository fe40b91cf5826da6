//! The portable matrix product, compiled for registers that hold a whole strip.

use crate::backend::cpu::matmul::{Product, STRIP};
use crate::backend::cpu::portable::matmul::Kernel;

#[target_feature(enable = "avx2,fma")]
pub(crate) fn narrow(sums: &mut [i64], tile: &Product<'_>) -> i128 {
    Kernel::<STRIP, true>::narrow(sums, tile)
}

#[target_feature(enable = "avx2,fma")]
pub(crate) fn wide(sums: &mut [i128], tile: &Product<'_>) -> i128 {
    Kernel::<STRIP, true>::wide(sums, tile)
}
