//! Loads and shuffles of plain vectors.

use std::arch::x86_64::*;

use crate::backend::cpu::unroll::unroll;

/// Bytes in a vector, and in a cache line.
pub(super) const BYTES: usize = 64;

#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn splat(word: u64) -> __m512i {
    _mm512_set1_epi64(word as i64)
}

/// The 64 bytes from `at` on. Those past the end read as zero.
#[inline]
#[target_feature(enable = "avx512bw")]
pub(crate) fn load_bytes(bytes: &[u8], at: usize) -> __m512i {
    let (start, len) = (bytes.as_ptr().wrapping_add(at), bytes.len().saturating_sub(at));
    if len >= BYTES {
        // SAFETY: all 64 bytes are in the slice.
        unsafe { _mm512_loadu_si512(start.cast()) }
    } else {
        // SAFETY: the mask selects only bytes that are in the slice.
        unsafe { _mm512_maskz_loadu_epi8((1 << len) - 1, start.cast()) }
    }
}

/// Starts to bring the cache line at `address`, which need not be valid, into the second level.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn prefetch<T>(address: *const T) {
    _mm_prefetch::<_MM_HINT_T1>(address.cast());
}

/// The even and the odd 128-bit quarters of `a`, then of `b`.
#[inline]
#[target_feature(enable = "avx512f")]
fn unzip_quarters(a: __m512i, b: __m512i) -> [__m512i; 2] {
    [_mm512_shuffle_i64x2::<0x88>(a, b), _mm512_shuffle_i64x2::<0xdd>(a, b)]
}

/// Swaps lane `l` of vector `v` with lane `v` of vector `l`.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn transpose(mut a: [__m512i; 8]) -> [__m512i; 8] {
    let mut b = a;
    unroll!(i in 0..4 => {
        b[i] = _mm512_unpacklo_epi64(a[2 * i], a[2 * i + 1]);
        b[i + 4] = _mm512_unpackhi_epi64(a[2 * i], a[2 * i + 1])
    });
    unroll!(i in 0..4 => [a[i], a[i + 4]] = unzip_quarters(b[2 * i], b[2 * i + 1]));
    unroll!(i in 0..4 => [b[i], b[i + 4]] = unzip_quarters(a[2 * i], a[2 * i + 1]));
    b
}

/// The even and the odd lanes of `a`, then of `b`.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn unzip(a: __m512i, b: __m512i) -> [__m512i; 2] {
    [
        _mm512_permutex2var_epi64(a, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), b),
        _mm512_permutex2var_epi64(a, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), b),
    ]
}
