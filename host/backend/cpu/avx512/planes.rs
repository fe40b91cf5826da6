//! Splitting integers into bytes, which the compiler vectorises well enough.

use crate::backend::cpu::portable;

#[target_feature(enable = "avx512bw,avx512vl,avx512vbmi")]
pub(crate) fn store<T: Copy + Into<i128>>(planes: &mut [&mut [u8]], values: &[T], width: u32) {
    portable::planes::store(planes, values, width);
}
