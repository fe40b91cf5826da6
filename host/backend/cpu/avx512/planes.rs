//! Splitting integers into bytes, which the compiler vectorises well enough.

use crate::backend::cpu::portable;

#[target_feature(enable = "avx512bw,avx512vl,avx512vbmi")]
pub(crate) fn store(planes: &mut [&mut [u8]], low: &[i64], high: Option<&[i64]>, width: u32) {
    portable::planes::store(planes, low, high, width);
}
