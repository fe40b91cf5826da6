//! Splitting integers into bytes.

/// Writes byte `k` of the low `width` bits of each value to `planes[k]`. Inlined, so that the
/// compiler vectorises it for the caller's processor features.
#[inline(always)]
pub(crate) fn store<T: Copy + Into<i128>>(planes: &mut [&mut [u8]], values: &[T], width: u32) {
    const RUN: usize = 256;
    let mask = u128::MAX >> (128 - width);
    let mut words = [0u32; RUN];
    for (run, values) in values.chunks(RUN).enumerate() {
        for (quarter, planes) in planes.chunks_mut(4).enumerate() {
            let (shift, mask) = (32 * (quarter % 2), (mask >> (32 * quarter)) as u32);
            for (word, &value) in words.iter_mut().zip(values) {
                let value: i128 = value.into();
                let half = if quarter < 2 { value as u64 } else { (value >> 64) as u64 };
                *word = (half >> shift) as u32 & mask;
            }
            for (byte, plane) in planes.iter_mut().enumerate() {
                for (slot, word) in plane[run * RUN..].iter_mut().zip(&words) {
                    *slot = (word >> (8 * byte)) as u8;
                }
            }
        }
    }
}
