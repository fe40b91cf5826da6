//! Splitting integers into bytes.

/// Writes byte `k` of the low `width` bits of each value to `planes[k]`. Inlined, so that the
/// compiler vectorises it for the caller's processor features.
#[inline(always)]
pub(crate) fn store(planes: &mut [&mut [u8]], low: &[i64], high: Option<&[i64]>, width: u32) {
    const RUN: usize = 256;
    let mask = u128::MAX >> (128 - width);
    let mut words = [0u32; RUN];
    for start in (0..low.len()).step_by(RUN) {
        for (quarter, planes) in planes.chunks_mut(4).enumerate() {
            let (shift, mask) = (32 * (quarter % 2), (mask >> (32 * quarter)) as u32);
            let (half, sign_shift) = match (quarter, high) {
                (..2, _) => (low, 0),
                (_, Some(high)) => (high, 0),
                (_, None) => (low, 63),
            };
            for (word, &half) in words.iter_mut().zip(&half[start..]) {
                *word = (half >> (shift | sign_shift)) as u32 & mask;
            }
            for (byte, plane) in planes.iter_mut().enumerate() {
                for (slot, word) in plane[start..].iter_mut().zip(&words) {
                    *slot = (word >> (8 * byte)) as u8;
                }
            }
        }
    }
}
